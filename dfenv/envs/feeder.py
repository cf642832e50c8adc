"""The dispatchable feeder as a Gymnasium environment."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from dfenv.envs.batch import Batch, Snapshot
from dfenv.envs.interface import Interface
from dfenv.envs.pickling import pickled
from dfenv.envs.population import Population, Ranges, Scenarios
from dfenv.errors import InputError
from dfenv.forecasts.forecaster import Forecaster
from dfenv.plugins import choice
from dfenv.schema.scenario import Scenario
from dfenv.simulation.view import View

_RESTART = np.ones(1, bool)


class EnvState(NamedTuple):
    """What `get_state` gives. It never changes, and can be pickled."""

    batch: Snapshot
    running: bool
    random: Mapping[str, Any]


class FeederEnv(gymnasium.Env):
    """A site with load, PV and a battery commits to tomorrow's grid schedule, and then has to keep it.

    ## Steps

    An episode of D days with N intervals each has D·(N+1) steps. The first commits the schedule of the
    first day; the clock then moves to that day's 00:00. From there each step is one interval, and each
    gate closure but the last day's adds a commit step, which takes no time. Without a day-ahead market
    there are no commit steps. With `time.days = "wall"`, a day on which the clocks change has an hour more
    or less; a schedule's entries for the repeated hour serve twice, and those for the skipped one never.

    ## Action

    N+1 values in [−1, 1]; larger ones are clipped. Entry 0 is the setpoint, read in an interval. The rest
    is tomorrow's schedule, read in a commit step.

    An entry a is an offset of s·a / (1 − (1 − s/r)·|a|) kW from what zero does: commit the forecast and
    track the schedule, or do as `base_agent` would. The scale s is the root mean square of the training
    prosumption. The reach r is the battery's power plus the training peak, and twice that for the setpoint.

    No network outputs an exact zero, and every deviation from a schedule is fined. So with a day-ahead
    market, a setpoint's entry within ±0.1 counts as zero, and the rest of its range is stretched.

    Each further store has one more entry, after the setpoint. At zero, the store follows its rule. Towards 1
    its least power rises to full charging; towards −1 its most falls to full discharging, or to 0.

    ## Observation

    float32, clipped to ±10. Powers are in units of s, and prices in units of the mean training import price
    c. `observation_layout` gives each name's slice.

    | Name | Meaning |
    |---|---|
    | `committing` | 1 if this step commits a schedule |
    | `charge` | stored energy over capacity |
    | `stored`, `headroom` | energy and room, in 12 h × s; in a commit step, as estimated for midnight |
    | `time_left` | hours to the end of the episode over 48, at most 1 |
    | `setpoint` | the setpoint that an action of zero would hold |
    | `capacity`, `power` | log(1 + capacity / (12 h × s)), log(1 + power / s) |
    | `reach` | s / r |
    | `import_limit`, `export_limit` | s / (s + limit), so 0 for none |
    | `imbalance_factor` | log(1 + factor) |
    | `import_quadratic`, `export_quadratic`, `imbalance_quadratic` | log(1 + coefficient × s / c) |
    | `hour_sin`, `hour_cos`, `season_sin`, `season_cos` | the time of day and of year |
    | `weekend`, `weekend_tomorrow` | 1 on a Saturday or Sunday |
    | `current` | this interval's prosumption with `control.observe_current`, else 0 |
    | `last`, `week_mean` | prosumption in the last interval, and over the last seven days |
    | `last_error` | the error of the latest forecast in the last interval |
    | `recent_error` | the mean error of the day-ahead forecast over the last six hours |
    | `power_spread`, `energy_spread` | that error's recent size, by interval and as a mean over a day |
    | `import_price`, `export_price`, `imbalance_price` | in this interval, as known or forecast |
    | `forecast` (N) | the next 24 hours, renewed hourly; in a commit step, tomorrow |
    | `schedule` (N) | the same span, with the forecast where nothing is committed yet; in a commit step, what zero would commit. Only with a day-ahead market |
    | `import_prices`, `export_prices` (N each) | the same span, as known or forecast at the last full hour. Only where they vary |
    | `NAME_stored`, `NAME_ahead` | for each further store, its usable share, and its drain over the next six hours as it was yesterday. These and the next two rows only on an [itemised plant](stores.md#results) |
    | `peak`, `period_left` | the highest import of the demand charge's period so far, and the time left in it over 31 days |
    | `co2`, `co2_ahead` | kg per kWh now, and over the next six hours |
    | `last_long_price`, `last_short_price`, `long_price`, `short_price` | the latest known, and the forecast for this interval. Only where there are such prices |
    | `lowered_now`, `lowered_soon` | 1 if the grid operator has lowered the limit, or has given notice of that. Only where it may |
    | `NAME_…` | what a store's recipe shows, such as a car's `plugged_in`, `days_to_departure` and `slack` |
    | `lowest`, `highest` | today's exchange so far; 0 at midnight. Only where the objective is the bandwidth |

    ## Reward

    Minus the step's cost, times `reward_scale` = 1 / (s × c × 1 h). An interval costs its part of the
    schedule, its imbalance and any overload; a commit step costs nothing. The last step also pays for the
    change in stored energy, so emptying the battery earns nothing. Where the objective is the bandwidth, the
    reward is minus the kW by which the step widened the day's band, times 1 / s.

    `info` has the step's `total_cost` (the bill), `schedule_cost`, `imbalance_cost` (before the factor),
    `overload_cost`, `stored_value` and `widened_kw`, and the latest `schedule_kw`, `grid_kw`, `battery_kw`
    and `energy_kwh`. An itemised plant adds `demand_cost`, `wear_cost` and `shortfall_cost`, which are part of
    the bill, `co2_kg`, and each store's columns. Terms of one's own add theirs. Where the objective is CO₂ or
    one's own, it takes the bill's place in the reward.

    ## Start and end

    An episode starts on a random day of the split, with the scenario's initial charge.
    `reset(options={"day": …, "energy_kwh": …})` chooses them; a day is a date, or a number counted from
    the split's first. The last step terminates. An episode that would pass the split's end, or a day
    with long gaps in its data, stops there.

    ## Arguments

    | Name | Default | Meaning |
    |---|---|---|
    | `scenario` | `"household"` | a name, a path or a `Scenario`; or a list of those, from which each episode draws one |
    | `overrides` | none | scenario keys to change, as in `{"battery.capacity_kwh": 5}` |
    | `randomize`, `variants` | none, 8 | [ranges](#many-sites-and-sizes) from which each episode draws |
    | `split` | `"train"` | or `"validation"`, `"test"` |
    | `days` | 7 for training, else the whole split | the length of an episode |
    | `base_agent` | none | an agent, or its name, from whose decisions the actions are offsets |
    | `action_mode` | `"offset"` | `"absolute"`: an entry is a × r kW |
    | `discrete` | none | a number K: the action is one of K, from the lowest setpoint or schedule to the highest. With an odd K, the middle one is zero. Further stores follow their rules |
    | `setpoint` | `"grid"` | `"battery"`: entry 0 is the battery's power over its limit, and the grid absorbs the load |
    | `observation_mode` | `"flat"` | `"dict"`: one box for each name |
    | `forecaster` | the scenario's | a `Forecaster`, or its name |
    | `render_mode` | none | `"rgb_array"`: yesterday, today and tomorrow |
    """  # noqa: E501

    metadata = {"render_modes": ["rgb_array"], "render_fps": 6}  # noqa: RUF012
    env_id = "dfenv/Feeder-v0"

    def __init__(
        self,
        scenario: Scenarios = "household",
        split: str = "train",
        days: int | None = None,
        forecaster: Forecaster | str | None = None,
        render_mode: str | None = None,
        *,
        overrides: Mapping[str, Any] | None = None,
        randomize: Ranges | None = None,
        variants: int = 8,
        **arguments: Any,
    ) -> None:
        self.render_mode = render_mode and choice("render_mode", render_mode, *self.metadata["render_modes"])
        interface = Interface.of(self.env_id, **arguments)
        population = Population(scenario, randomize, variants, forecaster, overrides)
        self._adopt(population.batch(interface, split, days, 1, bool(render_mode), 1), running=False)

    @classmethod
    def _around(cls, batch: Batch) -> "FeederEnv":
        """An environment that goes on from where a batch of one lane is."""
        env = cls.__new__(cls)
        env._adopt(batch, running=True)
        return env

    def _adopt(self, batch: Batch, running: bool) -> None:
        self.batch, self._running, self._flat = batch, running, batch.interface.observation_mode == "flat"
        self.observation_space, self.action_space = batch.observation_space(), batch.action_space()

    @property
    def scenario(self) -> Scenario:
        """That of the current episode."""
        return self.batch.scenario(0)

    @property
    def observation_layout(self) -> Mapping[str, slice]:
        """Where each named part lies in the flat observation."""
        return dict(self.batch.layout)

    @property
    def reward_scale(self) -> float:
        """The reward for saving one unit of the objective."""
        return self.batch.reward_scale(0)

    @property
    def view(self) -> View:
        """What an `Agent` would know now, in physical units."""
        if not self.batch.state.lanes[0]["episodes"]:
            raise gymnasium.error.ResetNeeded("No episode has begun. Call reset first.")
        return self.batch.view(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        batch, self._running = self.batch, False
        self.np_random.random(out=batch.state.draws[0])
        batch.state.lanes["draws_used"] = 0
        observations = np.empty((1, batch.observation_size), np.float32)
        batch.restart(_RESTART, observations, options)
        self._running = True
        return batch.present(observations[0]), batch.info()

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if not self._running:
            raise gymnasium.error.ResetNeeded("No episode is running. Call reset first.")
        batch = self.batch
        observations, rewards = batch.step(action, ())
        observation = observations[0] if self._flat else batch.present(observations[0])
        if not batch.over[0]:
            return observation, rewards.item(), False, False, batch.info()
        self._running, endless = False, batch.interface.version > 0
        return observation, rewards.item(), not endless, endless, batch.info()

    def get_state(self) -> EnvState:
        """All that later steps and resets depend on, base agents included."""
        return EnvState(self.batch.snapshot(), self._running, self.np_random.bit_generator.state)

    def set_state(self, state: EnvState) -> None:
        """Go back to a state of this environment, or of one that was made with the same arguments."""
        if not isinstance(state, EnvState):
            raise InputError(f"set_state takes what get_state gave, not a {type(state).__name__}.")
        self.batch.restore(state.batch)
        self._running, self.np_random.bit_generator.state = state.running, state.random

    def render(self) -> Any:
        if self.render_mode is None:
            gymnasium.logger.warn(
                'Nothing is drawn without a mode. Pass render_mode="rgb_array" to gym.make.'
            )
            return None
        from dfenv.envs.rendering import render  # matplotlib is slow to load

        return render(self.batch)

    def _pickled(self) -> bytes:
        """Itself inside all its wrappers. A subprocess can be asked for this, but not for its environment."""
        return pickled(self)


class DayAheadEnv(FeederEnv):
    """The policy commits each day's schedule, and an agent dispatches.

    An episode of D days has D steps. Each takes the N schedule entries of `FeederEnv`'s action, and runs
    on to the next gate closure, or to the end. Its reward and `info` sum up those intervals. Observations
    are those of `FeederEnv`'s commit steps.

    The argument `dispatcher` names the agent. By default it is `base_agent`, or else the schedule is tracked.
    """

    env_id = "dfenv/DayAhead-v0"


class IntradayEnv(FeederEnv):
    """An agent commits each day's schedule, and the policy dispatches.

    An episode of D days has D·N steps. Each takes the setpoint entry of `FeederEnv`'s action.
    Observations are those of `FeederEnv`'s intervals.

    The argument `scheduler` names the agent. By default it is `base_agent`; with neither, the forecast
    is committed.
    """

    env_id = "dfenv/Intraday-v0"


class FeederEnvV1(FeederEnv):
    """Version 1 of `FeederEnv`: see docs/environments.md for what differs."""

    env_id = "dfenv/Feeder-v1"


class DayAheadEnvV1(DayAheadEnv):
    """Version 1 of `DayAheadEnv`."""

    env_id = "dfenv/DayAhead-v1"


class IntradayEnvV1(IntradayEnv):
    """Version 1 of `IntradayEnv`."""

    env_id = "dfenv/Intraday-v1"
