"""What a reader of a result should know about its market, and about what its agent ignores."""

from collections.abc import Collection, Mapping

import numpy as np

from dfenv.data.site import Site
from dfenv.errors import InputError, suggest
from dfenv.model.outcome import OBJECTIVES
from dfenv.recipes.recipe import Store
from dfenv.schema.scenario import Scenario

TERMS = {
    "prices": "prices that vary",
    "overload": "the line's limits",
    "settlement": "long and short prices",
    "tolerance": "the tolerance band",
    "meter_fee": "the meter fee",
    "wear": "the battery's wear",
    "battery_limits": "the battery's limits on charging and discharging",
    "demand_charge": "the demand charge",
    "co2": "CO₂",
    "bandwidth": "the bandwidth",
    "stores": "the stores beside the battery",
    "trades": "later trades",
    "reserves": "reserves",
    "own": "the terms of your own",
}
"""What an agent may plan for, beyond a battery on a flat tariff."""


def terms_of(scenario: Scenario) -> list[str]:
    """Those of `TERMS` that bear on the scenario's objective."""
    market = scenario.market
    tariff, grid, by_cost = scenario.tariff, scenario.grid, scenario.objective == "cost"
    limited = grid.limits or grid.lowered_limit_kw is not None
    counts = {
        "prices": by_cost
        and not (isinstance(tariff.import_price, float) and isinstance(tariff.export_price, float)),
        "overload": scenario.objective != "bandwidth" and limited and grid.overload_price,
        "settlement": by_cost and market.settles,
        "tolerance": by_cost and market.day_ahead and market.tolerance_kw,
        "meter_fee": by_cost and scenario.charges_the_meter,
        "wear": by_cost and scenario.battery.wear_price,
        "battery_limits": scenario.battery.limits or not scenario.battery.grid_charging,
        "demand_charge": by_cost and tariff.demand_charge,
        scenario.objective: True,
        "stores": scenario.recipes,
        "trades": scenario.trades,
        "reserves": scenario.reserves,
        "own": scenario.objective not in OBJECTIVES or (by_cost and tariff.charges),
    }
    return [term for term in TERMS if counts.get(term)]


def ignored_terms(agent: str, plans_for: Collection[str] | None, scenario: Scenario) -> list[str]:
    """A note on what the agent does not plan for, if it says what it does plan for."""
    if plans_for is None:
        return []
    plans_for = [plans_for] if isinstance(plans_for, str) else plans_for
    for term in set(plans_for) - set(TERMS):
        raise InputError(f'Agent "{agent}": plans_for cannot hold "{term}". {suggest(str(term), TERMS)}')
    *others, last = [TERMS[term] for term in terms_of(scenario) if term not in plans_for] or [""]
    listed = f"{', '.join(others)} or {last}" if others else last
    return [f'The agent "{agent}" does not plan for {listed}.'] if last else []


def known_columns(scenario: Scenario, stores: Mapping[str, Store]) -> list[str]:
    """A note on the columns of the limits and the stores that agents are shown in advance."""
    names = [limit for limit in scenario.limits.values() if isinstance(limit, str)]
    for name, recipe in scenario.stores.items():
        known = [
            value for key, value in recipe if key not in stores[name].measured and isinstance(value, str)
        ]
        names += [value for value in known if value in recipe.columns()]
    return [f'The column "{name}" counts as known in advance.' for name in dict.fromkeys(names)]


def known_weather(site: Site) -> list[str]:
    """A note on the weather that has no issue times."""
    forecast = site.weather_runs.names if site.weather_runs else ()
    names = ", ".join(f'"{name}"' for name in site.weather if name not in forecast)
    which = f"weather without issue times ({names})" if forecast else "weather file"
    return [f"The {which} counts as known in advance; a real forecast would be worse."] if names else []


def market_caveats(scenario: Scenario, tested: np.ndarray, site: Site, scale_kw: float) -> list[str]:
    """`tested` is the series of the test, and `scale_kw` the site's usual exchange."""
    if not scenario.market.day_ahead:
        keys = ("product_minutes", "min_schedule_kw", "max_schedule_kw")
        idle = [key for key in keys if getattr(scenario.market, key) is not None]
        return [f"market.{key} changes nothing, as market.day_ahead is false." for key in idle]
    notes = []
    if (minutes := int(tested["product_left"].max()) * site.step_minutes) > site.step_minutes:
        notes.append(
            f"The market sells periods of up to {minutes} minutes at one price, so a schedule holds its mean "
            "over each. market.product_minutes sets that length."
        )
    if not scenario.market.settles:
        return notes + _fine_caveats(scenario, tested, scale_kw)
    if scenario.tariff.import_surcharge < 0:
        notes.append("A negative tariff.import_surcharge is credited on the schedule, and not on the meter.")
    return notes


def _fine_caveats(scenario: Scenario, tested: np.ndarray, scale_kw: float) -> list[str]:
    """For a market in which energy off the schedule is fined, but not billed."""
    market, tariff, notes = scenario.market, scenario.tariff, []
    if market.tolerance_kw:
        notes.append(
            "Energy within the tolerance band is neither fined nor billed. Set market.long_price and "
            "market.short_price to pay for it."
        )
    margins = np.abs(
        [
            tested["import_price"],
            tested["import_price"] + 2 * tariff.import_quadratic * scale_kw,
            tested["export_price"],
        ]
    )
    share = np.mean(market.imbalance_factor * tested["imbalance_price"] < margins.max(axis=0))
    if share and scenario.objective == "cost":
        notes.append(
            f"In {max(share, 0.01):.0%} of the intervals the fine for imbalance is below the price of "
            "energy, so leaving the schedule pays: energy off the schedule is fined, but not billed. Raise "
            "market.imbalance_price or market.imbalance_factor, or set market.long_price and "
            "market.short_price."
        )
    return notes
