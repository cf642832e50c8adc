import pytest

import dfenv
from tests.support import constant_table


class Broken(dfenv.Agent):
    def dispatch(self, view):
        return 1 / 0


def test_metrics_by_hand(sites):
    # Yesterday's 1 kW is committed for both days. On the last, six hours draw 3 kW.
    table = constant_table()
    table.loc["2021-03-08 18:00":, "load_kw"] = 3.0
    metrics = dfenv.evaluate("no-battery", sites.scenario(table, {"forecast.method": "persistence"})).metrics
    expected = {
        "schedule_cost_per_day": 24 * 0.35,
        "imbalance_cost_per_day": 6 * 0.8 / 2,
        "total_cost_per_day": 24 * 0.35 + 2 * 2.4,
        "tracking_ratio": 42 / 48,
        "peak_kw": 3,
        "bandwidth_kw": 1,
        "score": 0,
        "days": 2,
    }
    assert {name: metrics[name] for name in expected} == pytest.approx(expected)


def test_the_score_is_the_share_of_the_possible_saving(sites):
    table = dfenv.benchmark(["no-battery", "point-mpc", "perfect"], sites.random())
    idle, mpc, floor = table["total_cost_per_day"]
    assert list(table["score"]) == pytest.approx([0, (idle - mpc) / (idle - floor), 1])


def test_a_benchmark_has_a_row_for_each_agent_and_scenario(sites):
    small, large = (sites.random(0, {"battery.capacity_kwh": size}) for size in (1, 10))
    table = dfenv.benchmark(["perfect", dfenv.Agent(), dfenv.Agent()], {"small": small, "large": large})
    assert list(table["scenario"]) == ["small"] * 3 + ["large"] * 3
    assert list(table["agent"]) == ["perfect", "Agent", "Agent (2)"] * 2
    assert table["total_cost_per_day"][3] < table["total_cost_per_day"][0]


def test_an_agent_that_raises_is_named_and_the_others_are_kept(sites):
    with pytest.warns(
        UserWarning, match='Agent "Broken" raised ZeroDivisionError in dispatch at 2021-03-07 00:00'
    ):
        table = dfenv.benchmark([Broken(), "perfect"], sites.constant())
    assert "test_runs.py, line" in table["error"][0]
    assert table["score"][1] == 1
    with pytest.raises(dfenv.AgentError) as caught:
        dfenv.evaluate(Broken(), sites.constant())
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_results_carry_their_caveats(sites):
    weather = sites.write(constant_table(days=28).set_axis(["temperature_c", "ghi_w_m2"], axis=1))
    notes = " ".join(
        dfenv.evaluate("perfect", sites.random(0, {"data.weather": weather}), forecaster="perfect").notes
    )
    for caveat in (
        "known in advance",
        'forecaster "perfect" is given the future',
        'agent "perfect" is given the',
    ):
        assert caveat in notes


def test_changed_data_is_never_served_from_an_earlier_fit(sites):
    scenario = sites.constant()
    before = dfenv.evaluate("no-battery", scenario).metrics["total_cost_per_day"]
    constant_table(load_kw=2.0).to_csv(scenario.data.files[0])
    assert (before, dfenv.evaluate("no-battery", scenario).metrics["total_cost_per_day"]) == pytest.approx(
        (8.4, 19.2)
    )


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ("point-mcp", 'Unknown agent "point-mcp". Did you mean "point-mpc"'),
        ("chance-mpc:eps=0.1", 'unknown option "eps"'),
        ("chance-mpc:eps_energy", "has no value"),
        ("chance-mpc:eps_energy=2", "eps_energy must be a number from 0 to 1, not 2"),
        ("no_such_module.Agent", "cannot import no_such_module"),
        ("pathlib.Path", "Subclass dfenv.Agent"),
    ],
)
def test_a_wrong_agent_names_its_fix(spec, message):
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.evaluate(spec)
