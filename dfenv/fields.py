"""The kinds of value that a scenario's keys take, each with its check."""

import datetime as dt
import math
from collections.abc import Callable
from numbers import Real
from pathlib import Path
from typing import Annotated, Any, Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WrapValidator

from dfenv.errors import suggest
from dfenv.plugins import Carried

STEPS_MINUTES = (5, 6, 10, 12, 15, 20, 30, 60)


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Named(dict):
    """Sections by their names. It has a hash, as a scenario must."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))


def check_minimum(store: Any, charge_kw: float) -> None:
    """For a section with a capacity, fractions of it, self-discharge and a charge efficiency."""
    if store.initial_fraction < store.minimum_fraction:
        raise ValueError("initial_fraction must be at least minimum_fraction")
    lost_kw = store.self_discharge_per_hour * store.minimum_fraction * store.capacity_kwh
    if lost_kw > charge_kw * store.charge_efficiency:
        raise ValueError("at its minimum it loses more than it can be charged with")


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _number(value: Any) -> float:
    if not _is_number(value):
        raise ValueError("it must be a finite number")
    return float(value)


def _price(value: Any) -> float | tuple[float, ...] | str:
    if isinstance(value, str):
        return value
    if _is_number(value):
        return float(value)
    if isinstance(value, dict) and set(value) == {"weekday", "weekend"}:
        value = [value["weekday"]] * 5 + [value["weekend"]] * 2
    if isinstance(value, list | tuple) and len(value) == 7:
        days = [[day] * 24 if _is_number(day) else _price(day) for day in value]
        value = [hour for day in days if not isinstance(day, float) and len(day) == 24 for hour in day]
        value = value if len(value) == 168 else None
    if hasattr(value, "__len__") and len(value) in (24, 168) and all(map(_is_number, value)):
        return tuple(map(float, value))
    raise ValueError(
        "it must be a number, a list of 24 hourly numbers, such a list for weekday and weekend or for each "
        "of seven days, or the name of a column"
    )


def _amounts(value: Any) -> Any:
    if not isinstance(value, str) and min(value if isinstance(value, tuple) else [value]) < 0:
        raise ValueError("it must be greater than or equal to 0")
    return value


def _term(value: Any) -> str:
    """The spec of a `dfenv.Charge`, which may be given as a class or an object."""
    if not (isinstance(value, str) or hasattr(value, "cost")):
        raise ValueError('it must be a dfenv.Charge, or the name of one such as "my_module.MyCharge"')
    return _plugin(value)


def _plugin(value: Any) -> str:
    """A spec, which may be given as a class or an object."""
    return value if isinstance(value, str) else Carried.of(value() if isinstance(value, type) else value)


def _objective(value: Any) -> str:
    known = ("cost", "bandwidth", "co2")
    if type(value) is str and value not in known and "." not in value:
        raise ValueError(f"{suggest(value, known)} Name one of your own as my_module.MyScore")
    return _term(value)


def _terms(value: Any) -> tuple[str, ...]:
    return tuple(map(_term, value if isinstance(value, list | tuple) else [value]))


def _curtailment(value: Any, check: Callable[[Any], Any]) -> Any:
    try:
        return check(value)
    except ValueError:
        raise ValueError('it must be true, false or "free"') from None


def _clock_time(value: Any) -> Any:
    try:
        parsed = value if isinstance(value, dt.time) else dt.time.fromisoformat(value.zfill(5))
    except (AttributeError, ValueError):
        raise ValueError('it must be a time of day such as "12:00"') from None
    if parsed.second or parsed.microsecond or parsed.tzinfo:
        raise ValueError('it must be hours and minutes alone, such as "12:00"')
    return parsed


def _day(value: Any) -> Any:
    if _is_number(value):  # pydantic would read it as seconds since 1970
        raise ValueError("it must be a date such as 2012-07-01")
    return value


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError('it must be an IANA time zone such as "Europe/Berlin"') from None
    return name


def _step(minutes: int) -> int:
    if minutes not in STEPS_MINUTES:
        raise ValueError(f"it must divide the hour: {', '.join(map(str, STEPS_MINUTES))}")
    return minutes


def _one_or_many(value: Any) -> Any:
    return [value] if isinstance(value, str | Path) else value


def _paths(value: Any) -> Any:
    if hasattr(value, "to_parquet"):  # pydantic would take the names of its columns for paths
        raise ValueError(
            'a scenario names files. Write the table with to_parquet("site.parquet"), and give that path'
        )
    return _one_or_many(value)


def _names(value: Any) -> Any:
    """One name or several, also where a name is a number, or several are numbers with commas between."""
    values = value if isinstance(value, list | tuple) else [value]
    return [
        part
        for each in map(str, values)
        for part in (each.split(",") if each.replace(",", "").isdigit() else [each])
    ]


def _owners(value: Any) -> float | str | tuple[str, ...]:
    if isinstance(value, list | tuple):
        return tuple(map(str, value))
    if value != "shared" and not (_is_number(value) and 0 <= value <= 1):
        raise ValueError('it must be a share of the homes from 0 to 1, a list of their names, or "shared"')
    return value if isinstance(value, str) else float(value)


def _unit(value: Any) -> Any:
    return {unit.lower(): unit for unit in ("W", "kW", "MW", "Wh", "kWh", "MWh")}.get(
        str(value).lower(), value
    )


Names = Annotated[tuple[str, ...], BeforeValidator(_names)]
Number = Annotated[float, BeforeValidator(_number)]
NonNegative = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Name = Annotated[str, BeforeValidator(str)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Leak = Annotated[Number, Field(ge=0, le=0.5)]
Level = Annotated[Number, Field(gt=0, lt=1)]
Efficiency = Annotated[Number, Field(gt=0, le=1)]
VARIES = BeforeValidator(_price)
Varying = Annotated[float | tuple[float, ...] | str, VARIES]
"""A number, hourly numbers for a day or a week, or the name of a column."""
Amounts = Annotated[Varying, AfterValidator(_amounts)]
Objective = Annotated[Any, AfterValidator(_objective)]
Plugin = Annotated[Any, AfterValidator(_plugin)]
Terms = Annotated[Any, AfterValidator(_terms)]
Owners = Annotated[Any, AfterValidator(_owners)]
Curtailment = Annotated[bool | Literal["free"], WrapValidator(_curtailment)]
ClockTime = Annotated[dt.time, BeforeValidator(_clock_time)]
Day = Annotated[dt.date, BeforeValidator(_day)]
Paths = Annotated[tuple[Path, ...], BeforeValidator(_paths)]
Specs = Annotated[tuple[str, ...], BeforeValidator(_one_or_many)]
Zone = Annotated[str, AfterValidator(_zone)]
Step = Annotated[int, AfterValidator(_step)]
Unit = Annotated[Literal["W", "kW", "MW", "Wh", "kWh", "MWh"], BeforeValidator(_unit)]
