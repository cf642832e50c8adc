"""Small synthetic sites and random contracts for the tests."""

import math

import gymnasium as gym
import numpy as np
import pandas as pd

import dfenv
from dfenv.compiled import record
from dfenv.model.battery import operate
from dfenv.model.feeder import settle
from dfenv.model.outcome import COLUMNS
from dfenv.model.records import PLANT, unlimited_intervals
from dfenv.plugins import registered
from dfenv.simulation.case import Case
from dfenv.simulation.closed_loop import fit, simulate
from dfenv.simulation.controller import Controller
from dfenv.simulation.trajectory import trajectory

AGENTS = sorted(registered("agent"))
OPTIMISERS = sorted(name for name in AGENTS if not name.startswith(("perfect", "pretrained")))
"""And the rules: all that run on any market, and are not given the future."""
ALL_IDS = [name for name in gym.registry if name.startswith("dfenv/")]
IDS, V1_IDS = ([name for name in ALL_IDS if name.endswith(version)] for version in ("v0", "v1"))
FORECASTERS = sorted(registered("forecaster"))
PLACE = {"latitude": 45.0, "longitude": 0.0}


def random_table(seed=0, days=28, step_minutes=60):
    """Load, PV and a price that is negative at times."""
    random = np.random.default_rng(seed)
    time = pd.date_range(
        "2021-03-01", periods=days * 1440 // step_minutes, freq=f"{step_minutes}min", name="time"
    )
    sun = np.maximum(np.sin((time.hour + time.minute / 60 - 6) * np.pi / 12), 0).to_numpy()
    weather = np.repeat(random.uniform(0.2, 1, days), 1440 // step_minutes)
    columns = {
        "load_kw": random.gamma(2, 0.5, len(time)),
        "pv_kw": 3 * sun * weather,
        "spot": 0.25 - 0.45 * sun * weather + random.normal(0, 0.05, len(time)),
    }
    return pd.DataFrame(columns, time)


def market_table(seed=0, days=28, start="2021-03-01"):
    """The same in UTC, with a long and a short price whose spread over `spot` lasts a few hours."""
    table, random = random_table(seed, days), np.random.default_rng((seed, 16))
    spread = 0.2 * pd.Series(random.normal(size=len(table))).ewm(alpha=0.3).mean().to_numpy()
    apart = random.exponential(0.02, len(table))
    table = table.assign(long=table["spot"] + spread - apart, short=table["spot"] + spread + apart)
    return table.set_axis(pd.date_range(start, periods=len(table), freq="h", tz="UTC", name="time"))


MARKET = {
    "tariff": {"import_price": "spot", "export_price": "spot", "import_quadratic": 0, "export_quadratic": 0},
    "market": {"long_price": "long", "short_price": "short", "prices_published": "13:00"}
    | {"imbalance_price": 0.025, "imbalance_factor": 1, "imbalance_quadratic": 0},
    "data.timezone": "Europe/Berlin",
    "time.days": "wall",
    "forecast.prices": "linear",
}


def random_weather(days=28, step_minutes=60):
    """Synthetic sunshine over `PLACE`, under clouds that change from day to day."""
    sun = random_table(7, days, step_minutes)["pv_kw"] / 3
    return pd.DataFrame(
        {"ghi": 650 * sun, "temperature": 12 + np.random.default_rng(7).normal(0, 3, len(sun))}
    )


def constant_table(load_kw=1.0, pv_kw=0.0, days=8):
    time = pd.date_range("2021-03-01", periods=days * 24, freq="h", name="time")
    return pd.DataFrame({"load_kw": load_kw, "pv_kw": pv_kw}, time)


class SiteFiles:
    """Writes tables to files, and makes scenarios of them."""

    def __init__(self, folder):
        self.folder = folder

    def write(self, table):
        path = self.folder / f"site{len(list(self.folder.glob('site*')))}.csv"
        table.to_csv(path)
        return path

    def scenario(self, table, overrides=None):
        return dfenv.load_scenario("household", {"data.files": self.write(table), **(overrides or {})})

    def constant(self, overrides=None, **table):
        return self.scenario(constant_table(**table), {"forecast.method": "persistence", **(overrides or {})})

    def random(self, seed=0, overrides=None):
        return self.scenario(random_table(seed), overrides)


def random_overrides(seed):
    """A contract with a random choice of the features that make planning hard."""
    random = np.random.default_rng(seed)
    overrides = {
        "time.step_minutes": int(random.choice([15, 30, 60, 60])),
        "data.pv_scale": float(random.choice([1, 5])),
        "battery.capacity_kwh": random.uniform(1, 20),
        "battery.power_kw": random.uniform(1, 6),
        "battery.initial_fraction": random.uniform(),
        "battery.charge_efficiency": random.uniform(0.7, 1),
        "battery.discharge_efficiency": random.uniform(0.7, 1),
        "market.imbalance_factor": float(random.choice([0.5, 2, 10])),
        "market.day_ahead": bool(random.random() < 0.75),
        "market.gate_closure": str(random.choice(["08:00", "12:00", "18:00"])),
        "control.observe_current": bool(random.random() < 0.3),
    }
    if random.random() < 0.5:
        overrides |= {"tariff.import_price": "spot", "tariff.export_price": "spot"}
    if random.random() < 0.5:
        overrides |= {
            "grid.import_limit_kw": random.uniform(1, 4),
            "grid.export_limit_kw": random.uniform(0, 4),
            "grid.curtail_pv": bool(random.random() < 0.6),
        }
    return overrides


INVERTER = {
    "battery.inverter_fixed_loss": 0.00387,
    "battery.inverter_linear_loss": 0.0178,
    "battery.inverter_quadratic_loss": 0.0272,
    "battery.dead_band": 0.05,
}


def plant(**changes):
    """Werling's battery and contract."""
    fields = {
        "hours": 1.0,
        "capacity_kwh": 19.5,
        "power_kw": 5.0,
        "charge_efficiency": 0.95,
        "discharge_efficiency": 1 / 1.05,
        "import_limit_kw": math.inf,
        "export_limit_kw": math.inf,
        "overload_price": 10.0,
        "import_quadratic": 0.05,
        "export_quadratic": 0.05,
        "imbalance_quadratic": 0.05,
        "imbalance_factor": 2.0,
        "day_ahead": True,
    }
    return record(PLANT, **{**fields, **changes})


def intervals(prosumption_kw, import_price=0.3, export_price=0.15, imbalance_price=0.3, pv_kw=None):
    series = unlimited_intervals(np.size(prosumption_kw))
    series["prosumption_kw"] = prosumption_kw
    series["pv_kw"] = np.maximum(-series["prosumption_kw"], 0) if pv_kw is None else pv_kw
    series["import_price"], series["export_price"] = import_price, export_price
    series["imbalance_price"] = imbalance_price
    series["day_left"] = 24 - np.arange(len(series)) % 24
    return series


def play(env, policy, **reset):
    """Run one episode. Returns a table of its infos and rewards, and its observations."""
    observation, _ = env.reset(**reset)
    rows, observations, over = [], [observation], False
    while not over:
        action = policy.predict(observation)[0] if hasattr(policy, "predict") else policy(observation)
        observation, reward, terminated, truncated, info = env.step(action)
        over = terminated or truncated
        rows.append({**info, "reward": reward})
        observations.append(observation)
    return pd.DataFrame(rows), observations


def zero(env):
    return lambda observation: np.zeros(env.action_space.shape, np.float32)


def able(agent, scenario, **options):
    """The agent's result, or None if it says that it cannot run on this scenario."""
    try:
        return dfenv.evaluate(agent, scenario, **options)
    except dfenv.UnsuitableError:
        return None


def unscored(agent, scenario):
    """The agent's trajectory on the test, without the search for a floor that a result needs."""
    case, controller = Case(scenario), Controller(agent)
    fit(controller, case)
    episodes = simulate(controller, case, case.splits.test, 0)
    return trajectory(case.site, episodes.intervals, episodes.log, case.scenario)


def settled(wanted_kw, schedule_kw, energy_kwh, interval, p):
    """The outcome of one interval by name, within the limits of the plant `p`."""
    interval, row = interval.copy(), np.zeros(len(COLUMNS))
    interval["import_limit_kw"], interval["export_limit_kw"] = p["import_limit_kw"], p["export_limit_kw"]
    battery_kw, left_kwh = operate(wanted_kw, energy_kwh, p)
    settle(battery_kw, interval["prosumption_kw"], -p["export_limit_kw"], schedule_kw, 0.0, interval, p, row)
    return dict(zip(COLUMNS, row, strict=True)) | {"energy_kwh": left_kwh}


def spied(scenario, read, **options):
    """What `read` makes of the view before each interval of the test, by its time. The battery idles."""
    seen = {}

    class Spy(dfenv.Agent):
        def dispatch(self, view):
            seen[view.time] = read(view)
            return dfenv.Setpoint(battery_kw=0.0)

    case, controller = Case(scenario, **options), Controller(Spy())
    fit(controller, case)
    simulate(controller, case, case.splits.test, 0)
    return seen
