"""The ways for an agent to be asked less often, which built-in agents and users' share."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import dfenv
from dfenv.baselines import ExpectedCost, NoBattery, PointMPC
from dfenv.plugins import registered
from tests.support import play, unscored, zero


def powers_kw(view, steps):
    return np.sin(
        view.step_of_day % 24 + np.arange(steps)[:steps] - 24 * (view.step_of_day + np.arange(steps) >= 24)
    )


class OneByOne(dfenv.Agent):
    def dispatch(self, view):
        return dfenv.Setpoint(battery_kw=powers_kw(view, 1)[0], stores_kw={"heat": 0.5})


class Ahead(dfenv.Agent):
    def dispatch_ahead(self, view, steps):
        return dfenv.Setpoints(battery_kw=powers_kw(view, steps), stores_kw={"heat": np.full(steps, 0.5)})


def test_setpoints_in_advance_do_what_they_do_one_by_one(sites):
    scenario = sites.random(0, {"heat.heater_kw": 2})
    pd.testing.assert_frame_equal(unscored(Ahead(), scenario), unscored(OneByOne(), scenario))
    envs = [
        gym.make("dfenv/Feeder-v1", scenario=scenario, days=2, base_agent=each) for each in (Ahead, OneByOne)
    ]
    runs = [play(env, lambda seen: np.full(26, np.sin(9 * seen.sum())), seed=0)[0] for env in envs]
    pd.testing.assert_frame_equal(*runs)


@pytest.mark.parametrize("base", [dfenv.Agent, PointMPC, NoBattery, Ahead, ExpectedCost])
def test_a_subclass_that_dispatches_is_asked(sites, base):
    class Own(base):
        def dispatch(self, view):
            return dfenv.Setpoint(battery_kw=0.01)

    agent = Own(dispatch="track") if base is ExpectedCost else Own()
    assert (unscored(agent, sites.random())["battery_kw"] == 0.01).all()
    env = gym.make("dfenv/Intraday-v1", scenario=sites.random(), days=1, base_agent=agent)
    assert (play(env, zero(env))[0]["battery_kw"] == 0.01).all()


def test_an_agent_that_says_it_only_tracks_is_not_asked(sites):
    class Own(dfenv.Agent):
        only_tracks = True

        def dispatch(self, view):
            raise AssertionError

    pd.testing.assert_frame_equal(unscored(Own(), sites.random()), unscored(dfenv.Agent(), sites.random()))


def test_an_agent_adds_notes_of_its_own(sites):
    class Own(dfenv.Agent):
        def caveats(self, site, days):
            return (f"It ran for {len(days)} days.",)

    assert "It ran for 7 days." in dfenv.evaluate(Own(), sites.random()).notes


def test_every_hook_of_an_agent_is_public():
    assert [name for name in vars(dfenv.Agent) if name.startswith("_") and not name.endswith("__")] == []
    assert all(issubclass(point.load(), dfenv.Agent) for point in registered("agent").values())


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([0.0], "must return None, or dfenv.Setpoints"),
        (dfenv.Setpoints(grid_kw=[1.0]), "grid_kw must be that many finite numbers"),
        (dfenv.Setpoints(battery_kw=np.full(12, np.nan)), "battery_kw must be that many finite"),
        (dfenv.Setpoints(stores_kw={"car": np.zeros(12)}), 'unknown store "car"'),
        (dfenv.Setpoints(stores_kw={"heat": np.tile([2.0, 1, 0], (12, 1))}), "from a least to a most"),
    ],
)
def test_wrong_setpoints_are_named(sites, answer, message):
    class Own(dfenv.Agent):
        def dispatch_ahead(self, view, steps):
            return answer

    with pytest.raises(dfenv.InputError, match=message):
        unscored(Own(), sites.random(0, {"heat.heater_kw": 2}))
