"""Trades and reserves together with every other key."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
import dfenv.agents
from dfenv.agents.network import offsets_as_actions
from dfenv.data.assembly import load_site
from dfenv.envs.population import Population
from tests.drawn import drawn_markets, drawn_table, drawn_with_markets, with_market_prices
from tests.live.replay import assert_same_run, through_operator
from tests.live.test_replays import DAYS, Swayed
from tests.support import ALL_IDS, INVERTER, play, unscored, zero
from tests.test_relations import peak_at

PLAIN = {"stores": {}, "heat.heater_kw": 0} | dict.fromkeys(INVERTER, 0)
"""Quick to plan."""
DAY = pd.Timedelta(days=1)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 6, 9, 11])
def test_nothing_rests_on_a_price_before_it_is_known(sites, seed):
    """All those are altered. A day's result comes just after its gate, and an index with its interval."""
    table, keys = with_market_prices(drawn_table(1)), DAYS | PLAIN | {"market.day_start": "00:00"}
    scenario, other = drawn_with_markets(sites, seed, keys, table), table.copy()
    moment = pd.Timestamp("2021-03-26") + pd.Timedelta(hours=(6, 12, 19, 22)[seed % 4])
    for market in (each for each in scenario.markets.values() if isinstance(each.price, str)):
        if market.gate:
            unknown = moment.normalize() + DAY * (1 + (moment.time() > market.gate))
        else:
            unknown = moment + pd.Timedelta(hours=int(market.lead_minutes >= 60))
        other.loc[unknown:, market.price] *= 1.5
    other.loc[moment + DAY :, "load_kw"] += 1

    def seen(own):
        env = gym.make(
            "dfenv/Feeder-v1", scenario=own, split="test", base_agent="economic-mpc:replan_hours=6"
        )
        times = []
        observations = play(env, lambda _: times.append(env.unwrapped.view.time) or zero(env)(_), seed=0)[1]
        return pd.DataFrame(observations[:-1], times)

    ours, theirs = seen(scenario), seen(drawn_with_markets(sites, seed, keys, other))
    pd.testing.assert_frame_equal(ours[:moment], theirs[:moment], check_exact=True)
    assert not ours.equals(theirs)


@pytest.mark.parametrize("seed", range(15))
def test_hindsight_keeps_its_word_and_is_ahead_of_agents_that_do_not_trade(sites, seed):
    keys = {"market.long_price": 0, "market.short_price": 0, "market.imbalance_factor": 10}
    keys |= {"market.min_schedule_kw": None, "market.max_schedule_kw": None, "market.product_minutes": None}
    keys |= {"tariff.import_price": "spot", "tariff.export_price": "spot", "time.step_minutes": 60}
    keys |= {"tariff.import_quadratic": 0, "tariff.export_quadratic": 0, "market.tolerance_kw": 0}
    keys |= {"grid.import_limit_kw": None, "grid.export_limit_kw": None, "grid.lowered_limit_kw": None}
    scenario = drawn_with_markets(sites, seed, DAYS | keys | (PLAIN if seed % 3 else {}))
    best = dfenv.evaluate("perfect", scenario)
    assert best.trajectory.filter(like="_missing_kw").to_numpy().max(initial=0) < 1e-3
    assert best.trajectory["imbalance_cost"].sum() < 0.02 * best.trajectory["grid_kw"].abs().sum()
    assert any("one gate at a time" in note for note in best.notes)
    for agent in ("no-battery", "point-mpc"):
        assert dfenv.evaluate(agent, scenario).metrics["score"] <= 1


@pytest.mark.parametrize("seed", range(10))
def test_an_operator_decides_what_a_run_does(sites, tmp_path, seed):
    table = with_market_prices(drawn_table(1), seed)
    scenario = drawn_with_markets(sites, seed, DAYS | (PLAIN if seed % 3 else {}), table)
    agent = ("economic-mpc:replan_hours=6", "expected-cost:deviate=false")[seed % 2]
    if seed % 5 == 2:
        env = gym.make("dfenv/Feeder-v1", scenario=scenario)
        agent = dfenv.from_policy(Swayed(env.action_space.shape[0]), env)
    live, _ = through_operator(agent, scenario, path=tmp_path / "saved", restart_every=17, charges=seed % 2)
    assert_same_run(live, dfenv.evaluate(agent, scenario), 1e-4)


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5, 8])
def test_plans_from_gate_to_gate_give_what_a_run_did(sites, tmp_path, seed):
    """Each gate is told only the file that the one before it wrote."""
    keys = PLAIN | {"time.test_start": "2021-03-22", "time.test_days": None, "time.test_end": "2021-03-28"}
    keys |= {"control.observe_current": False, "market.day_start": "00:00"}
    scenario, agent = (
        drawn_with_markets(sites, seed, keys, with_market_prices(drawn_table(1))),
        "economic-mpc:deviate=false",
    )
    run, so_far = unscored(agent, scenario), None
    today, tomorrow = run.loc["2021-03-23"], run.loc["2021-03-24"]
    gates = {None: scenario.market.gate_closure} | {
        name: each.gate for name, each in scenario.markets.items() if each.gate
    }
    for name, gate in sorted(gates.items(), key=lambda pair: pair[1]):
        before = run[run.index < pd.Timestamp.combine(today.index[0].date(), gate)]
        told = today.copy()
        for lead, market in scenario.trades.items():  # later trades of today are not made yet
            if not market.gate:
                later = told.index >= before.index[-1] + pd.Timedelta(
                    minutes=market.lead_minutes + scenario.time.step_minutes
                )
                told.loc[later, "schedule_kw"] -= told.loc[later, f"{lead}_kw"]
                told.loc[later, f"{lead}_kw"] = 0.0
        peak_kw = peak_at(before, scenario, today.index[0])
        made = dfenv.plan(
            agent, scenario, before["energy_kwh"].iloc[-1], told, gate=name, tomorrow=so_far, peak_kw=peak_kw
        )
        made.table.to_csv(so_far := tmp_path / "tomorrow.csv")
    own = [f"{name}_kw" for name in gates if name]
    np.testing.assert_allclose(made.table[own], tomorrow[own], atol=1e-4)
    by_lead = sum(tomorrow[f"{name}_kw"] for name, each in scenario.trades.items() if not each.gate)
    np.testing.assert_allclose(made.schedule_kw, tomorrow["schedule_kw"] - by_lead, atol=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_zero_does_what_the_base_agent_does(sites, seed):
    scenario, agent = (
        drawn_with_markets(sites, seed, DAYS | (PLAIN if seed % 4 else {})),
        "economic-mpc:replan_hours=6",
    )
    env = gym.make(ALL_IDS[seed % len(ALL_IDS)], scenario=scenario, split="test", base_agent=agent)
    rows, run = play(env, zero(env), seed=0)[0], unscored(agent, scenario)
    own = ["total_cost", *(f"{name}_cost" for name in scenario.markets)]
    assert rows[own].sum().tolist() == pytest.approx(run[own].sum().tolist(), abs=1e-6)


@pytest.mark.parametrize("seed", range(12))
def test_a_policy_is_scored_as_it_played_and_its_rewards_add_up(sites, seed):
    scenario = drawn_with_markets(sites, seed, DAYS, with_market_prices(drawn_table(1)))
    arguments = {"markets": list(scenario.markets)[1:]} if seed % 4 == 3 else {}
    env = gym.make(
        f"dfenv/{('Feeder', 'DayAhead')[seed % 2]}-v1", scenario=scenario, split="test", **arguments
    )
    policy = Swayed(env.action_space.shape[0])
    rows, zeros = play(env, policy, seed=0)[0].sum(), play(env, zero(env), seed=0)[0].sum()
    run = unscored(dfenv.from_policy(policy, env), scenario)
    assert run["total_cost"].sum() == pytest.approx(rows["total_cost"], abs=1e-4)
    saved = (zeros - rows)[["total_cost", "overload_cost"]].sum() + (rows - zeros)["stored_value"]
    assert rows["reward"] / env.unwrapped.reward_scale == pytest.approx(saved, abs=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_an_agent_as_a_policy_pays_what_it_pays_in_a_run(sites, seed):
    scenario, agent = drawn_with_markets(sites, seed, DAYS | PLAIN), "economic-mpc:deviate=false"
    env = gym.make("dfenv/DayAhead-v1", scenario=scenario, split="test", action_mode="offset")
    rows = play(env, dfenv.as_policy(agent, env), seed=0)[0]
    assert rows["total_cost"].sum() == pytest.approx(unscored(agent, scenario)["total_cost"].sum(), abs=1e-3)


def in_torch(sites, seed, name, **arguments):
    torch = pytest.importorskip("torch")
    scenario = drawn_with_markets(sites, seed, PLAIN if seed % 4 else {}, with_market_prices(drawn_table(1)))
    arguments |= {"scenario": scenario, "days": 2}
    return (
        torch,
        dfenv.agents.DifferentiableEnv(name, 2, torch.float64, **arguments),
        gym.make(name, **arguments),
    )


@pytest.mark.parametrize("seed", range(15))
def test_the_simulation_in_torch_equals_the_compiled_one(sites, seed):
    name, trader = f"dfenv/{('Feeder', 'DayAhead', 'Intraday')[seed % 3]}-v0", "economic-mpc:deviate=false"
    arguments = {"base_agent": trader} if seed % 4 == 1 else {"markets": []} if seed % 4 == 2 else {}
    arguments |= {"dispatcher": "point-mpc"} if "DayAhead" in name and "base_agent" in arguments else {}
    torch, env, single = in_torch(sites, seed, name, **arguments)
    random, over = np.random.default_rng(seed), False
    np.testing.assert_allclose(env.reset(seed=7)[1], single.reset(seed=8)[0], atol=1e-5)
    while not over:
        actions = random.normal(0, 0.4, (2, *single.action_space.shape)).astype(np.float32)
        observations, rewards, over = env.step(torch.from_numpy(actions))
        observation, reward, terminated, *_ = single.step(actions[1])
        np.testing.assert_allclose(observations[1], observation, atol=1e-5)
        assert (rewards[1].item(), over) == (pytest.approx(reward, abs=1e-6), terminated)


@pytest.mark.parametrize("seed", [1, 2, 3, 9])
def test_its_gradients_agree_with_finite_differences(sites, seed):
    torch, env, _ = in_torch(sites, seed, "dfenv/DayAhead-v0")
    random = torch.Generator().manual_seed(0)
    actions, direction = 0.3 * torch.randn(2, 120, *env.vector.action_space.shape, generator=random).double()

    def totals(step):
        env.reset(seed=0)
        rewards = seen = 0
        for action in actions + step * direction:
            observations, reward, over = env.step(action)
            rewards, seen = rewards + reward.sum(), seen + observations.sum()
            if over:
                return torch.stack([rewards, seen])

    assert torch.autograd.gradcheck(totals, torch.zeros(1).double().requires_grad_(), eps=1e-7, atol=1e-4)


@pytest.mark.parametrize("seed", [0, 1, 3])
def test_a_learner_of_bets_reckons_with_the_true_change_of_the_bill(sites, seed):
    """Without fees, and for a planner whose last schedule does not depend on the ones before."""
    torch = pytest.importorskip("torch")
    from dfenv.agents import speculation, training

    keys = {f"{key}.fee": 0 for key in drawn_markets(seed) if key.startswith("trades.")}
    keys |= PLAIN | {"time.days": "standard", "tariff.demand_charge": 0}
    population = Population(
        drawn_with_markets(sites, seed, keys, with_market_prices(drawn_table(1))), None, 1
    )
    task = training.make_task(
        population, training.choose(population.cases[0], "auto", None, "default"), 1, 0, {}
    )
    env = gym.make(task.env_id, scenario=population.cases[0].scenario, days=2, **task.arguments)
    batch, reckoned = env.unwrapped.batch, []

    def betting(observation):
        gate = {
            name: torch.tensor(np.array(own, float)[None]) for name, own in speculation._gate(batch).items()
        }
        offsets = np.sin(np.arange(batch.action_size) / 5 + len(reckoned))
        costs = [
            speculation._cost(torch.tensor(each), SimpleNamespace(**gate)) for each in (offsets, 0 * offsets)
        ]
        reckoned.append(((costs[0] - costs[1]) / gate["per_day"]).item())
        return offsets_as_actions(offsets, observation, batch.layout, batch.interface)

    own, usual = (play(env, policy, seed=0)[0]["total_cost"].sum() for policy in (betting, zero(env)))
    assert own - usual == pytest.approx(sum(reckoned), abs=1e-4)
    assert abs(own - usual) > 0.01


@pytest.mark.parametrize("seed", [3, 4, 7, 9, 11, 13])
def test_a_reserve_that_pays_nothing_changes_nothing(sites, seed):
    keys = {f"{key}.price": 0 for key in drawn_markets(seed) if key.startswith("reserves.")}
    scenario = drawn_with_markets(sites, seed, DAYS | PLAIN | keys)
    agent = ("economic-mpc", "economic-mpc:deviate=false")[seed % 2]
    own, other = (unscored(agent, each) for each in (scenario, scenario.without_markets(*scenario.reserves)))
    assert own["total_cost"].sum() == pytest.approx(other["total_cost"].sum(), abs=1e-4)


@pytest.mark.parametrize("agent", ["expected-cost", "expected-cost:deviate=false"])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"stores.car": {"kind": "car"}},
        {"stores.house": {"kind": "heat-pump"}},
        {"tariff.demand_charge": 1},
        {"battery.self_discharge_per_hour": 0.005, "battery.minimum_fraction": 0.2},
    ],
)
def test_a_planner_has_the_energy_for_what_it_sold_whatever_the_load_does(agent, keys):
    run = unscored(agent, dfenv.load_scenario("multi-market", {"time.test_days": 4} | keys))
    assert run["fcr_kw"].mean() > 0.5
    assert run["fcr_missing_kw"].sum() < 0.01 * run["fcr_kw"].sum()


def test_synthetic_prices_of_one_market_do_not_depend_on_the_others():
    whole = dfenv.load_scenario("multi-market")
    own, other = (
        load_site(each).prices["intraday_auction"] for each in (whole, whole.without_markets("fcr"))
    )
    np.testing.assert_array_equal(own, other)
