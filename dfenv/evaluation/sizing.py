"""The net present value of batteries of several sizes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from dfenv.errors import InputError
from dfenv.evaluation.statistics import half_width
from dfenv.evaluation.yearly import DEFAULT_AGENT, YEAR, Year, caveats, penalty_caveats, with_battery
from dfenv.plugins import number
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case

SIZES = (0.25, 0.5, 1, 2)
"""As shares of the scenario's own capacity."""


@dataclass(frozen=True)
class Investment:
    """The price is paid at once, and each year's saving at that year's end. Nothing is left afterwards."""

    price_per_kwh: float = 0.0
    price_per_kw: float = 0.0
    lifetime: int = 15
    capacity_loss: float = 0.02
    """The share of its capacity that the battery loses from one year to the next."""
    interest: float = 0.05

    def __post_init__(self) -> None:
        bounds = {"price_per_kwh": (0, 1e9), "price_per_kw": (0, 1e9), "lifetime": (1, 100)}
        for name, span in (bounds | {"capacity_loss": (0, 0.5), "interest": (0, 1)}).items():
            number(f"--{name.replace('_', '-')}", getattr(self, name), *span)
        if not (self.price_per_kwh or self.price_per_kw):
            raise InputError(
                "A net present value needs the battery's price. Give --price-per-kwh or --price-per-kw."
            )

    @property
    def last_share(self) -> float:
        """Of the capacity, in the last year."""
        return (1 - self.capacity_loss) ** (self.lifetime - 1)

    @property
    def weights(self) -> np.ndarray:
        """What a year's saving when new, and one in the last year, are worth now.

        The years between lie on a line through those two, by their capacity.
        """
        years = np.arange(self.lifetime)
        aged = (1 - (1 - self.capacity_loss) ** years) / ((1 - self.last_share) or 1.0)
        return np.asarray(np.array([1 - aged, aged]) @ (1 + self.interest) ** -(years + 1.0))


def net_present_values(
    scenario: Scenario,
    agent: str | None,
    capacities_kwh: Sequence[float],
    powers_kw: Sequence[float],
    investment: Investment,
    workers: int | None,
    on_progress: Callable[[float], None],
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each capacity with each power; and notes, of which the first is the verdict."""
    sizes, case, spec = _sizes(scenario, capacities_kwh, powers_kw), Case(scenario), agent or DEFAULT_AGENT
    if not (homes := case.homes.scales.sum() if case.homes else 1.0):
        raise InputError("No home has a battery to size. Give one a share in community.battery_scales.")
    without = Year.of(spec, Case(with_battery(scenario, 0, 0)))
    shares, years = (1.0, investment.last_share), {}
    runs = list(dict.fromkeys((share * kwh, kw) for kwh, kw in sizes for share in shares))
    jobs = (delayed(_year)(spec, with_battery(scenario, *size)) for size in runs)
    for size, year in zip(runs, Parallel(workers or -1, return_as="generator")(jobs), strict=True):
        if year.ignored:
            raise InputError(f"{year.ignored} A net present value needs one that does: name it with --agent.")
        years[size] = year
        on_progress(len(years) / len(runs))

    rows = []
    for kwh, kw in sizes:
        saved = YEAR * np.array([without.daily - years[share * kwh, kw].daily for share in shares])
        price = homes * (investment.price_per_kwh * kwh + investment.price_per_kw * kw)
        present = investment.weights @ saved
        rows.append(
            {"net present value": present.mean() - price, "± 95%": half_width(present), "price": price}
            | {
                "saved in year 1": saved[0].mean(),
                "cycles a year": years[kwh, kw].discharged_kwh / (homes * kwh),
            }
        )
    table = pd.DataFrame(rows, pd.MultiIndex.from_tuples(sizes, names=["capacity_kwh", "power_kw"]))
    table.attrs["source"] = case.site.source
    terms = (
        f'"{spec}" runs each size, and the site without a battery. The battery lasts {investment.lifetime} '
        f"years and loses {100 * investment.capacity_loss:g}% of its capacity a year, at "
        f"{100 * investment.interest:g}% interest. Every year is taken to be like the days tested."
    )
    terms += "".join(f" Every size is held to battery.{key}." for key in scenario.battery.limits)
    worst = max(years.values(), key=lambda year: year.failures)
    kwh, kw = best = table["net present value"].idxmax()
    penalties = penalty_caveats(
        f"a new battery of {kwh:g} kWh and {kw:g} kW",
        table.loc[best, "saved in year 1"],
        without,
        years[best],
    )
    return table, [_verdict(table), terms, *penalties, *caveats(case, worst), *case.notes]


def _year(agent: str, scenario: Scenario) -> Year:
    return Year.of(agent, Case(scenario))


def _sizes(
    scenario: Scenario, capacities_kwh: Sequence[float], powers_kw: Sequence[float]
) -> list[tuple[float, float]]:
    """Without powers, each keeps the scenario's hours at full power."""
    battery = scenario.battery
    if not (capacities_kwh and powers_kw) and not (battery.capacity_kwh and battery.power_kw):
        raise InputError("The scenario has no battery to scale. Give --capacity and --power.")
    capacities_kwh = capacities_kwh or [share * battery.capacity_kwh for share in SIZES]
    for name, values in (("--capacity", capacities_kwh), ("--power", powers_kw)):
        for value in values:
            number(name, value, 1e-3, 1e9)
    if powers_kw:
        return sorted(set(product(capacities_kwh, powers_kw)))
    return [
        (kwh, float(f"{kwh * battery.power_kw / battery.capacity_kwh:.4g}"))
        for kwh in sorted(set(capacities_kwh))
    ]


def _verdict(table: pd.DataFrame) -> str:
    (kwh, kw), best = (size := table["net present value"].idxmax()), table.loc[size]
    value, doubt = best["net present value"], best["± 95%"]
    figure = f"{kwh:g} kWh and {kw:g} kW, with a net present value of {value:,.0f} ± {doubt:,.0f}"
    if value <= 0:
        return f"No size is expected to pay for itself. The nearest is {figure}."
    largest = len(set(table.index.get_level_values(0))) > 1 and kwh == max(table.index.get_level_values(0))
    return (
        f"The best size is {figure}."
        + " That interval includes a loss." * (not value > doubt)
        + " It is the largest that was tried, so try larger ones." * bool(largest)
    )
