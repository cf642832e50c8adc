"""Ranking agents, with intervals and tests."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dfenv import released
from dfenv.evaluation import statistics
from dfenv.model.outcome import BILL, COLUMNS

OBJECTIVES = {"cost": "Cost/day", "bandwidth": "Band kW", "co2": "CO2 kg/day"}
FEWEST_SITES = 6
"""Below this, a test over sites cannot reach 5%."""
Days = dict[tuple[str, int], np.ndarray]
"""The daily objective, summed over runs that cover the same days."""


def own_charges(metrics: Iterable[str]) -> dict[str, str]:
    """The metrics of further markets and of charges of one's own, each with its header."""
    stems = [name.removesuffix("_cost_per_day") for name in metrics if name.endswith("_cost_per_day")]
    built_in = (*COLUMNS, *released.COLUMNS, "apart_cost")
    return {
        f"{stem}_cost_per_day": stem.replace("_", " ").capitalize() + "/day"
        for stem in stems
        if f"{stem}_cost" not in built_in
    }


def leaderboard(runs: pd.DataFrame, days: dict[str, Days], scenario: dict[str, Any]) -> pd.DataFrame:
    """One row an agent, the best first. `runs` has a row for each site, seed and agent."""
    runs = runs.rename(columns={"objective_per_day": "objective"})
    by_agent = runs.groupby("agent", sort=False)
    means = by_agent.mean(numeric_only=True).sort_values("objective", kind="stable")
    counts = by_agent.size()
    board = pd.DataFrame(
        {OBJECTIVES.get(scenario["objective"], "Objective/day"): means["objective"]}
    ).rename_axis("Agent")
    # Sites on different calendars are taken as fully correlated, which errs towards a wide interval.
    board["± 95%"] = [
        sum(map(statistics.half_width, days[agent].values())) / counts[agent] for agent in means.index
    ]
    yardsticks, rivals = means.index[means["sees_future"] > 0], means.index[~(means["sees_future"] > 0)]
    if len(yardsticks):
        board["Above floor"] = means["objective"] - means["objective"][yardsticks[0]]
    if scenario["market"]["day_ahead"]:
        board[["Schedule", "Imbalance", "Tracking"]] = means[
            ["schedule_cost_per_day", "imbalance_cost_per_day", "tracking_ratio"]
        ]
    if (settled := means.get("imbalance_energy_cost_per_day")) is not None and settled.any():
        board.insert(list(board).index("Imbalance"), "Settled", settled)
    for name, header in own_charges(means.columns).items():
        board[header] = means[name]
    board["Apart"] = means.get("apart_cost_per_day", np.nan)
    board["Score"] = means["score"]

    def p_over_days(agent: str) -> float:
        own, best = days[agent], days[rivals[0]]
        comparable = len(own) == 1 and own.keys() == best.keys() and counts[agent] == counts[rivals[0]]
        return statistics.paired_p_value(*own.values(), *best.values()) if comparable else np.nan

    board["p, days"] = pd.Series({agent: p_over_days(agent) for agent in rivals[1:]}, dtype=float)
    by_site = runs.pivot_table("objective", "site", "agent")[rivals].dropna()
    if len(by_site) >= FEWEST_SITES:
        best = by_site[rivals[0]].to_numpy() if len(rivals) else np.empty(0)
        board["p, sites"] = pd.Series(
            {agent: statistics.sites_p_value(by_site[agent].to_numpy(), best) for agent in rivals[1:]},
            dtype=float,
        )
    if len(by_site) > 1 and len(rivals):
        board[["Wins", "Within 5%"]] = pd.DataFrame(
            np.transpose(statistics.wins(by_site.to_numpy())), rivals
        ).reindex(board.index)
    if counts.max() > 1:
        scores = {
            agent: rows.pivot_table("score", "site", "seed").dropna().to_numpy() for agent, rows in by_agent
        }
        middle = {agent: statistics.interquartile_mean(each) for agent, each in scores.items() if each.size}
        board[["IQM score", "IQM low", "IQM high"]] = pd.DataFrame(middle, range(3), dtype=float).T.reindex(
            board.index
        )
    return board.dropna(axis=1, how="all")


def bill(runs: pd.DataFrame, board: pd.DataFrame) -> pd.DataFrame:
    """The parts of each agent's bill per day, which add up to its last column. The fine has its factor."""
    means = runs.groupby("agent").mean(numeric_only=True).reindex(board.index)
    if "shortfall_cost_per_day" not in means:
        means = means.rename(columns={released.SHORTFALL_METRIC: "shortfall_cost_per_day"})
    headers = {f"{name}_per_day": header for name, header in BILL.items()} | own_charges(means.columns)
    parts = means.filter(headers).rename(columns=headers)
    parts["Fine"] = means["total_cost_per_day"] - parts.drop(columns="Fine").sum(axis=1)
    return parts.loc[:, parts.abs().max() > 1e-9].assign(Bill=means["total_cost_per_day"])
