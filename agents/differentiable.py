"""The simulation in torch, so that the cost can be back-propagated to the actions."""

from collections import defaultdict
from typing import Any

import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from torch import Tensor

from dfenv.agents.torch_model import Intervals, Plant, amounts, exchange, operate, raise_peak
from dfenv.agents.torch_stores import Stores
from dfenv.envs.interface import SETPOINT_REACH, SMOOTH_DEAD_BAND
from dfenv.envs.layout import BOUND, itemised
from dfenv.envs.observation import ENERGY_HOURS
from dfenv.envs.vector import make_vector
from dfenv.errors import InputError
from dfenv.model import outcome as at

_REDRAWS = 20


class DifferentiableEnv:
    """`num_envs` episodes of one length, in step. It takes the arguments of `gym.make_vec`.

    Observations and rewards are tensors that carry gradients to all earlier actions. What no action can
    change (the episode drawn, forecasts, prices, the calendar) comes from a compiled environment that runs
    alongside. So do a base agent's proposals, which therefore count as constants. In version 1, a reward's
    gradient arrives when a schedule is delivered, though its value is paid when that is committed.
    """

    def __init__(
        self,
        env_id: str = "dfenv/Feeder-v0",
        num_envs: int = 1,
        dtype: torch.dtype = torch.float32,
        **arguments: Any,
    ) -> None:
        self.vector = make_vector(env_id, num_envs, autoreset_mode=AutoresetMode.DISABLED, **arguments)
        self.batch, self.dtype, self.num_envs = self.vector.batch, dtype, num_envs
        self.observation_layout = self.batch.layout
        self._interface, self._steps = self.batch.interface, self.batch.cases[0].steps_per_day
        self._smooth = bool(self.batch.rules["smooth"])
        if self.batch.own_terms:
            raise InputError(
                "Gradients cannot pass through a charge or an objective of your own, which runs in pandas. "
                "So apg cannot learn it: train with --algo ppo."
            )
        if self._interface.observation_mode != "flat" or self._interface.discrete:
            raise InputError(
                "The differentiable environment has flat observations and continuous actions only."
            )
        if self.batch.rules["asks_dispatcher"] and not self._interface.dispatches:
            raise InputError(
                "Gradients cannot pass through a dispatcher. Choose an agent that tracks its schedule."
            )
        if len({case.gate for case in self.batch.cases}) > 1:
            raise InputError("The differentiable environment needs the same gate closure at every site.")

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Tensor:
        """Begin new episodes, and return their observations."""
        observations, _ = self.vector.reset(seed=seed, options=options)
        state = self.batch.state
        for attempt in range(_REDRAWS + 1):
            if not (uneven := self._clocks_change()).any():
                break
            if attempt == _REDRAWS:
                raise InputError(
                    "The differentiable environment needs days of one length. Pass fewer days, or set "
                    'time.days = "standard".'
                )
            observations, _ = self.vector.reset(options={**(options or {}), "reset_mask": uneven})
        first, lengths = state.episodes["first"], state.episodes["stop"] - state.episodes["first"]
        if np.ptp(lengths):
            raise InputError("The differentiable environment needs episodes of one length. Pass days.")
        self._length = int(lengths[0])
        rows = (state.lanes["series_start"] + first)[:, None] + np.arange(-1, self._length)
        series = self.batch.tables.series[rows[:, 1:]]
        last_day = series["period_left"][:, -self._steps : -1]
        last_day[:] = np.maximum(last_day, 2)  # summer time opens no period in the last hour
        self._series = Intervals(*(self._tensor(series[name]) for name in Intervals._fields))
        self._plant = Plant(*(self._tensor(state.plants[name])[:, None] for name in Plant._fields))
        self._scale_kw, self._reach_kw, self._reward_scale = (
            self._tensor(state.lanes[name])[:, None] for name in ("scale_kw", "reach_kw", "reward_scale")
        )
        self._energy_kwh = self._first_energy_kwh = self._tensor(state.episodes["energy_kwh"])[:, None]
        self._stores = (
            Stores(state.stores, self.batch.tables.columns[rows], self._tensor) if state.stores.size else None
        )
        self._peak_kw = torch.zeros_like(self._energy_kwh)
        self._day_ahead = bool(state.plants["day_ahead"][0])
        self._done, self._by_bandwidth = 0, "lowest" in self.observation_layout
        self._today_kw = torch.zeros(self.num_envs, 0, dtype=self.dtype)
        self._schedule_kw = torch.zeros(
            self.num_envs, 0 if self._day_ahead else self._length, dtype=self.dtype
        )
        return self._observe(observations)

    def _clocks_change(self) -> np.ndarray:
        """The lanes with a day of 23 or 25 hours, which would fall out of step."""
        state, days = self.batch.state, self.batch.rules["days"] or len(self.batch.days[0])
        rows = (state.lanes["day_shift"] + state.episodes["day"])[:, None] + np.arange(days + 2)
        lengths = np.diff(self.batch.tables.firsts[np.minimum(rows, len(self.batch.tables.firsts) - 1)])
        return np.asarray((np.abs(np.abs(lengths - self._steps) - self._steps // 24) < 1).any(axis=1))

    def step(self, actions: Tensor) -> tuple[Tensor, Tensor, bool]:
        """The observations, the rewards, and whether the episodes are over."""
        interface, state = self._interface, self.batch.state
        committing, entries = state.episodes["committing"][0], actions.to(self.dtype).clamp(-1, 1)
        proposed_kw = self._tensor(state.schedules[:, self._steps : 2 * self._steps])
        setpoint_kw, by_grid = self._proposed_setpoint(), self._tensor(state.lanes["by_grid"])[:, None] > 0
        band_kw, orders = self._tensor(state.lanes["band_kw"]), self._tensor(state.stores["order"])
        observations, paid, *_ = self.vector.step(actions.detach().numpy())

        if committing:
            tomorrow_kw = self._moved_schedule(proposed_kw, entries[:, -self._steps :])
            day = slice(self._schedule_kw.shape[1], self._schedule_kw.shape[1] + self._steps)
            self._commit(
                tomorrow_kw.clamp(
                    self._series.least_schedule_kw[:, day], self._series.most_schedule_kw[:, day]
                )
            )
        span = slice(self._done, int(state.episodes["now"][0] - state.episodes["first"][0]))
        outcome: dict[int, Any] = defaultdict(float)
        if span.stop > span.start:
            if not interface.dispatches:
                setpoint_kw, by_grid = self._schedule_kw[:, span], torch.ones_like(by_grid)
            elif interface.setpoint == "battery":
                setpoint_kw = entries[:, :1] * self._plant.power_kw
            else:
                setpoint_kw = self._moved_setpoint(setpoint_kw, entries[:, :1])
            if self._stores and interface.dispatches:
                orders = self._stores.moved(
                    span.start,
                    orders,
                    _beyond(entries[:, 1 : 1 + orders.shape[1]], SMOOTH_DEAD_BAND * self._smooth),
                )
            self._run(span, setpoint_kw, by_grid, band_kw, orders, outcome)
        self._done = span.stop
        if over := self._done == self._length:
            gained_kwh = (
                self._energy_kwh - self._first_energy_kwh + (self._stores.gained_kwh if self._stores else 0)
            )
            outcome[at.STORED_VALUE] = self._plant.stored_energy_price * gained_kwh
        outcome[at.TOTAL_COST] = at.bill(outcome, self._plant.imbalance_factor)
        weights = enumerate(self.batch.rules["weights"].tolist(), start=at.FIRST_AMOUNT)
        reward = sum(weight * outcome[column] for column, weight in weights if weight) * self._reward_scale
        if self.batch.rules["twins"]:
            reward = reward - reward.detach() + self._tensor(paid)[:, None]
        return self._observe(observations), reward[:, 0], over

    def _run(
        self,
        span: slice,
        setpoints_kw: Tensor,
        by_grid: Tensor,
        band_kw: Tensor,
        orders: Tensor,
        outcome: dict[int, Any],
    ) -> None:
        """Run the intervals of `span`, and add their amounts to `outcome`."""
        plant, schedule_kw = self._plant, self._schedule_kw[:, span] if self._day_ahead else None
        intervals = Intervals(*(values[:, span] for values in self._series))

        def battery(setpoints_kw: Tensor, others_kw: Tensor) -> Tensor:
            wanted_kw = setpoints_kw - others_kw
            if not by_grid.all():
                wanted_kw = torch.where(
                    by_grid, wanted_kw, setpoints_kw.clamp(*(band_kw - others_kw).split(1, dim=1))
                )
            battery_kw, self._energy_kwh = operate(wanted_kw, self._energy_kwh, plant)
            return battery_kw

        if self._stores is None:
            drawn_kw = battery_kw = battery(setpoints_kw, intervals.prosumption_kw)
        else:
            powers_kw = []
            for step, setpoint_kw in enumerate(setpoints_kw.split(1, dim=1)):
                own_kw = intervals.prosumption_kw[:, step, None]
                left_kw = torch.where(by_grid, setpoint_kw, band_kw) - own_kw
                room_kw = torch.where(by_grid, torch.inf, left_kw[:, 1:] - setpoint_kw.clamp(max=0))
                stores_kw, costs = self._stores.run(
                    span.start + step, left_kw, room_kw, orders, self._energy_kwh, plant
                )
                powers_kw.append(torch.stack([battery(setpoint_kw, own_kw + stores_kw), stores_kw]))
                _add(outcome, costs)
            battery_kw, stores_kw = torch.cat(powers_kw, dim=2)
            drawn_kw = battery_kw + stores_kw
        grid_kw = exchange(drawn_kw, intervals, plant)
        _add(outcome, amounts(grid_kw, battery_kw, schedule_kw, intervals, plant))
        if plant.demand_charge.any():
            risen_kw, peak_kw = raise_peak(grid_kw, self._peak_kw, intervals.period_left)
            outcome[at.DEMAND_COST], self._peak_kw = (
                plant.demand_charge * risen_kw,
                peak_kw * (plant.demand_charge > 0),
            )
        if self._by_bandwidth:
            outcome[at.WIDENED_KW] = self._widen(grid_kw)

    def _widen(self, grid_kw: Tensor) -> Tensor:
        """Add intervals to the day, or the days, and return how much wider their bands have become."""
        before_kw = self._band(self._today_kw)
        days = torch.cat([self._today_kw, grid_kw], dim=1).split(self._steps, dim=1)
        self._today_kw = days[-1][:, : days[-1].shape[1] % self._steps]
        return sum(map(self._band, days), -before_kw)

    def _band(self, grid_kw: Tensor) -> Tensor:
        if not grid_kw.shape[1]:
            return torch.zeros(self.num_envs, 1, dtype=self.dtype)
        return grid_kw.amax(dim=1, keepdim=True) - grid_kw.amin(dim=1, keepdim=True)

    def _commit(self, schedule_kw: Tensor) -> None:
        self._schedule_kw = torch.cat([self._schedule_kw, schedule_kw], dim=1)

    def _proposed_setpoint(self) -> Tensor:
        interface = self._interface
        tracks = interface.setpoint == "grid" and not (
            interface.action_mode == "absolute" and interface.dispatches
        )
        if tracks and not self.batch.rules["asks_dispatcher"]:
            return self._schedule_kw[:, self._done : self._done + 1]
        return self._tensor(self.batch.state.lanes["setpoint_kw"])[:, None]

    def _moved_schedule(self, proposal_kw: Tensor, entries: Tensor) -> Tensor:
        if self._smooth:
            shape_kw = self._tensor(self.batch.state.lanes["shape_kw"])[:, None]
            return proposal_kw + shape_kw * (entries @ self._tensor(self.batch.tables.shapes))
        return self._moved(proposal_kw, entries, self._reach_kw)

    def _moved_setpoint(self, proposal_kw: Tensor, entries: Tensor) -> Tensor:
        entries = _beyond(entries, float(self.batch.rules["dead_band"]))
        if self._smooth:
            return proposal_kw + entries * self._tensor(self.batch.state.lanes["nudge_kw"])[:, None]
        return self._moved(proposal_kw, entries, SETPOINT_REACH * self._reach_kw)

    def _moved(self, proposal_kw: Tensor, entries: Tensor, reach_kw: Tensor) -> Tensor:
        if self._interface.action_mode == "absolute":
            return entries * reach_kw
        return proposal_kw + self._scale_kw * entries / (1 - (1 - self._scale_kw / reach_kw) * entries.abs())

    def _observe(self, observations: np.ndarray) -> Tensor:
        """The compiled observations, with every entry that depends on an action worked out again."""
        state, steps, plant, layout = self.batch.state, self._steps, self._plant, self.observation_layout
        episode, energy_kwh = state.episodes[0], self._energy_kwh
        if self._day_ahead and not self._interface.commits and self._done < self._length:
            has_tomorrow = episode["slot"] >= episode["gate"] and self._length - self._done > steps
            if self._schedule_kw.shape[1] < (self._done // steps + 1 + has_tomorrow) * steps:
                self._commit(self._tensor(state.schedules[:, has_tomorrow * steps :][:, :steps]))
        ahead_kw = self._schedule_kw[:, self._done : self._done + steps]

        powers_kw = {}
        if episode["committing"] and ahead_kw.shape[1]:
            days = state.lanes["day_shift"] + state.episodes["day"]
            forecast_kw = self._tensor(self.batch.tables.gate_forecasts_kw[days, episode["slot"] : steps])
            energy_kwh = operate(ahead_kw - forecast_kw, energy_kwh, plant)[1]
        elif not episode["committing"] and self._done < self._length:
            powers_kw = {
                "setpoint": self._proposed_setpoint(),
                **({"schedule": ahead_kw} if self._day_ahead else {}),
            }
        if self._by_bandwidth and self._today_kw.shape[1]:
            powers_kw["lowest"] = self._today_kw.amin(1, True)
            powers_kw["highest"] = self._today_kw.amax(1, True)
        parts = {
            "charge": self._energy_kwh / plant.capacity_kwh.clamp(min=1e-30),
            "stored": energy_kwh / (ENERGY_HOURS * self._scale_kw),
            "headroom": (plant.capacity_kwh - energy_kwh) / (ENERGY_HOURS * self._scale_kw),
            **{name: values / self._scale_kw for name, values in powers_kw.items()},
        }
        if itemised(self.batch.fullest):
            parts["peak"] = self._peak_kw / self._scale_kw
        if self._stores:
            shares = self._stores.share(self._done).split(1, dim=1)
            parts |= {
                f"{name}_stored": share for name, share in zip(self.batch.fullest.stores, shares, strict=True)
            }
        out = self._tensor(observations)
        for name, values in parts.items():
            out[:, layout[name].start : layout[name].start + values.shape[1]] = values.clamp(-BOUND, BOUND)
        return out

    def _tensor(self, values: np.ndarray) -> Tensor:
        return torch.from_numpy(np.array(values, order="C")).to(self.dtype)


def _beyond(entries: Tensor, dead_band: float) -> Tensor:
    return (entries - entries.clamp(-dead_band, dead_band)) / (1 - dead_band) if dead_band else entries


def _add(outcome: dict[int, Any], amounts: dict[int, Tensor]) -> None:
    for column, values in amounts.items():
        outcome[column] = outcome[column] + values
