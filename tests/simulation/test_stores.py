"""Any number of stores: in the kernel, the planner, torch and the environments."""

import gymnasium as gym
import numpy as np
import pytest

import dfenv
from dfenv import Setpoint
from tests.drawn import drawn_scenario, drawn_store
from tests.support import constant_table, play, random_table, random_weather, unscored

HALF = {"capacity_kwh": 9.75, "charge_kw": 2.5, "discharge_kw": 2.5}
HALF |= {"charge_efficiency": 0.95, "discharge_efficiency": 1 / 1.05}
HALVES = {"battery.capacity_kwh": 9.75, "battery.power_kw": 2.5, "stores.spare": HALF}


def with_stores(sites, seed, **keys):
    """0 to 8 stores, beside all else that is drawn."""
    random = np.random.default_rng(seed)
    return drawn_scenario(
        sites, seed, {"stores": {f"s{k}": drawn_store(random) for k in range(seed % 9)}, **keys}
    )


class Erratic(dfenv.Agent):
    def reset(self, seed=None):
        self.random = np.random.default_rng(0)

    def dispatch(self, view):
        random, orders = self.random, {}
        for name in view.stores:
            if count := random.integers(4):
                orders[name] = np.sort(random.normal(0, 3, count))
        power = random.normal(0, 3)
        kinds = [
            {"grid_kw": power},
            {"battery_kw": power},
            {"battery_kw": power, "min_grid_kw": -1, "max_grid_kw": 2},
        ]
        return Setpoint(**random.choice(kinds), stores_kw=orders)


@pytest.mark.parametrize("seed", range(27))
def test_energy_balances_under_any_action(sites, seed):
    scenario = with_stores(sites, seed, **{"heat.heater_kw": 0})
    rows, hours = unscored(Erratic(), scenario), scenario.time.step_minutes / 60
    drawn_kw = sum(rows[f"{name}_kw"] for name in scenario.stores)
    np.testing.assert_allclose(
        rows.grid_kw, rows.prosumption_kw + rows.battery_kw + rows.curtailed_kw + drawn_kw, atol=1e-9
    )
    for name, store in scenario.stores.items():

        def of(key, store=store):
            value = getattr(store, key)
            value = store.capacity_kwh if value is None else value
            return rows[value] if isinstance(value, str) else np.resize(value, 24)[rows.index.hour]

        power, stored, lacking = (rows[f"{name}_{part}"] for part in ("kw", "kwh", "shortfall_kw"))
        flow = np.where(power > 0, power * of("charge_efficiency"), power / of("discharge_efficiency"))
        free = stored.shift() * (1 - of("self_discharge_per_hour") * hours) + (flow - of("drain_kw")) * hours
        np.testing.assert_allclose(stored[1:], np.clip(free, of("min_kwh"), of("max_kwh"))[1:], atol=1e-8)
        np.testing.assert_allclose(lacking[1:] * hours, np.maximum(of("min_kwh") - free, 0)[1:], atol=1e-8)
        assert power.between(-of("discharge_kw") - 1e-12, of("charge_kw") + 1e-12).all()
        assert not ((power < -1e-9) & (lacking > 1e-8)).any()
        assert not ((power > 1e-9) & (free > of("max_kwh") + 1e-8)).any()


@pytest.mark.parametrize("seed", range(9))
def test_the_kernel_pays_what_the_planner_planned(sites, seed):
    """Where nothing pays for waste, the relaxation is exact: so its optimum is the bill."""
    keys = {"objective": "cost", "tariff.import_price": [0.2] * 12 + [0.4] * 12, "tariff.export_price": 0.1}
    keys |= {
        "tariff.export_quadratic": 0,
        "grid.export_limit_kw": None,
        "grid.import_limit_kw": None,
        "battery": {},
    }
    keys |= {"tariff.demand_charge": 0.3, "market.imbalance_factor": 2}
    random = np.random.default_rng(seed)
    stores = {f"s{k}": drawn_store(random) | {"shortfall_price": 5} for k in range(seed)}
    table = random_table(seed).assign(draw=lambda rows: random.normal(0.3, 0.5, len(rows)))
    metrics = dfenv.evaluate("perfect", sites.scenario(table, keys | {"stores": stores})).metrics
    assert metrics["floor_gap_per_day"] == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("seed", range(18))
def test_the_kernel_torch_and_the_benchmark_agree(sites, seed):
    torch = pytest.importorskip("torch")
    from dfenv.agents import DifferentiableEnv

    scenario = with_stores(sites, seed, **{"time.test_end": "2021-03-25"})
    name = "dfenv/DayAhead-v0" if scenario.market.day_ahead and seed % 4 == 3 else "dfenv/Feeder-v0"
    modes = {} if "Day" in name else [{}, {"setpoint": "battery"}, {"base_agent": Erratic}][seed % 3]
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
        assert rewards[1].item() == pytest.approx(reward, abs=1e-6)
        paid += info["total_cost"]
    assert unscored(dfenv.from_policy(policy, single), scenario)["total_cost"].sum() == pytest.approx(paid)


@pytest.mark.parametrize("seed", [1, 2, 5, 10])
def test_an_agent_as_a_policy_gives_its_orders(sites, seed):
    # An order on the edge of a dead band may fall into it when it is rounded to a float32 action.
    scenario = with_stores(sites, seed, **{"battery.dead_band": 0, "battery.inverter_fixed_loss": 0})
    env = gym.make("dfenv/Feeder-v0", scenario=scenario, split="test")
    paid = play(env, dfenv.as_policy("perfect", env), seed=0)[0]["total_cost"].sum()
    assert paid == pytest.approx(unscored("perfect", scenario)["total_cost"].sum(), abs=1e-3)


def test_two_half_batteries_are_as_good_as_one(home109):
    table = dfenv.benchmark(["perfect", "point-mpc"], home109(HALVES, weather=True))
    assert table["total_cost_per_day"][0] == pytest.approx(4.8618, abs=1e-4)
    assert table["total_cost_per_day"][1] < 6.0


@pytest.mark.parametrize("agent", ["point-mpc", "chance-mpc"])
def test_the_planner_schedules_two_halves_as_the_compiled_solver_does_one_battery(sites, agent):
    whole, halves = (dfenv.evaluate(agent, sites.random(0, keys)).trajectory for keys in ({}, HALVES))
    np.testing.assert_allclose(halves["schedule_kw"][:24], whole["schedule_kw"][:24], atol=1e-3)


def test_a_store_without_an_order_charges_just_in_time(sites):
    pump = {"capacity_kwh": 6, "charge_kw": 2, "initial_fraction": 0}
    pump |= {"min_kwh": [0] * 20 + [5] + [0] * 3, "max_kwh": [6] * 21 + [0] * 3}
    result = dfenv.evaluate("no-battery", sites.constant({"stores.pump": pump}))
    assert result.trajectory["pump_kw"][:24].tolist() == [0] * 18 + [1, 2, 2] + [0] * 3
    assert result.metrics["pump_shortfall_kwh"] == 0


def test_limits_of_the_line_vary_by_hour_or_by_column(sites):
    table = constant_table(3.0).assign(cap=lambda rows: np.where(rows.index.hour == 18, 1.0, 5.0))
    for limit in ("cap", table["cap"][:24].tolist()):
        scenario = sites.scenario(table, {"grid.import_limit_kw": limit, "forecast.method": "persistence"})
        idle, planned = (dfenv.evaluate(agent, scenario) for agent in ("no-battery", "point-mpc"))
        assert idle.metrics["overload_cost_per_day"] == pytest.approx(2 * 10)
        assert idle.trajectory["schedule_kw"].iloc[17:20].tolist() == [3, 1, 3]
        assert planned.metrics["overload_kwh"] == pytest.approx(0, abs=1e-6)


def test_a_view_has_the_stores_the_limits_and_the_weather_but_no_later_drain(sites):
    table, seen = random_table().assign(draw=1.0), []
    table.loc["2021-03-22":, "draw"] = 2.0

    class Looks(dfenv.Agent):
        def commit(self, view):
            seen.append((view.stores["tank"], view.weather(2), view.limits(1), view.time))
            return super().commit(view)

    tank, weather = {"capacity_kwh": 8, "charge_kw": 3, "drain_kw": "draw"}, random_weather()
    dfenv.evaluate(
        Looks(), sites.scenario(table, {"stores.tank": tank, "data.weather": sites.write(weather)})
    )
    store, ahead, limits, now = seen[0]
    assert (store.energy_kwh, store.charge_kw, store.capacity_kwh) == (4, 3, 8)
    assert store.ahead(48).drain_kw.tolist() == [1] * 48
    np.testing.assert_allclose(ahead["temperature"], weather["temperature"][now:][:2])
    assert limits.import_limit_kw.tolist() == [np.inf]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"min_kwh": 5, "max_kwh": 4}, r"stores.tank: min_kwh \(5\) is above max_kwh"),
        ({"min_kwh": [0] * 23 + [9]}, r'"tank": min_kwh is above max_kwh at 2021-03-01 23:00'),
        ({"drain_kw": "nowhere"}, 'No file has the column "nowhere"'),
        ({"charge_kws": 1}, 'stores.tank: unknown key "charge_kws". Did you mean "charge_kw"'),
        ({"kind": "boat"}, 'Unknown recipe "boat"'),
        ({"charge_efficiency": 0}, "an efficiency is not above 0"),
        ({"charge_efficiency": 95, "discharge_kw": 1}, "feeds back more than it took"),
    ],
)
def test_a_store_that_cannot_be_is_named(sites, keys, message):
    with pytest.raises(dfenv.InputError, match=message):
        dfenv.evaluate(
            "no-battery", sites.random(0, {"stores.tank": {"capacity_kwh": 8, "charge_kw": 3, **keys}})
        )


def test_an_order_for_an_unknown_store_and_a_name_that_is_taken_are_refused(sites):
    agent = type("Mine", (dfenv.Agent,), {"dispatch": lambda *_: Setpoint(grid_kw=0, stores_kw={"spar": 1})})
    with pytest.raises(dfenv.InputError, match=r'unknown store "spar". Did you mean "spare"'):
        dfenv.evaluate(agent, sites.random(0, HALVES))
    with pytest.raises(dfenv.InputError, match="needs the column grid_kw"):
        sites.random(0, {"stores.grid": HALF})
