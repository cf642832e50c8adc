"""Where `expected-cost` loses to the floor: `python -m benchmarks.hindsight`."""

from types import SimpleNamespace
from typing import Any

import numpy as np

import dfenv
from benchmarks.measuring import home109, show
from dfenv.baselines import ExpectedCost
from dfenv.baselines.economic import end_price
from dfenv.baselines.expected_cost import TAIL_HOURS
from dfenv.baselines.solver.stochastic import solve_values


class Told(ExpectedCost):
    """With one `part` replaced by hindsight, at hourly steps."""

    def __init__(self, part: str) -> None:
        super().__init__()
        self.part = part

    def plan(self, view: dfenv.View, forecast: Any, mean_kw: np.ndarray, intervals: np.ndarray) -> np.ndarray:
        centre_kw, (lead, stop) = forecast.mean_kw, (view.tomorrow.start, view.tomorrow.stop)
        true_kw, errors_kw = (
            view._case.site.prosumption_kw[view._now :][: len(centre_kw)],
            forecast.paths_kw() - centre_kw,
        )
        if self.part == "the mean":
            centre_kw, mean_kw = true_kw, true_kw[lead:].copy()
        if self.part == "the paths' spread":
            errors_kw *= (
                abs((true_kw - centre_kw)[:stop].sum()) / np.abs(errors_kw[:, :stop].sum(axis=1)).mean()
            )
        if self.part == "the end value":
            mean_kw = np.append(mean_kw[: 24 + TAIL_HOURS], true_kw[stop + TAIL_HOURS :])
        told: Any = SimpleNamespace(paths_kw=lambda: centre_kw + errors_kw)
        return super().plan(view, told, mean_kw, intervals)

    def values(self, view: dfenv.View, hours: float) -> Any:
        if self.part != "the dispatch":
            return super().values(view, hours)
        true_kw = view._case.site.prosumption_kw[view._now :][: round(hours)]
        outlook = self.outlook(view, hours, self.error_model(np.zeros((1, len(true_kw)))))._replace(
            mean_kw=true_kw
        )
        return outlook, solve_values(outlook, view.plant, end_price(view, len(true_kw)))


if __name__ == "__main__":
    names = ("nothing", "the mean", "the paths' spread", "the end value", "the dispatch")
    agents = {name: Told(name) for name in names} | {"the floor": "perfect"}
    sites = {factor: home109({"market.imbalance_factor": factor}) for factor in (2, 10)}
    table = dfenv.benchmark(agents, sites, split="validation", forecaster="interval-net")
    show(table.pivot_table("total_cost_per_day", "agent", "scenario", sort=False), 3)
