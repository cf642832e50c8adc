"""Houben's Table 4.10: what optimising saves over the rule, by tariff and battery size."""

from collections.abc import Callable, Sequence
from itertools import product

import pandas as pd
from joblib import Parallel, delayed

from dfenv.plugins import choice
from dfenv.schema.loading import load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case
from dfenv.simulation.caveats import ignored_terms
from dfenv.simulation.closed_loop import fit, objective, simulate
from dfenv.simulation.controller import Controller

TARIFFS = ("ft", "ft-dc", "tou", "tou-dc", "rtp", "co2")
SIZES = (1, 2, 3, 6)
"""As multiples of the scenario's own battery."""


def savings(
    scenario: Scenario,
    agent: str = "economic-mpc",
    tariffs: Sequence[str] = (),
    capacities_kwh: Sequence[float] = (),
    workers: int | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> tuple[pd.DataFrame, list[str]]:
    """The savings over `self-consumption` in percent, of `agent` and of `perfect`; and the caveats.

    A battery's power grows with its capacity.
    """
    battery = scenario.battery
    cells = list(
        product(
            [choice("tariff", each.lower(), *TARIFFS) for each in tariffs] or TARIFFS,
            capacities_kwh or [size * battery.capacity_kwh for size in SIZES],
        )
    )
    rows = []
    notes: dict[str, None] = {}
    jobs = (delayed(_cell)(_varied(scenario, *cell), agent) for cell in cells)
    for row, caveats in Parallel(workers or -1, return_as="generator")(jobs):
        rows.append(row)
        notes |= dict.fromkeys(caveats)
        if on_progress:
            on_progress(len(rows) / len(cells))
    return pd.DataFrame(rows, pd.MultiIndex.from_tuples(cells, names=["tariff", "capacity_kwh"])), list(notes)


def _varied(scenario: Scenario, tariff: str, capacity_kwh: float) -> Scenario:
    variant, battery = load_scenario(f"microgrid-{tariff}"), scenario.battery
    terms = variant.tariff.model_dump(
        include={"import_price", "export_price", "demand_charge", "demand_period"}
    )
    terms["co2_kg_per_kwh"] = scenario.tariff.co2_kg_per_kwh or variant.tariff.co2_kg_per_kwh
    size = {
        "capacity_kwh": capacity_kwh,
        "power_kw": battery.power_kw * capacity_kwh / (battery.capacity_kwh or 1),
    }
    return load_scenario(
        scenario, {"objective": variant.objective, "tariff": terms, "battery": size, "synthetic.prices": True}
    )


def _cell(scenario: Scenario, agent: str) -> tuple[dict[str, float], tuple[str, ...]]:
    case, losses, notes = Case(scenario), [], []
    for controller in map(Controller, ("self-consumption", agent, "perfect")):
        fit(controller, case)
        episodes = simulate(controller, case, case.splits.test, 0)
        losses.append(objective(episodes, case))
        notes += [f'The solver of "{controller.name}" failed at times.'] * bool(
            episodes.counts.get("solver_failures")
        )
        if controller.name == agent:
            notes += ignored_terms(agent, controller.agent.plans_for, scenario)
    real, perfect = (100 * (losses[0] - each) / (abs(losses[0]) or 1) for each in losses[1:])
    row = {
        "reference a day": losses[0],
        "saved %": real,
        "with foresight %": perfect,
        "kept %": 100 * real / perfect if perfect > 1e-6 else float("nan"),
    }
    return row, (*case.notes, *notes)
