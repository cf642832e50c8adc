import numpy as np
import pytest
from matplotlib.text import Text

from dfenv.reports.standings import BASELINES, Standings, board
from dfenv.reports.suite_figures import suite_figures
from dfenv.reports.suite_page import suite_page
from dfenv.reports.tables import as_csv
from dfenv.tasks.ranking import shipped_document


def document(scores, notes=()):
    """Of tasks that cost 10 without a battery and 0 with hindsight. `scores` are by task, agent and seed."""

    def rows(by_agent):
        return {agent: [[10.0 - 10 * score] * 9 for score in own] for agent, own in by_agent.items()}

    shipped = {"daily": rows({"idle": [0], "mpc": [0.5], "ppo": [0.6], "told": [1]})}
    shipped |= {"see_future": ["told"], "learnt": ["ppo"], "commands": {"ppo": "train it"}}
    common = {"agents": ["idle", "mpc", "told"], "references": shipped, "higher_is_better": False}
    common |= {"see_future": [], "learnt": [], "caveats": [], "citations": [], "notes": list(notes)}
    records = {
        task: common
        | {"daily": rows(own), "replaced_by": "a" if task == "old" else None, "unit": "€", "description": ""}
        for task, own in scores.items()
    }
    return {"split": "test", "seeds": [0], "versions": {}, "records": records}


def test_no_task_swamps_the_overall_score_and_a_missing_one_counts_as_zero():
    scores = {
        "a": {"mine": [9]},
        "b": {"mine": [-9]},
        "c": {"mine": [0.2, 0.6]},
        "d": {},
        "old": {"mine": [1]},
    }
    standings = Standings(document(scores))
    assert standings.overall.loc["mine", ["Overall", "Tasks"]].tolist() == pytest.approx([1.4 / 4, 3])
    assert standings.overall.loc[BASELINES, "Overall"] == 0.5
    assert standings.interquartile_means.loc["mine", "IQM score"] == pytest.approx(0.2)
    assert standings.profiles(np.array([0.1, 0.5]))["mine"].tolist() == [2 / 4, 1.5 / 4]
    assert standings.probabilities.loc["mine", "ppo"] == pytest.approx((1 + 0 + 0.25) / 3)


def test_a_learnt_reference_may_lead_but_is_no_baseline_and_keeps_its_row():
    rows = Standings(document({"a": {"ppo": [0.1]}})).rows["a"]
    assert rows.loc["ppo", ["leader", "baseline"]].tolist() == ["ppo (reference)", "mpc"]
    assert rows.loc["ppo", ["vs_leader", "vs_baseline"]].tolist() == pytest.approx([5, 4])


def test_an_agent_that_shares_a_references_name_gets_none_of_its_scores():
    overall = Standings(document({"a": {"ppo": [0.1]}, "b": {}})).overall
    assert overall.loc["ppo", ["Overall", "Tasks"]].tolist() == pytest.approx([0.05, 1])
    assert overall.loc["ppo (reference)", ["Overall", "Tasks"]].tolist() == pytest.approx([0.6, 2])


def test_seeds_that_repeat_one_result_are_pointed_out():
    stored = document({"a": {"copies": [0.3, 0.3, 0.3], "mine": [0.3, 0.4], "one": [0.3]}})
    (caveat,) = (standings := Standings(stored)).caveats
    assert caveat.startswith('a: The 3 seeds of "copies" gave only 1 distinct result.')
    assert "only 1 distinct result" in suite_page(standings, stored, {})


def test_one_note_stands_for_those_of_every_site():
    notes = [f"home{home}.csv: {home} gaps were filled." for home in range(36)]
    notes += [f'The agent "{name}" is given the future.' for name in ("a1", "a2")]
    assert Standings(document({"a": {}, "b": {}}, notes)).notes == [
        f"a, b: {notes[0]} (And 35 more like it, on a, b.)",
        *(f"a, b: {note}" for note in notes[-2:]),
    ]


def test_figures_over_tasks_mark_the_runs_agents_and_name_the_mean_that_they_show():
    def figures(tasks):
        return dict(suite_figures(Standings(document({task: {"mine": [0.1]} for task in tasks}))))

    three, four = figures("abc"), figures("abcd")
    titles = [each["interquartile-mean"].axes[0].get_title("left") for each in (three, four)]
    assert [title.partition(" over")[0] for title in titles] == ["Mean", "Interquartile mean"]
    keys = [
        [text.get_text() for text in four[stem].legends[0].get_texts()]
        for stem in ("rankings", "interquartile-mean", "profile")
    ]
    assert keys[0] == keys[1] == ["this run", "learnt reference", "reference", "hindsight"]
    own, *others = four["profile"].axes[0].lines
    assert keys[2][0] == "mine"
    assert own.get_linewidth() > max(line.get_linewidth() for line in others)


def test_users_text_stays_text():
    name = "=1+<b>$\\x$"
    stored = document({"a": {name: [0.3]}, "b": {name: [0.4]}}, ["<script>"])
    standings = Standings(stored)
    page = suite_page(standings, stored, {})
    assert "<b>" not in page
    assert "<script" not in page
    assert "=1+&lt;b&gt;" in page
    assert f"'{name}" in as_csv(board(standings.rows["a"]))
    for _, figure in suite_figures(standings):
        texts = [text for text in figure.findobj(Text) if name in text.get_text()]
        assert {text.get_parse_math() for text in texts} == {False}


def test_the_shipped_references_rank_without_any_data():
    table = Standings(shipped_document()).table
    assert "netherlands-v1" not in set(table["task"])
    assert table.loc[table["agent"].str.startswith("pretrained"), "learnt"].tolist() == [True] * 4
    assert set(table.loc[table["task"] == "homes-v1", "baseline"]) == {"expected-cost"}
