"""The gap to an exact mixed-integer solution, in daylight hours when stored energy has a negative value."""

import numpy as np
import pandas as pd

from benchmarks.measuring import home109, show
from dfenv.baselines.reference.schedule import ScheduleProblem
from dfenv.baselines.solver.schedule import no_reserves, plan_point
from dfenv.model.tariff import energy_cost
from dfenv.simulation.case import Case

FIRST_HOUR, STEPS = 7, 12


def gaps(case: Case) -> dict[str, float]:
    plant, energy_kwh, reserves = case.plant, 15.0, no_reserves(STEPS, case.plant)
    exact = ScheduleProblem(plant, STEPS, 0, 0, largest_kw=50)
    convex = ScheduleProblem(plant, STEPS, 0, 0)
    found = []
    for day in case.splits.test[::30]:
        series = case.series[24 * day + FIRST_HOUR :][:STEPS]
        mean_kw = series["prosumption_kw"].copy()
        plans = [problem.plan(mean_kw, series, energy_kwh, reserves) for problem in (exact, convex)]
        plans.append(plan_point(mean_kw, series, plant, energy_kwh))
        found.append([sum(map(energy_cost, mean_kw + plan, series, [plant] * STEPS)) for plan in plans])
    best, repaired, ours = np.transpose(found)
    return {
        "days": len(best),
        "compiled, largest gap": max(ours - best),
        "convex and repaired": max(repaired - best),
    }


if __name__ == "__main__":
    midday = [-0.2 if 10 <= hour < 16 else 0.3 for hour in range(24)]
    linear = {"tariff.import_quadratic": 0, "tariff.export_quadratic": 0}
    variants = {
        "PV × 5, export fined": {"data.pv_scale": 5, "tariff.export_price": -0.05, **linear},
        "negative prices": {"tariff.import_price": midday, "tariff.export_price": midday, **linear},
    }
    show(pd.DataFrame({name: gaps(Case(home109(changes))) for name, changes in variants.items()}).T, 8)
