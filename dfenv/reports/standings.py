"""The rankings in a suite's document: on each task, and over all of them."""

import re
from collections import defaultdict
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from dfenv.evaluation import statistics

LEGEND = {
    "Task score": "the task's own measure, as a mean over sites, days and seeds.",
    "±": "half the 95% interval over seeds and days. With one seed, it is over the days alone.",
    "Against the leader": "the difference to the best agent without hindsight, paired over the same days.",
    "Against the baseline": "the same, to the best reference with neither hindsight nor learning.",
    "Score": "0 without a battery, and 1 at the task's yardstick with hindsight. Where that keeps its "
    "schedule, an agent that leaves its own can pass 1.",
    "Overall": "the mean score over the tasks, each held between 0 and 1. A task on which the agent did not "
    "run counts as 0.",
}
BASELINES = "each task's baseline"
"""A row of the overall table. No one reference suits every task, so none is a fair rival there alone."""
RIVAL = " (reference)"
"""Ends the name of a shipped row on every task, if an agent of the run has its name on any."""


class Standings:
    """All that is read off a suite's document."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        self.split: str = document["split"]
        self.records: dict[str, Any] = {
            name: record
            for name, record in document["records"].items()
            if record["daily"] or record["references"]["daily"]
        }
        self.counted = [name for name, own in self.records.items() if own["replaced_by"] not in self.records]
        entered = {label for record in self.records.values() for label in record["daily"]}
        ranked = {name: _ranked(record, entered) for name, record in self.records.items()}
        self.rows = {name: rows for name, (rows, _) in ranked.items()}
        """By task, a row for each agent, the best first."""
        self._scores = {name: scores for name, (_, scores) in ranked.items()}
        for name, rows in self.rows.items() if len(self.counted) > 1 and self.split == "test" else ():
            if baseline := rows["baseline"].iloc[0]:
                self._scores[name][BASELINES] = self._scores[name][baseline]

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each task and agent."""
        return pd.concat(self.rows, names=["task"]).reset_index()

    def heading(self, task: str) -> str:
        """The task's name, its unit, and which way is better."""
        record = self.records[task]
        return f"{task}: {record['unit']}; {'higher' if record['higher_is_better'] else 'lower'} is better"

    @cached_property
    def hindsight(self) -> set[str]:
        """The agents that have it on any task."""
        return set(self.table.loc[self.table["hindsight"], "agent"])

    @cached_property
    def kinds(self) -> dict[str, str]:
        """By row of the overall table, what a figure marks it as."""
        flags = self.table.groupby("agent").agg({"hindsight": "any", "reference": "all", "learnt": "any"})
        return {BASELINES: "reference"} | dict(zip(flags.index, kinds_of(flags), strict=True))

    @cached_property
    def overall(self) -> pd.DataFrame:
        """Scores by task and overall: of this run's agents, and of references on half the tasks or more."""
        scores = pd.DataFrame(
            {task: {agent: each.mean() for agent, each in own.items()} for task, own in self._scores.items()}
        )
        tasks = scores[self.counted].notna().sum(axis=1)
        own = scores.index.isin(self.table.loc[~self.table["reference"], "agent"])
        scores = scores[own | (2 * tasks >= len(self.counted))]
        scores = scores.assign(
            Overall=pd.Series({agent: self._held(agent).mean() for agent in scores.index}).where(tasks > 0),
            Tasks=tasks,
            Hindsight=["yes" if agent in self.hindsight else "no" for agent in scores.index],
        )
        return scores.rename_axis("Agent").sort_values("Overall", ascending=False, kind="stable")

    @cached_property
    def overall_scores(self) -> dict[str, float]:
        """By agent."""
        return dict(self.overall["Overall"].drop(BASELINES, errors="ignore").dropna().to_dict())

    def _held(self, agent: str) -> np.ndarray:
        """An agent's score on each task that counts, as it enters the overall score."""
        scores = [np.mean(self._scores[task].get(agent, 0)) for task in self.counted]
        return np.clip(np.nan_to_num(scores), 0, 1) + 0.0

    @cached_property
    def interquartile_means(self) -> pd.DataFrame:
        """Of the scores that enter the overall one, with a 95% interval from resampling the tasks."""
        means = [statistics.interquartile_mean(self._held(agent)[:, None]) for agent in self.overall.index]
        return pd.DataFrame(means, self.overall.index, ["IQM score", "IQM low", "IQM high"])

    def profiles(self, levels: np.ndarray) -> pd.DataFrame:
        """By level and agent, the share of runs that reach that score. Each task weighs the same."""

        def reached(agent: str, task: str) -> np.ndarray:
            scores = np.nan_to_num(self._scores[task].get(agent, np.zeros(1)))
            return np.asarray(np.mean(scores[:, None] >= levels - 1e-6, axis=0))

        shares = {
            agent: np.mean([reached(agent, task) for task in self.counted], axis=0)
            for agent in self.overall.index
        }
        return pd.DataFrame(shares, levels)

    @cached_property
    def probabilities(self) -> pd.DataFrame:
        """That a seed of the row's agent beats one of the column's, on a task drawn from those they share."""
        agents = self.overall.index
        scored = [self._scores[task] for task in self.counted if self.rows[task]["score"].notna().all()]

        def chance(own: str, rival: str) -> float:
            shared = [scores for scores in scored if own != rival and {own, rival} <= scores.keys()]
            chances = [statistics.probability_of_beating(each[own], each[rival]) for each in shared]
            return float(np.mean(chances)) if chances else np.nan

        return pd.DataFrame(
            [[chance(own, rival) for rival in agents] for own in agents], agents, list(agents)
        )

    @cached_property
    def caveats(self) -> list[str]:
        """What a reader should know of the tasks, and of how they were ranked."""
        lines = [
            "These are the validation days. The shipped references are for the test days, so they are left "
            "out, and the two ends of the score ran in their place."
        ] * (self.split != "test")
        for name, record in self.records.items():
            if self.split == "test" and not record["references"]["daily"]:
                lines.append(
                    f"The data of {name} differs from the references', so they are left out. Fetch it into "
                    "an empty folder."
                )
            lines += record["caveats"]
            for label, values in record["daily"].items():
                seeds = np.atleast_2d(values)
                if (results := len(np.unique(seeds, axis=0))) < len(seeds):
                    lines.append(
                        f'{name}: The {len(seeds)} seeds of "{label}" gave only {results} distinct '
                        f"result{'s' * (results > 1)}. If it learns, its interval lacks spread between "
                        "trainings: give a policy of its own for each seed."
                    )
            if name not in self.counted:
                lines.append(f"{name} does not count in the overall score, as its successor does.")
        return lines

    @cached_property
    def notes(self) -> list[str]:
        """The runs' notes. Of those that differ only in their numbers and files, one stands for all."""
        alike: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
        for name, record in self.records.items():
            for note in record["notes"]:
                if note not in record["caveats"]:
                    wording = re.sub(r'("[^"]*")|\S*\d\S*|\S+\.(?:csv|parquet)\S*', r"\1", note)
                    alike[re.sub(r"s\b|\s", "", wording)][note].append(name)
        lines = []
        for notes in alike.values():
            (first, tasks), *others = notes.items()
            elsewhere = ", ".join(dict.fromkeys(task for _, own in others for task in own))
            more = f" (And {len(others)} more like it, on {elsewhere}.)" * bool(others)
            lines.append(f"{', '.join(tasks)}: {first}{more}")
        return lines


def kinds_of(rows: pd.DataFrame) -> list[str]:
    """For each row, the first that fits of hindsight, this run, learnt reference and reference."""
    fits = [rows["hindsight"], ~rows["reference"], rows["learnt"]]
    return list(np.select(fits, ["hindsight", "this run", "learnt reference"], "reference").tolist())


def board(rows: pd.DataFrame) -> pd.DataFrame:
    """A task's rows as a leaderboard, with headers for reading."""
    source = np.where(rows["reference"], "reference", "this run")
    columns = {
        "Task score": rows["task_score"],
        "± own": rows["high"] - rows["task_score"],
        "Seeds": rows["seeds"],
        "Against the leader": rows["vs_leader"],
        "± 95%": rows["vs_leader_high"] - rows["vs_leader"],
        "Against the baseline": rows["vs_baseline"],
        "± baseline": rows["vs_baseline_high"] - rows["vs_baseline"],
        "Score": rows["score"],
        "Source": source
        + rows["learnt"].map({True: ", learnt", False: ""})
        + rows["hindsight"].map({True: ", with hindsight", False: ""}),
    }
    return pd.DataFrame(columns).rename_axis("Agent")


def _ranked(record: Mapping[str, Any], entered: set[str]) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """A task's rows, and each agent's score by seed. `entered` names this run's rows on any task."""
    shipped, daily, marks = record["references"], {}, {}
    for source in (shipped, record):
        for label, values in source["daily"].items():
            # A task's own agent that ran again replaces its row. Any other of the same name is a rival.
            rival = source is shipped and label in entered and label not in record["agents"]
            name = label + RIVAL * rival
            daily[name] = np.atleast_2d(values)
            marks[name] = {
                "hindsight": label in source["see_future"],
                "reference": source is shipped,
                "learnt": label in source["learnt"],
            }
    means = pd.Series({label: values.mean() for label, values in daily.items()})
    means = means.sort_values(ascending=not record["higher_is_better"], kind="stable")
    flags = pd.DataFrame(marks).T.loc[means.index]
    fair = means.index[~flags["hindsight"]]
    plain = means.index[(flags["reference"] | means.index.isin(record["agents"])) & ~flags["learnt"]]
    idle, best = (means.get(record["agents"][end], np.nan) for end in (0, -1))
    span = best - idle or np.nan
    own = pd.Series({label: statistics.half_width_over_seeds(values) for label, values in daily.items()})
    columns = {
        "task_score": means,
        "seeds": {label: len(values) for label, values in daily.items()},
        "low": means - own,
        "high": means + own,
        "score": (means - idle) / span + 0.0,
    }
    for role, candidates in (("baseline", fair.intersection(plain, sort=False)), ("leader", fair)):
        first = next(iter(candidates), None)
        gaps = means - means.get(first, np.nan)
        paired = {
            label: statistics.half_width_over_seeds(values, daily[first])
            for label, values in daily.items()
            if first not in (None, label)
        }
        half = pd.Series(paired, dtype=float)
        columns |= {role: first, f"vs_{role}": gaps, f"vs_{role}_low": gaps - half}
        columns[f"vs_{role}_high"] = gaps + half
    rows = pd.DataFrame(columns, means.index).join(flags).rename_axis("agent")
    return rows, {label: (values.mean(axis=1) - idle) / span + 0.0 for label, values in daily.items()}
