"""What a battery, better forecasts and reacting to imbalance prices are worth to a site."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from dfenv.errors import InputError
from dfenv.evaluation.statistics import half_width
from dfenv.evaluation.yearly import DEFAULT_AGENT, YEAR, Year, caveats, penalty_caveats, with_battery
from dfenv.schema.loading import load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case

BATTERY, REACTING = "the battery", "reacting to imbalance prices"


def worth(
    scenario: Scenario, agent: str | None, battery_price: float | None, on_progress: Callable[[float], None]
) -> tuple[pd.DataFrame, list[str]]:
    """Money a year with its 95% interval, from pairs of runs on the same days; and the caveats."""
    case, spec = Case(scenario), agent or DEFAULT_AGENT
    own = Year.of(spec, case)
    if own.ignored and not agent:
        raise InputError(f"{own.ignored} No built-in agent does, so name one of your own with --agent.")
    changes = _changes(case, spec, own)
    rows, years = {}, {}
    for place, (name, (other, changed)) in enumerate(changes.items(), start=1):
        years[name] = Year.of(other, Case(changed))
        saved = (years[name].daily - own.daily) * (-1 if name.startswith("a perfect") else 1)
        rows[name] = {"a year": YEAR * saved.mean(), "± 95%": YEAR * half_width(saved)}
        on_progress(place / len(changes))
    table, notes = pd.DataFrame(rows).T.rename_axis("The worth of"), [*case.notes, *caveats(case, own)]
    earned = table.loc[BATTERY, "a year"]
    notes += penalty_caveats(BATTERY, earned, years[BATTERY], own)
    if battery_price is not None:
        payback = battery_price / earned if earned > 0 and not own.ignored else np.nan
        table["payback, years"] = pd.Series({BATTERY: payback})
        if not own.ignored:
            notes.append(_verdict(battery_price, earned, table.loc[BATTERY, "± 95%"]))
    notes.append(
        f'"{spec}" pays {YEAR * own.daily.mean():,.0f} a year'
        + f", of which {own.penalties:,.0f} are penalties" * (own.penalties >= 0.5)
        + ". The battery's worth is what the same agent pays more without it, and each forecast's is what "
        "it would save on top."
        + " A market's is what it pays more without that one, with all others kept."
        * bool(scenario.markets)
    )
    return table, notes


def _verdict(price: float, earned: float, doubt: float) -> str:
    """`doubt` is NaN where the test is too short for an interval."""
    if earned > 0:
        return (
            f"The payback of {price:,.10g} counts neither interest nor ageing, which sizing does."
            + " The interval of its worth includes a loss, so it may never pay back." * bool(earned <= doubt)
        )
    if earned + doubt <= 0:
        return "The battery never pays back."
    return "The battery saved nothing on these days, but they do not rule out a gain. Test on more days."


def _changes(case: Case, agent: str, own: Year) -> dict[str, tuple[str, Scenario]]:
    """For each row, the agent and the scenario with that one thing changed."""
    scenario, reacts = case.given, case.prices.source.reacts
    keys = {"a perfect load forecast": {"forecast.method": "perfect"}}
    if case.prices.rows:
        keys[f"a perfect {'day-ahead ' * reacts}price forecast"] = {
            "forecast.prices": "perfect:imbalance=false"
        }
    if reacts:
        keys["a perfect forecast of all prices"] = {"forecast.prices": "perfect"}
    changes = {BATTERY: (agent, with_battery(scenario, 0, 0))}
    changes |= {f'the market "{name}"': (agent, scenario.without_markets(name)) for name in scenario.markets}
    changes |= {name: (agent, load_scenario(scenario, changed)) for name, changed in keys.items()}
    if own.reacts:
        changes[REACTING] = f"{agent}{',' if ':' in agent else ':'}react=false", scenario
    return changes
