"""Choosing a forecaster for a site by its value (Werling, chapter 5)."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dfenv import plugins
from dfenv.data.scenario import Scenario
from dfenv.data.site import Site
from dfenv.errors import InputError, extra
from dfenv.forecasts.combined import Blend
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.traits import site_traits
from dfenv.simulation.controller import Controller
from dfenv.value.rehearsal import cost, rehearsal

LOSSES = (
    "mlp",
    "mlp:loss=mae",
    "mlp:loss=huber",
    *(f"mlp:loss=pinball,quantile={level}" for level in (0.1, 0.25, 0.75, 0.9)),
)
LEAST_WEIGHT = 0.05


class Cheapest(Forecaster):
    """Whichever forecaster `among` these costs `agent` the least on the validation days."""

    uses_scenario = True

    def __init__(self, among: Sequence[str] = LOSSES, agent: str = "point-mpc") -> None:
        self.among, self.agent = [among] if isinstance(among, str) else list(among), agent
        if not [plugins.build(spec, "forecaster", Forecaster) for spec in self.among]:
            raise InputError('among is empty. List forecasters, as in among=["linear","knn"].')

    def adapt(self, site: Site, scenario: Scenario) -> Forecaster:
        def validation_cost(spec: str) -> float:
            case, controller = rehearsal(site, scenario, spec, max(site.days // 4, 1)), Controller(self.agent)
            controller.fit(case)
            return cost(controller, case, case.splits.test)

        return _built({min(self.among, key=validation_cost): 1.0}, site, scenario)


class Selected(Forecaster):
    """The forecaster that a classifier picks from the site's statistics; with `ensemble`, a blend.

    The classifier learns from `results`: the `results.parquet` of a sweep over sites and forecasters,
    or its table. `agent` says whose costs count, if the sweep has several.
    """

    uses_scenario = True

    def __init__(self, results: Any = "", agent: str | None = None, ensemble: bool = False) -> None:
        self.ensemble, table = plugins.flag("ensemble", ensemble), _read(results)
        agents = list(table["agent"].unique())
        if agent is None and len(agents) > 1:
            raise InputError(f"The sweep has the agents {', '.join(agents)}. Choose one with agent=.")
        table = table[table["agent"] == plugins.choice("agent", agent or agents[0], *agents)].dropna(
            subset="traits"
        )
        costs = (
            table.assign(case=table["traits"].map(tuple))
            .pivot_table("total_cost_per_day", "case", "forecaster")
            .dropna()
        )
        if min(costs.shape) < 2:
            raise InputError(
                "The sweep needs two sites or more, each with results for two forecasters or more."
            )
        self._traits = np.array(list(costs.index))
        self._costs = costs.to_numpy()
        self._names = list(costs.columns)

    def weights(self, traits: Sequence[float]) -> dict[str, float]:
        """Each forecaster's probability of being the cheapest, where a site counts by what is at stake."""
        with extra("forecast", "Selection by a classifier"):
            from sklearn.linear_model import LogisticRegression
            from sklearn.preprocessing import StandardScaler
        best = self._costs.argmin(axis=1)
        if len(set(best)) == 1:
            return {self._names[best[0]]: 1.0}
        stakes = np.sqrt(np.median(self._costs, axis=1) - self._costs.min(axis=1)) + 1e-9
        scaler = StandardScaler().fit(self._traits)
        classifier = LogisticRegression(max_iter=1000).fit(
            scaler.transform(self._traits), best, stakes / stakes.mean()
        )
        shares = classifier.predict_proba(scaler.transform([traits]))[0]
        kept = (
            shares >= min(LEAST_WEIGHT, shares.max())
            if self.ensemble
            else np.arange(len(shares)) == shares.argmax()
        )
        return {
            self._names[place]: float(share / shares[kept].sum())
            for place, share in zip(classifier.classes_[kept], shares[kept], strict=True)
        }

    def adapt(self, site: Site, scenario: Scenario) -> Forecaster:
        return _built(self.weights(site_traits(site, site.days, scenario)), site, scenario)


def _built(weights: dict[str, float], site: Site, scenario: Scenario) -> Forecaster:
    members = [plugins.build(spec, "forecaster", Forecaster).adapt(site, scenario) for spec in weights]
    chosen = Blend(members, list(weights.values())) if len(members) > 1 else members[0]
    named = " and ".join(f'"{spec}"' + f" at {weight:.0%}" * (weight < 1) for spec, weight in weights.items())
    chosen.notes = (*chosen.notes, f"The forecaster chosen for {site.source} is {named}.")
    return chosen


def _read(results: Any) -> pd.DataFrame:
    columns = ["agent", "forecaster", "traits", "total_cost_per_day"]
    try:
        if isinstance(results, pd.DataFrame):
            return results[columns]
        with Path(results).open("rb") as file:
            return pd.read_parquet(file, columns=columns)
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f'"{results}" is not the results.parquet of a sweep. Name one with results=.'
        ) from error
