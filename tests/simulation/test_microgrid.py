import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv import Setpoint
from dfenv.simulation.case import Case
from tests.support import constant_table, play, random_table, unscored

TERMS = {"time.step_minutes": 60, "time.test_days": 3, "forecast.method": "persistence"}


def microgrid(sites, table, overrides=None, name="microgrid"):
    return dfenv.load_scenario(name, {"data.files": sites.write(table), **TERMS, **(overrides or {})})


def random_microgrid(sites, seed):
    random = np.random.default_rng(seed)
    table = random_table(seed).assign(heat_kw=lambda rows: random.gamma(1, 1.5, len(rows)))
    overrides = {
        "time.step_minutes": int(random.choice([30, 60])),
        "data.pv_scale": float(random.choice([1, 4])),
        "battery.wear_price": float(random.choice([0, 0.03])),
        "heat.heater_efficiency": float(random.choice([0.9, 1, 3])),
        "heat.heater_kw": float(random.choice([0, 1, 4, 4])),
        "heat.charge_efficiency": random.uniform(0.8, 1),
        "tariff.demand_charge": float(random.choice([0, 2])),
        "tariff.demand_period": str(random.choice(["day", "month"])),
        "market.day_ahead": seed % 3 == 1,
        **[
            {},
            {"tariff.export_price": "spot"},
            {"grid.export_limit_kw": 2, "grid.curtail_pv": True},
            {"objective": "co2"},
        ][seed % 4],
    }
    return microgrid(sites, table, overrides, "microgrid-tou")


class Erratic(dfenv.Agent):
    def reset(self, seed=None):
        self.random = np.random.default_rng(seed)

    def dispatch(self, view):
        power, heater = self.random.normal(0, 3), self.random.uniform(0, 4)
        kinds = [
            {"grid_kw": power},
            {"battery_kw": power},
            {"battery_kw": power, "min_grid_kw": -1, "max_grid_kw": 2},
        ]
        heaters = [{}, {"heater_kw": heater}, {"min_heater_kw": heater}, {"max_heater_kw": heater}]
        return Setpoint(**self.random.choice(kinds), **self.random.choice(heaters))


class Holds(dfenv.Agent):
    def __init__(self, **setpoint):
        self.setpoint = Setpoint(**setpoint)

    def dispatch(self, view):
        return self.setpoint


@pytest.mark.parametrize("seed", range(12))
def test_electricity_and_heat_balance_at_every_step(sites, seed):
    scenario = random_microgrid(sites, seed)
    rows = dfenv.evaluate(Erratic(), scenario, seed=seed).trajectory
    hours = scenario.time.step_minutes / 60
    heat = scenario.heat
    np.testing.assert_allclose(
        rows.grid_kw + rows.pv_kw - rows.curtailed_kw,
        rows.load_kw + rows.battery_kw + rows.heater_kw,
        atol=1e-9,
    )
    stores = [(rows.energy_kwh, rows.battery_kw, scenario.battery)]
    if heat.heater_kw:
        stores.append(
            (rows.heat_kwh, heat.heater_efficiency * rows.heater_kw + rows.unmet_heat_kw - rows.heat_kw, heat)
        )
    for stored, flow, store in stores:
        before = stored.shift(fill_value=store.initial_fraction * store.capacity_kwh)
        added = np.where(flow > 0, flow * store.charge_efficiency, flow / store.discharge_efficiency) * hours
        np.testing.assert_allclose(
            stored, before * (1 - store.self_discharge_per_hour * hours) + added, atol=1e-8
        )
        assert stored.between(
            store.minimum_fraction * store.capacity_kwh - 1e-9, store.capacity_kwh + 1e-9
        ).all()
    assert rows.heater_kw.between(0, heat.heater_kw).all()


@pytest.mark.parametrize("seed", range(8))
def test_no_agent_beats_perfect(sites, seed):
    table = dfenv.benchmark(
        [Erratic(), "self-consumption", "economic-mpc:replan_hours=6", "perfect"],
        random_microgrid(sites, seed),
        forecaster="perfect",
    )
    assert table["solver_failures"].sum() == 0
    assert (table["objective_per_day"] >= table["objective_per_day"].iloc[-1] - 1e-4).all()
    assert table["score"].iloc[2] > 0.8


@pytest.mark.parametrize(("period", "peaks_kw"), [("month", 5 + 3), ("day", 5 + 1 + 3)])
def test_the_bill_across_a_months_end_and_a_clock_change(sites, period, peaks_kw):
    """Berlin's clocks go forward on Sunday 31 March 2024, so April begins at 23:00 standard time."""
    table = pd.DataFrame(
        {"load_kw": 1.0},
        pd.date_range("2024-03-19 23:00", "2024-04-01 22:00", freq="h", tz="UTC", name="time"),
    )
    table.loc["2024-03-30 12:00Z"], table.loc["2024-03-31 22:00Z"] = 5, 3
    terms = {
        "demand_charge": 10,
        "demand_period": period,
        "import_price": {"weekday": [0.3] * 24, "weekend": [0.2] * 24},
    }
    overrides = {
        "data.timezone": "Europe/Berlin",
        "tariff": terms,
        "battery.capacity_kwh": 0,
        "heat.heater_kw": 0,
    }
    scenario = microgrid(sites, table, overrides)
    # 47 weekend hours and 25 of weekdays, the last of which is already Tuesday's first, but opens no period.
    bill = 0.2 * (47 + 4) + 0.3 * (25 + 2) + 10 * peaks_kw
    assert 3 * dfenv.evaluate("no-battery", scenario).metrics["total_cost_per_day"] == pytest.approx(bill)
    env = gym.make("dfenv/Feeder-v0", scenario=scenario, split="test")
    steps, observations = play(env, lambda observation: np.zeros(25), seed=0)
    assert -steps.reward.sum() / env.unwrapped.reward_scale == pytest.approx(bill)
    peaks = np.array(observations)[:, env.unwrapped.observation_layout["peak"]].ravel()
    assert list(peaks[[13, 14, 47, 48]]) == pytest.approx([1, 5, 0, 3])


def test_unmet_heat_wear_and_co2_by_hand(sites):
    stores = {"heat.initial_fraction": 0.6, "battery.self_discharge_per_hour": 0, "battery.wear_price": 0.1}
    scenario = microgrid(sites, constant_table().assign(heat_kw=2.0, co2_kg_per_kwh=400.0), stores)
    cold, warm = (dfenv.evaluate(agent, scenario) for agent in (Holds(grid_kw=0, heater_kw=0), "no-battery"))
    needed_kw, usable_kwh = 2 + 0.01 * 0.6 * 27.5, 0.45 * 14 * 0.95
    assert not any("synthetic" in note for note in cold.notes)
    assert cold.metrics["unmet_heat_cost_per_day"] == pytest.approx(2.0 * 24 * needed_kw)
    assert 3 * cold.metrics["wear_cost_per_day"] == pytest.approx(0.1 * usable_kwh)
    assert (warm.metrics["unmet_heat_kwh"], warm.metrics["co2_kg_per_day"]) == pytest.approx(
        (0, 0.4 * 24 * (1 + needed_kw))
    )


def test_the_rule_fills_the_battery_then_the_water_and_then_exports(sites):
    rows = dfenv.evaluate(
        "self-consumption", microgrid(sites, constant_table(1, 4).assign(heat_kw=0.0))
    ).trajectory
    assert rows.iloc[0][["battery_kw", "heater_kw", "grid_kw"]].tolist() == pytest.approx([3, 0, 0])
    assert rows.iloc[3]["heater_kw"] > 2.9
    assert rows.iloc[-1][["energy_kwh", "heat_kwh", "heater_kw"]].tolist() == pytest.approx([14, 27.5, 0.275])


def test_stand_ins_are_labelled_and_a_named_column_must_exist(sites):
    notes = " ".join(Case(microgrid(sites, random_table())).notes)
    assert "hot-water demand is synthetic" in notes
    assert "carbon intensity is synthetic" in notes
    with pytest.raises(dfenv.InputError, match='No file has the column "water"'):
        Case(microgrid(sites, random_table(), {"heat.demand_column": "water"}))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("agent", [Erratic, "perfect"])
def test_the_environment_does_what_the_benchmark_does(sites, seed, agent):
    scenario = random_microgrid(sites, seed)
    env = gym.make("dfenv/Feeder-v0", scenario=scenario, split="test")
    agent = (
        type("Seeded", (Erratic,), {"reset": lambda self, seed: Erratic.reset(self, 0)})
        if agent is Erratic
        else agent
    )
    policy, rows = dfenv.as_policy(agent, env), unscored(agent, scenario)
    steps, _ = play(env, lambda observation: policy.predict(observation)[0], seed=0)
    for key in ("total_cost", "co2_kg"):
        assert steps[key].sum() == pytest.approx(rows[key].sum(), abs=1e-3)


@pytest.mark.parametrize("seed", range(8))
def test_single_vector_differentiable_and_agent_forms_agree(sites, seed):
    torch = pytest.importorskip("torch")
    from dfenv.agents import DifferentiableEnv

    scenario, name = random_microgrid(sites, seed), "dfenv/DayAhead-v0" if seed == 7 else "dfenv/Feeder-v0"
    modes = [
        {},
        {"setpoint": "battery"},
        {"base_agent": Holds(battery_kw=1, max_grid_kw=2, min_heater_kw=1)},
    ][seed % 3 * (seed != 7)]
    arguments = {"scenario": scenario, "split": "test", **modes}
    in_torch, single = DifferentiableEnv(name, 2, torch.float64, **arguments), gym.make(name, **arguments)
    weights = np.random.default_rng(seed).normal(
        0, 0.1, (*single.action_space.shape, *single.observation_space.shape)
    )

    def policy(observation):
        return np.sin(weights @ observation).astype(np.float32)

    in_torch.reset(seed=0)
    observation, over, paid = single.reset(seed=0)[0], False, 0
    while not over:
        action = policy(observation)
        observations, rewards, over = in_torch.step(torch.from_numpy(np.tile(action, (2, 1))))
        observation, reward, *_, info = single.step(action)
        np.testing.assert_allclose(observations[1], observation, atol=1e-5)
        assert rewards[1].item() == pytest.approx(reward, abs=1e-7)
        paid += info["total_cost"]
    assert unscored(dfenv.from_policy(policy, single), scenario)["total_cost"].sum() == pytest.approx(paid)


@pytest.mark.parametrize("algo", ["ppo", "apg"])
def test_a_policy_trains_on_it_as_it_comes(sites, algo):
    pytest.importorskip("stable_baselines3")
    scenario = microgrid(sites, random_table())
    trained = dfenv.train(scenario, algo, steps=2000)
    assert 0 < dfenv.evaluate(trained.agent, scenario).metrics["score"] <= 1
