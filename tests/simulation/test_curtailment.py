"""PV that is turned down at will, and a battery that may not charge from the grid."""

import cvxpy as cp
import gymnasium as gym
import numpy as np
import pytest

import dfenv
from dfenv.model.curtailment import curtailment_level
from dfenv.model.tariff import energy_cost, imbalance_cost, imbalance_energy_cost
from tests.support import AGENTS, MARKET, able, intervals, market_table, plant, play, random_table, unscored

PLANT = {
    "tariff": dict.fromkeys(("import_price", "export_price"), 0.05)
    | {"import_quadratic": 0, "export_quadratic": 0},
    "market": {"long_price": 0.05, "short_price": 0.05, "tolerance_kw": 1, "imbalance_price": 0.1}
    | {"imbalance_quadratic": 0, "imbalance_factor": 1},
    "grid.curtail_pv": "free",
    "battery.capacity_kwh": 0,
}


class Fixed(dfenv.Agent):
    def __init__(self, scheduled_kw=-4.0, **setpoint):
        self.scheduled_kw, self.setpoint = scheduled_kw, setpoint

    def commit(self, view):
        return np.full(24, self.scheduled_kw)

    def dispatch(self, view):
        return dfenv.Setpoint(**{"battery_kw": 0.0} | self.setpoint)


@pytest.mark.parametrize(
    ("keys", "level_kw", "grid_kw"),
    [
        ({}, None, -5),  # beyond the band, a kWh earns 0.05 and is fined 0.10
        ({"grid.curtail_pv": True}, None, -5),
        ({"market.imbalance_price": 0.04}, None, -10),
        ({"market.long_price": -0.01}, None, -4),
        ({"market.long_price": -0.01, "market.short_price": -0.01}, None, -3),
        ({"market.long_price": -0.2, "market.short_price": -0.2}, None, 0),
        ({"market.day_ahead": False}, None, -10),
        ({"market.day_ahead": False, "tariff.export_price": -0.01}, None, 0),
        ({"market.day_ahead": False, "tariff.export_quadratic": 0.01}, None, -2.5),
        ({}, -np.inf, -10),
        ({}, -2, -2),
        ({}, np.inf, 2),
        ({"battery.grid_charging": False}, np.inf, 0),
        ({"grid.export_limit_kw": 7}, -np.inf, -7),
        ({"grid.export_limit_kw": 7, "grid.curtail_pv": True}, None, -7),
    ],
)
def test_curtailment_by_hand(sites, keys, level_kw, grid_kw):
    rows = unscored(Fixed(curtail_below_kw=level_kw), sites.constant(PLANT | keys, load_kw=2.0, pv_kw=12.0))
    np.testing.assert_allclose(rows["grid_kw"], grid_kw, atol=1e-8)
    np.testing.assert_allclose(rows["curtailed_kw"], grid_kw + 10, atol=1e-8)


def test_the_rule_finds_the_cheapest_exchange():
    random, grids_kw = np.random.default_rng(0), np.linspace(-20, 0, 401)
    for _ in range(100):
        terms = {name: random.choice([0, 0.02]) for name in ("imbalance_quadratic", "export_quadratic")}
        p = plant(
            curtail_pv=True,
            curtails_freely=True,
            day_ahead=random.random() < 0.8,
            tolerance_kw=random.choice([0, 2]),
            **terms,
        )
        (interval,) = intervals(
            0.0, export_price=random.normal(0, 0.1), imbalance_price=random.uniform(0, 0.1)
        )
        interval["long_price"], interval["short_price"] = np.sort(random.normal(0, 0.2, 2))
        scheduled_kw = random.uniform(-10, 0)
        level_kw = np.clip(curtailment_level(np.nan, scheduled_kw, interval, p), -20, 0)
        costs = [
            2 * imbalance_cost(kw - scheduled_kw, interval, p)
            + imbalance_energy_cost(kw - scheduled_kw, interval, p)
            if p["day_ahead"]
            else energy_cost(kw, interval, p)
            for kw in (level_kw, *grids_kw)
        ]
        assert costs[0] <= min(costs) + 1e-9


def test_the_rule_knows_no_imbalance_price_before_its_time(sites):
    table = market_table().assign(pv_kw=12.0)
    tables = table, table.assign(long=table["long"] - 1, short=table["short"] - 1)
    true, other = (
        unscored(Fixed(), sites.scenario(each, MARKET | {"grid.curtail_pv": True})) for each in tables
    )
    assert true["curtailed_kw"].tolist() == other["curtailed_kw"].tolist()
    assert true["curtailed_kw"].max() > 0


def test_an_order_to_curtail_is_refused_where_that_is_not_allowed(sites):
    with pytest.raises(dfenv.InputError, match='curtail_pv = "free"'):
        unscored(Fixed(curtail_below_kw=0), sites.constant())
    with pytest.raises(dfenv.InputError, match="must be a power in kW"):
        unscored(Fixed(curtail_below_kw="all"), sites.constant(PLANT))
    with pytest.raises(dfenv.InputError, match='curtail_pv = "free"'):
        gym.make("dfenv/Feeder-v1", scenario=sites.random(), curtail=True)


def test_firming_never_pays_to_export_at_prices_that_it_knows():
    keys = {"time.test_start": "2011-01-01", "time.test_end": "2011-01-14", "forecast.prices": "perfect"}
    for agent in ("no-battery", "point-mpc", "expected-cost", "perfect"):
        rows = unscored(agent, dfenv.load_scenario("firming", keys))
        negative = rows[(rows["export_price"] < 0) & (rows["battery_kw"] > -1e-6)]
        assert negative["pv_kw"].max() > 20
        assert negative["grid_kw"].min() > -1e-6, agent


@pytest.mark.parametrize("stores", [{}, {"idle": {"capacity_kwh": 0, "charge_kw": 0}}])
@pytest.mark.parametrize("grid_charging", [True, False])
def test_the_floor_is_that_of_an_independent_programme(sites, stores, grid_charging):
    keys = {
        "tariff": {"import_price": 0.3, "export_price": "spot", "import_quadratic": 0, "export_quadratic": 0}
    }
    keys |= {"market.day_ahead": False, "grid.curtail_pv": True, "data.pv_scale": 4, "time.test_days": 3}
    table = random_table().assign(spot=lambda table: table["spot"].clip(upper=0.3))
    result = dfenv.evaluate(
        "perfect", sites.scenario(table, keys | {"battery.grid_charging": grid_charging, "stores": stores})
    )
    rows = {name: values.to_numpy() for name, values in result.trajectory.items()}
    into_kw, out_kw, cut_kw = cp.Variable((3, 72), nonneg=True)
    grid_kw, energy_kwh = (
        rows["prosumption_kw"] + into_kw - out_kw + cut_kw,
        9.75 + cp.cumsum(0.95 * into_kw - 1.05 * out_kw),
    )
    most_kw = 5 if grid_charging else np.clip(-rows["prosumption_kw"], 0, 5)
    bounds = [into_kw <= most_kw, out_kw <= 5, cut_kw <= rows["pv_kw"], energy_kwh >= 0, energy_kwh <= 19.5]
    bill = rows["export_price"] @ grid_kw + (0.3 - rows["export_price"]) @ cp.pos(grid_kw)
    best = cp.Problem(cp.Minimize(bill / 3), bounds).solve(cp.CLARABEL)
    assert result.metrics["total_cost_per_day"] == pytest.approx(best, abs=1e-5)
    assert result.metrics["curtailed_kwh"] > 1


def test_no_agent_charges_from_the_grid_where_that_is_forbidden(sites):
    keys = MARKET | {"battery.grid_charging": False, "grid.curtail_pv": True, "time.test_days": 2}
    scenario = sites.scenario(market_table(), keys)
    for result in filter(None, (able(agent, scenario) for agent in AGENTS)):
        rows = result.trajectory
        assert rows["grid_kw"][rows["battery_kw"] > 1e-9].to_numpy().max(initial=0) < 1e-9, result.agent
        assert result.metrics["total_cost_per_day"] >= result.metrics["floor_per_day"] - 1e-6


@pytest.mark.parametrize("agent", ["point-mpc", "chance-mpc", "expected-cost", "scenario-mpc"])
def test_planners_schedule_no_charging_that_is_forbidden(sites, agent):
    """Power is cheap at night, and there is no PV."""
    keys = {
        "tariff.import_price": [0.05] * 6 + [0.4] * 18,
        "battery": {"grid_charging": False, "initial_fraction": 0},
    }
    np.testing.assert_allclose(unscored(agent, sites.constant(keys))["schedule_kw"], 1, atol=0.02)


@pytest.mark.parametrize("name", ["dfenv/Feeder-v0", "dfenv/Intraday-v1"])
def test_a_policy_can_curtail_as_any_agent_does(sites, name):
    keys = {
        "grid.curtail_pv": True,
        "time.test_days": 2,
        "market.min_schedule_kw": -5,
        "market.max_schedule_kw": 5,
    }
    scenario = sites.scenario(market_table(), MARKET | keys)
    arguments = {"curtail": True, "action_mode": "offset", "base_agent": None}
    arguments |= {"scheduler": "perfect"} if "Intraday" in name else {}
    env = gym.make(name, scenario=scenario, split="test", **arguments)
    rows, expected = play(env, dfenv.as_policy("perfect", env), seed=0)[0], unscored("perfect", scenario)
    assert rows["total_cost"].sum() == pytest.approx(expected["total_cost"].sum(), abs=1e-3)
    assert expected["curtailed_kw"].max() > 1


def test_the_entry_for_curtailment_by_hand_and_as_an_agent(sites):
    scenario = sites.constant(PLANT, load_kw=2.0, pv_kw=12.0)
    env = gym.make("dfenv/Intraday-v1", scenario=scenario, split="test", curtail=True, scheduler=Fixed())
    assert env.action_space.shape == (2,)
    for entry, grid_kw in ((0, -5), (0.4, -5), (1, 2), (-1, -10)):
        rows = play(env, lambda _, entry=entry: np.array([0, entry]), seed=0)[0]
        np.testing.assert_allclose(rows["grid_kw"], grid_kw, atol=1e-8)
    agent = dfenv.from_policy(lambda _: np.array([0, 1.0]), "dfenv/Intraday-v1", curtail=True)
    np.testing.assert_allclose(unscored(agent, scenario)["grid_kw"], 2)
