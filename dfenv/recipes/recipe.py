"""A store's numbers, and the interface of a recipe that makes them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from pydantic import PlainSerializer, model_validator

from dfenv.errors import InputError, suggest
from dfenv.fields import VARIES, Section
from dfenv.model.records import VARYING
from dfenv.synthetic_keys import Synthetic

if TYPE_CHECKING:
    from dfenv.data.site import Site

Numbers: TypeAlias = Any
"""One number, or an array with one for each interval."""

USUAL_DAYS = 14


@dataclass(frozen=True, kw_only=True, eq=False)
class Store:
    """Anything that holds energy. With its power p in kW, one interval of Δt hours leaves

        e' = (1 − self_discharge_per_hour·Δt)·e + Δt·(charge_efficiency·p⁺ − p⁻/discharge_efficiency − drain_kw)

    What would take it below `min_kwh` is a shortfall, and has a price. What would take it above `max_kwh`
    is lost. Each field of the type `Numbers` may have a value for each interval.
    """  # noqa: E501

    capacity_kwh: float
    charge_kw: Numbers
    discharge_kw: Numbers = 0.0
    charge_efficiency: Numbers = 1.0
    discharge_efficiency: Numbers = 1.0
    self_discharge_per_hour: Numbers = 0.0
    drain_kw: Numbers = 0.0
    """What is taken from it, whatever its power. A gain is negative."""
    min_kwh: Numbers = 0.0
    max_kwh: Numbers = None
    """By default, the capacity."""
    target_kwh: Numbers = 0.0
    """With no order, it charges up to this, or else just enough to keep its minimum."""
    initial_kwh: float = 0.0
    shortfall_price: float = 2.0
    wear_price: float = 0.0
    balances: bool = False
    """Whether it also takes the surplus, and covers the deficit, that the battery cannot."""
    measured: tuple[str, ...] = ()
    """The fields that are known only once their interval is over."""
    fill_kw: float = np.inf
    draw_kw: float = np.inf
    fill_efficiency: float = 1.0
    draw_efficiency: float = 1.0
    """These four are for a tank that the drain can bypass: they apply to the net flow into it, and out."""
    shown: Mapping[str, Numbers] = field(default_factory=dict)
    """More that is known of it at the start of each interval, of a size near 1. Observations show it."""
    notes: tuple[str, ...] = ()
    """What was made up or repaired. Every result has these."""
    restarts_kwh: Mapping[int, float] = field(default_factory=dict)
    """Only in a `Future`: what it holds at the start of each interval at which it restarts after a gap."""

    def __post_init__(self) -> None:
        if self.max_kwh is None:
            object.__setattr__(self, "max_kwh", self.capacity_kwh)

    @property
    def worth(self) -> float:
        """The electricity that a kWh in it stands for."""
        return 1.0 if np.any(self.discharge_kw) else 1 / float(np.mean(self.charge_efficiency))

    def mapped(self, change: Callable[[np.ndarray], Numbers]) -> "Store":
        """The same, with `change` applied to each array of its model."""
        numbers = {name: getattr(self, name) for name in VARYING}
        changed = {name: change(values) for name, values in numbers.items() if np.ndim(values)}
        return replace(self, **changed, shown={})

    def check(self, name: str, time: pd.DatetimeIndex) -> None:
        """Refuse numbers that no store can have in the intervals of `time`."""
        numbers = {
            key: getattr(self, key) for key in (*VARYING, "initial_kwh", "shortfall_price", "wear_price")
        }
        for key in (key for key, values in numbers.items() if np.shape(values) not in ((), time.shape)):
            raise InputError(f'The store "{name}": {key} needs one number, or one for each of site.time.')
        leak, out = self.self_discharge_per_hour, self.discharge_efficiency
        faults = {
            **{f"{key} is not a finite number": ~np.isfinite(values) for key, values in numbers.items()},
            **{f"{key} is negative": numbers[key] < 0 for key in ("charge_kw", "discharge_kw", "min_kwh")},
            "min_kwh is above max_kwh": self.min_kwh > self.max_kwh,
            "max_kwh is above capacity_kwh": self.max_kwh > self.capacity_kwh * (1 + 1e-9),
            "an efficiency is not above 0": np.minimum(self.charge_efficiency, out) <= 0,
            "it feeds back more than it took": (self.charge_efficiency * out > 1) & np.any(self.discharge_kw),
            "self_discharge_per_hour is not from 0 to 0.5": (leak < 0) | (leak > 0.5),
        }
        for fault, flags in faults.items():
            if np.any(flags):
                when = f" at {time[np.argmax(flags)]:%Y-%m-%d %H:%M}" if np.ndim(flags) else ""
                raise InputError(f'The store "{name}": {fault}{when}. Mend its keys or their columns.')


class Column(NamedTuple):
    """A column of the data that is wanted beside load, PV and prices."""

    name: str
    quantity: Literal["power", "rate", "carbon", "plain"] = "plain"
    """A rate is a power if its name has a unit, and is otherwise taken as it is."""
    label: str = ""
    stand_in: Callable[[Synthetic, pd.DatetimeIndex], np.ndarray] | None = None
    """Makes hourly synthetic values for the times of a wall clock, where the data lacks the column."""


def _kind_name(kind: Any) -> str | None:
    return f"{kind.__module__}.{kind.__qualname__}" if isinstance(kind, type) else kind


class Recipe(Section):
    """The keys of a table `[stores.NAME]`, as annotated fields, and the store that they make."""

    kind: Annotated[Any, PlainSerializer(_kind_name, when_used="json")] = None

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        for key in sorted(set(table) - set(cls.model_fields)) if isinstance(table, Mapping) else ():
            raise ValueError(f'unknown key "{key}". {suggest(key, cls.model_fields).rstrip(".")}')
        return table

    def store(self, site: "Site") -> Store:
        """Its numbers over all of `site.time`. `site.series` turns a `Varying` key into those."""
        raise InputError(f"{type(self).__name__} must define store(site).")

    def columns(self) -> dict[str, Column]:
        """What it needs of the data, by the name in `site.extras`. By default, what its keys name."""
        return {
            value: Column(value, "rate" if key.endswith("_kw") else "plain")
            for key, info in type(self).model_fields.items()
            if isinstance(value := getattr(self, key), str) and _varies(info.metadata, info.annotation)
        }

    def forecast(self, store: Store, site: "Site", now: int, steps: int) -> Store:
        """The store over the `steps` from `now`, as known then. What is measured gets its usual day."""
        day = site.steps_per_day
        usual: dict[str, Numbers] = {
            name: np.resize(
                site.past(values, np.array([now]), USUAL_DAYS * day).reshape(-1, day).mean(0), steps
            )
            for name in store.measured
            if np.ndim(values := getattr(store, name))
        }
        return replace(store.mapped(lambda values: values[now : now + steps]), **usual)

    def for_home(self, place: int) -> Self:
        """The device of one of a community's homes, counted from 0."""
        return self

    def readings(self, stored_kwh: np.ndarray) -> dict[str, np.ndarray]:
        """Further columns of a trajectory, in the user's own terms."""
        return {}

    def metrics(self, shortfall_kwh: float) -> dict[str, float]:
        """Further metrics, in the user's own terms."""
        return {}


def _varies(metadata: Any, annotation: Any) -> bool:
    inner = getattr(annotation, "__args__", ())
    return VARIES in metadata or any(_varies(getattr(each, "__metadata__", ()), each) for each in inner)
