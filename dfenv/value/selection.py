"""Choosing a forecaster for a site by its value (Werling, chapter 5)."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet

from dfenv import plugins
from dfenv.data.site import Site
from dfenv.errors import InputError, extra
from dfenv.forecasts.combined import Blend
from dfenv.forecasts.forecaster import Forecaster
from dfenv.forecasts.traits import site_traits
from dfenv.schema.scenario import Scenario
from dfenv.simulation.closed_loop import fit
from dfenv.simulation.controller import Controller
from dfenv.value.rehearsal import cost, rehearsal

LOSSES = (
    "mlp",
    "mlp:loss=mae",
    "mlp:loss=huber",
    *(f"mlp:loss=pinball,quantile={level}" for level in (0.1, 0.25, 0.75, 0.9)),
)
LEAST_WEIGHT = 0.05
_LABELS = ("agent", "forecaster", "traits")
_FIGURES = (
    "objective_per_day",
    "total_cost_per_day",
    "overload_cost_per_day",
    "bandwidth_kw",
    "co2_kg_per_day",
)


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
            fit(controller, case)
            return cost(controller, case, case.splits.test)

        return _built({min(self.among, key=validation_cost): 1.0}, site, scenario)


class Selected(Forecaster):
    """The forecaster that a classifier picks from the site's statistics; with `ensemble`, a blend.

    The classifier learns from `results`: the `results.parquet` of a sweep over sites and forecasters,
    or its table. It ranks them by the objective. `agent` says whose results count, if the sweep has several.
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
        costs = {
            str(objective): rows.pivot_table("objective_per_day", "case", "forecaster").dropna()
            for objective, rows in table.assign(case=table["traits"].map(tuple)).groupby(
                "objective", sort=False
            )
        }
        self._costs = {objective: each for objective, each in costs.items() if min(each.shape) >= 2}
        """For each objective of the sweep: its value by the traits (a row) and the forecaster (a column)."""
        if not self._costs:
            raise InputError(
                "The sweep needs two sites or more, each with results for two forecasters or more."
            )

    def _learnt_for(self, objective: str) -> str:
        return objective if objective in self._costs else next(iter(self._costs))

    def weights(self, traits: Sequence[float], objective: str = "cost") -> dict[str, float]:
        """Each forecaster's probability of being the best, where a site counts by what is at stake."""
        with extra("forecast", "Selection by a classifier"):
            from sklearn.linear_model import LogisticRegression
            from sklearn.preprocessing import StandardScaler
        table = self._costs[self._learnt_for(objective)]
        known, costs, names = np.array(list(table.index)), table.to_numpy(), list(table.columns)
        best = costs.argmin(axis=1)
        if len(set(best)) == 1:
            return {names[best[0]]: 1.0}
        stakes = np.sqrt(np.median(costs, axis=1) - costs.min(axis=1)) + 1e-9
        scaler = StandardScaler().fit(known)
        classifier = LogisticRegression(max_iter=1000).fit(
            scaler.transform(known), best, stakes / stakes.mean()
        )
        shares = classifier.predict_proba(scaler.transform([traits]))[0]
        kept = (
            shares >= min(LEAST_WEIGHT, shares.max())
            if self.ensemble
            else np.arange(len(shares)) == shares.argmax()
        )
        return {
            names[place]: float(share / shares[kept].sum())
            for place, share in zip(classifier.classes_[kept], shares[kept], strict=True)
        }

    def adapt(self, site: Site, scenario: Scenario) -> Forecaster:
        wanted = scenario.objective
        chosen = _built(self.weights(site_traits(site, site.days, scenario), wanted), site, scenario)
        if (learnt := self._learnt_for(wanted)) != wanted:
            chosen.notes += (
                f'It was chosen by the objective "{learnt}", as the sweep has no results for "{wanted}".',
            )
        return chosen


def _built(weights: dict[str, float], site: Site, scenario: Scenario) -> Forecaster:
    members = [plugins.build(spec, "forecaster", Forecaster).adapt(site, scenario) for spec in weights]
    chosen = Blend(members, list(weights.values())) if len(members) > 1 else members[0]
    named = " and ".join(f'"{spec}"' + f" at {weight:.0%}" * (weight < 1) for spec, weight in weights.items())
    chosen.notes = (*chosen.notes, f"The forecaster chosen for {site.source} is {named}.")
    return chosen


def _read(results: Any) -> pd.DataFrame:
    try:
        if isinstance(results, pd.DataFrame):
            return _with_objective(results)
        with Path(results).open("rb") as file:
            stored = pyarrow.parquet.read_schema(file).names
            return _with_objective(pd.read_parquet(file, columns=[*{*_LABELS, *_FIGURES} & {*stored}]))
    except (OSError, KeyError, ValueError) as error:
        raise InputError(
            f'"{results}" is not the results.parquet of a sweep. Name one with results=.'
        ) from error


def _with_objective(table: pd.DataFrame) -> pd.DataFrame:
    """The labels, with each run's objective by name and value. A table of bills alone is ranked by those."""
    values = table["objective_per_day" if "objective_per_day" in table else "total_cost_per_day"]
    # A sweep's table names the objective only where it was varied, but its figures always show it.
    _, bill, overload, band_kw, co2_kg = table.reindex(columns=_FIGURES).to_numpy(float).T
    objective = np.select(
        [np.isclose(values, bill + overload), np.isclose(values, band_kw), ~np.isnan(co2_kg)],
        ["cost", "bandwidth", "co2"],
        "cost",
    )
    return table[list(_LABELS)].assign(objective=objective, objective_per_day=values)
