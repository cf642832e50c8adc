"""Studies that are a sweep and a table."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from dfenv.errors import InputError
from dfenv.evaluation.yearly import DEFAULT_AGENT
from dfenv.schema.scenario import Scenario
from dfenv.simulation.caveats import terms_of
from dfenv.sweeps.runner import sweep

SIZES = (0, 0.15, 0.3, 0.5, 0.7, 1, 1.5)
"""As shares of the scenario's own capacity."""
LEVELS = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.7, 0.9)


class Running(NamedTuple):
    """On which sites, and where: arguments of `sweep`."""

    sites: Sequence[str]
    workers: int | None
    cluster: str | None
    on_progress: Callable[[float], None] | None


class Study(NamedTuple):
    table: pd.DataFrame
    source: str
    notes: list[str]


def sizing(
    scenario: Scenario, out: Path, agents: Sequence[str], capacities_kwh: Sequence[float], running: Running
) -> Study:
    """The cost per day, as the mean over the sites, for each capacity (a row) and agent (a column)."""
    key = "battery.capacity_kwh"
    sizes = capacities_kwh or [round(share * scenario.battery.capacity_kwh, 1) for share in SIZES]
    usual = "point-mpc" if scenario.market.day_ahead else "self-consumption"
    agents = agents or [usual, *[DEFAULT_AGENT] * bool(terms_of(scenario)), "perfect"]
    table = _succeeded(sweep(scenario, out, agents=agents, vary={key: sizes}, **running._asdict()))
    study = _study(table.pivot_table("total_cost_per_day", key, "agent").rename_axis("capacity_kwh"), table)
    power = (
        f"Every size has the scenario's power of {scenario.battery.power_kw:g} kW. With --price-per-kwh, the "
        "power varies too, and each size gets its net present value."
    )
    in_full = "These costs hold each period's demand charge in full, however few of its days were tested."
    return study._replace(notes=[power, *[in_full] * bool(scenario.tariff.demand_charge), *study.notes])


def security_level(
    scenario: Scenario, out: Path, agent: str, levels: Sequence[float], running: Running
) -> Study:
    """Cost and tracking for each ε of the energy constraint.

    `chosen` marks the one with the least objective in validation.
    """
    specs = {
        f"{agent}{',' if ':' in agent else ':'}eps_energy={level:g}": level for level in levels or LEVELS
    }
    columns: dict[str, pd.Series] = {}
    for split in ("validation", "test"):
        table = _succeeded(sweep(scenario, out / split, agents=list(specs), split=split, **running._asdict()))
        means = table.groupby(table["agent"].map(specs)).mean(numeric_only=True)
        columns |= {
            f"{split} cost": means["total_cost_per_day"],
            f"{split} objective": means["objective_per_day"],
            f"{split} tracking": means["tracking_ratio"],
        }
    both = pd.DataFrame(columns).rename_axis("eps_energy")
    return _study(both.assign(chosen=both.index == both["validation objective"].idxmin()), table)


def _study(table: pd.DataFrame, runs: pd.DataFrame) -> Study:
    sites, notes = runs["site"].nunique(), dict.fromkeys("\n".join(runs["notes"].unique()).splitlines())
    return Study(
        table,
        f"the mean of {sites} sites" if sites > 1 else runs["source"].iloc[0],
        [*filter(None, notes)][:20],
    )


def _succeeded(table: pd.DataFrame) -> pd.DataFrame:
    """A mean that left out failed runs would mislead, so any failure ends a study."""
    if len(errors := table["error"].dropna()):
        raise InputError(f"{len(errors)} of {len(table)} runs failed. The first: {errors.iloc[0]}")
    return table
