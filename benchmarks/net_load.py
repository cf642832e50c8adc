"""The net-load model on real homes: `python -m benchmarks.net_load [skill] [more-homes] [curve] [layer]`.

Each home's battery is run by one of dfenv's agents for three years. The model then sees only the net meter.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
import pandas as pd

import dfenv
from benchmarks.measuring import homes, real_data, run_parts, show, side_by_side
from dfenv.baselines.reference.receding import RecedingProblem
from dfenv.data.assembly import load_site
from dfenv.forecasts.naive import Persistence
from dfenv.model.records import unlimited_intervals
from dfenv.net_load.pv import Sky, find_panels
from dfenv.net_load.strategies import Home, gradients
from dfenv.simulation.case import Case

SYDNEY = {"latitude": -33.87, "longitude": 151.21}
TEST_START = "2012-07-01"
STRATEGIES = {"economic-mpc:form=paper": "cheapest-late", "self-consumption": "self-consumption"}


class Managed(NamedTuple):
    name: str
    truth: pd.DataFrame
    """The agent's trajectory."""
    pv: str
    """The panels, as options. Ausgrid gives none, so they are fitted on the PV meter before the test."""


def scenario(file: Path) -> dfenv.Scenario:
    weather = {"weather": real_data() / "ausgrid/weather.csv", "weather_options": {"clock": "wall"}}
    data = {"files": file, "timezone": "Australia/Sydney", **weather}
    return dfenv.load_scenario("managed-home", {"data": data, "place": SYDNEY, "time.test_start": TEST_START})


def managed(agent: str, every: int = 6) -> Iterator[Managed]:
    for home in homes()[::every]:
        inside = scenario(home)
        truth = pd.concat(
            dfenv.evaluate(agent, inside, split=split).trajectory for split in ("train", "validation", "test")
        )
        site = load_site(inside)
        panels = find_panels(site, Sky(site, **SYDNEY), np.arange(site.days) < 730, None, None, None)
        yield Managed(
            home.stem, truth, f"pv_peak_kw={panels.peak_kw:.2f},tilt={panels.tilt},azimuth={panels.azimuth}"
        )


def scores(home: Managed, spec: str, days: int = 1000) -> dict:
    """For the next 24 hours from every hour of the test year, after learning from the `days` before it."""
    first = pd.Timestamp(TEST_START, tz=home.truth.index.tz) - pd.Timedelta(days=days)
    with TemporaryDirectory() as folder:
        home.truth.loc[first:, "grid_kw"].rename("net_kw").to_frame().to_parquet(
            meter := Path(folder, "meter.parquet")
        )
        began = time.perf_counter()
        case = Case(scenario(meter), spec)
    row = {"home": home.name, "fit s": time.perf_counter() - began}
    site, model, truth = case.site, case.forecasts.fitted, home.truth.reindex(case.site.time)
    origins = np.arange(24 * case.splits.test.start, 24 * (case.splits.test.stop - 1))

    def rmse(estimates: np.ndarray, column: str) -> float:
        return float(np.sqrt(np.mean((estimates - site.ahead(truth[column].to_numpy(), origins, 24)) ** 2)))

    row["skill"] = 1 - rmse(model.predict(site, origins, 24), "grid_kw") / rmse(
        Persistence().predict(site, origins, 24), "grid_kw"
    )
    if parts := model.predict_parts(site, origins, 24):
        row |= {name: rmse(parts[name], name) for name in ("load_kw", "pv_kw", "energy_kwh")}
        row |= {
            f"spread of {name}": truth[name][TEST_START:].std() for name in ("load_kw", "pv_kw", "energy_kwh")
        }
        row["strategy"] = model.found_strategy
    return row


def skill() -> None:
    """Houben's Tables 4.3 and 4.4, on every sixth home."""
    for agent, strategy in STRATEGIES.items():
        rows = []
        for home in managed(agent):
            specs = {
                "all known": f"net-load:strategy={strategy},{home.pv}",
                "strategy unknown": f"net-load:{home.pv}",
                "PV unknown too": "net-load",
                "no physics": "net-load:physics=false",
                "linear": "linear",
            }
            if agent == "self-consumption":
                del specs["all known"], specs["strategy unknown"]
            rows += [{"case": name, **scores(home, spec)} for name, spec in specs.items()]
        table = pd.DataFrame(rows)
        print(f"Managed by {agent}")
        show(table.pivot(index="case", columns="home", values="skill"), 3)
        show(table.groupby("case").mean(numeric_only=True), 3)
        print(table.groupby("case")["strategy"].value_counts(), end="\n\n", flush=True)


def more_homes() -> None:
    """Every second home, with and without the physical parts."""
    rows = {
        home.name: [
            scores(home, f"net-load:{options}")["skill"]
            for options in (f"strategy=cheapest-late,{home.pv}", "physics=false")
        ]
        for home in managed("economic-mpc", every=2)
    }
    show(table := pd.DataFrame(rows, ["all known", "no physics"]).T, 3)
    good, ahead = table["all known"] >= 0.25, table["all known"] > table["no physics"]
    print(
        table.mean().round(3).to_dict(),
        f"25% or more: {good.sum()}; ahead: {ahead.sum()}; both: {(good & ahead).sum()}",
        flush=True,
    )


def curve() -> None:
    """Skill against the days of training data. `skill` has the figures for all 730."""
    rows = [
        {"days": days, "case": name, **scores(home, spec, days)}
        for home in managed("economic-mpc")
        for days in (30, 90, 180, 365)
        for name, spec in {
            "all known": f"net-load:strategy=cheapest-late,{home.pv}",
            "no physics": "net-load:physics=false",
            "linear": "linear",
        }.items()
    ]
    show(pd.DataFrame(rows).pivot_table("skill", "case", "days"), 3)


def layer() -> None:
    """A batch of 32 plans with their gradient, beside the same plans in cvxpy without one."""
    random = np.random.default_rng(0)
    home = Home.of([5, 2.5, 0.86], [0.01, 0.01], [0.06, 0.1], "cheapest-even")
    mean_kw, first_kwh = random.normal(0.5, 1, (32, 36)), random.uniform(0, 5, 32)
    prices = np.array(
        [
            np.resize(dfenv.load_scenario("managed-home").tariff.import_price, 36),
            np.full(36, 0.05),
            np.zeros(36),
        ]
    )
    intervals = unlimited_intervals(36)
    intervals["import_price"], intervals["export_price"] = prices[:2]
    problem = RecedingProblem(home.plant, 36, 0, home.end_price)

    def ours() -> np.ndarray:
        battery_kw, energy_kwh = home.run(mean_kw, first_kwh, np.tile(prices[:2], (32, 1, 1)))
        gradients(mean_kw, mean_kw + battery_kw, battery_kw, energy_kwh, home.plant)
        return battery_kw

    def reference() -> np.ndarray:
        return np.array(
            [
                problem.plan(row, np.empty(0), intervals, first)
                for row, first in zip(mean_kw, first_kwh, strict=True)
            ]
        )

    fast, slow = side_by_side(ours, reference)
    print(
        f"{1000 * fast:.2f} ms against {1000 * slow:.0f} ms: {slow / fast:.0f} times; largest gap "
        f"{np.abs(ours() - reference()).max():.1g} kW"
    )


if __name__ == "__main__":
    run_parts(skill, more_homes, curve, layer)
