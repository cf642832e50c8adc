"""A batch of environments: the compiled state, and the agents in Python that take part in it."""

import copy
import datetime as dt
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from gymnasium import spaces

from dfenv import released
from dfenv.compiled import Record, record, specialised
from dfenv.envs import stepping
from dfenv.envs.interface import Interface
from dfenv.envs.layout import BOUND, ITEMS, extras, itemised, observation_layout, prices_vary
from dfenv.envs.state import RULES, new_state
from dfenv.envs.tables import build_tables
from dfenv.errors import InputError, suggest
from dfenv.model.outcome import OBJECTIVES, TOTAL_COST, reward_weights
from dfenv.plugins import number
from dfenv.schema.scenario import Scenario
from dfenv.simulation.agent import Future
from dfenv.simulation.case import Case
from dfenv.simulation.closed_loop import fit
from dfenv.simulation.controller import AgentLike, Controller
from dfenv.simulation.future import future_of
from dfenv.simulation.trajectory import log_names, named, shown, trajectory
from dfenv.simulation.view import View


class Batch:
    """`lanes` environments over the `days` of `cases`. Every environment is built on one."""

    def __init__(
        self,
        cases: Sequence[Case],
        days: Sequence[range],
        interface: Interface,
        episode_days: int = 0,
        lanes: int = 1,
        logged: int = 1,
        episodes_drawn: int = 1,
        ranges: np.ndarray | None = None,
    ) -> None:
        self.cases, self.days, self.interface = cases, days, interface
        steps = cases[0].steps_per_day
        self.layout = observation_layout(cases[0])
        if any(observation_layout(case) != self.layout for case in cases):
            raise InputError(
                "Sites in one batch need the same step, the same kind of market and plant, "
                "and prices that all vary or are all flat."
            )
        day_ahead = cases[0].scenario.market.day_ahead
        if not (day_ahead or interface.dispatches):
            raise InputError("dfenv/DayAhead-v0 needs a day-ahead market, and market.day_ahead is false.")
        self.observation_size = max(part.stop for part in self.layout.values())
        self.fullest = max(cases, key=lambda case: len(case.stores))
        """A case that has every store."""
        stores, self.own_terms = len(self.fullest.stores), bool(cases[0].own_terms.names)
        if len({(*case.own_terms.names, case.plant["by_co2"]) for case in cases}) > 1:
            raise InputError("Sites in one batch need the same charges and the same objective.")
        self.action_size, self.info_columns = (
            interface.action_size(steps, stores),
            _info_columns(self.fullest),
        )
        self.tables = build_tables(cases, days, episode_days, interface.scaling)
        if self.own_terms:  # they may look back over the whole episode
            logged = (episode_days or max(map(len, days))) * steps + steps // 24
        self.state = new_state(
            lanes,
            steps,
            stores,
            len(log_names(self.fullest)) + released.itemised(cases[0].scenario),
            logged,
            episodes_drawn,
        )
        self._charged = np.zeros((lanes, 2), np.int64)
        """For each lane, the episode and the number of its intervals that own terms have been paid for."""

        scheduler = interface.scheduler if day_ahead else None
        self._scheduler = None if scheduler is None else Crew(scheduler, self)
        self._dispatcher = self._scheduler
        if interface.dispatcher != scheduler:
            self._dispatcher = None if interface.dispatcher is None else Crew(interface.dispatcher, self)
        rules = record(
            RULES,
            steps_per_day=steps,
            days=episode_days,
            commits=interface.commits,
            dispatches=interface.dispatches,
            absolute=interface.action_mode == "absolute",
            by_grid=interface.setpoint == "grid",
            stores_at=self.layout[items[0]].start if (items := itemised(cases[0])) else 0,
            items_at=self.layout[ITEMS[0]].start if items else 0,
            extras_at=self.layout[names[0]].start if (names := extras(cases[0])) else 0,
            weights=reward_weights(cases[0].scenario.objective),
            shows_prices=prices_vary(cases[0]),
            asks_scheduler=self._scheduler is not None,
            asks_dispatcher=self._dispatcher is not None and not self._dispatcher.tracks,
            ranges=np.nan if ranges is None else ranges,
        )
        self._rulebook = np.array([rules])
        self._randomised = not np.isnan(rules["ranges"]).all()
        self._scenarios: dict[int, tuple[int, Scenario]] = {}
        self._no_restarts = np.zeros(lanes, bool)
        self._step: Callable[..., int] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_step": None}

    @property
    def rules(self) -> Record:
        return self._rulebook[0]

    def observation_space(self) -> spaces.Space:
        def box(size: int) -> spaces.Box:
            return spaces.Box(-BOUND, BOUND, (size,), np.float32)

        if self.interface.observation_mode == "dict":
            return spaces.Dict([(name, box(part.stop - part.start)) for name, part in self.layout.items()])
        return box(self.observation_size)

    def action_space(self) -> spaces.Box:
        return spaces.Box(-1.0, 1.0, (self.action_size,), np.float32)

    def present(self, observations: np.ndarray) -> Any:
        """Flat observations in the form of the observation space."""
        if self.interface.observation_mode == "flat":
            return observations
        return {name: observations[..., part] for name, part in self.layout.items()}

    def restart(
        self, flags: np.ndarray, observations: np.ndarray, options: Mapping[str, Any] | None = None
    ) -> None:
        """Begin new episodes in the flagged lanes, and write their observations."""
        if options:
            self._choose(flags, options)
        rewards = np.empty(len(flags))
        if stepping.resume(self.rules, self.tables, self.state, flags, observations, rewards):
            self._serve(observations, rewards)

    def step(self, actions: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Apply `actions`, which must have `shape`. Returns each lane's flat observation and reward."""
        lanes = len(self._no_restarts)
        observations, rewards = np.empty((lanes, self.observation_size), np.float32), np.empty(lanes)
        arguments = (
            self._rulebook,
            self.tables,
            self.state,
            flat_actions(actions, shape),
            observations,
            rewards,
        )
        if self._step is None:
            self._step = specialised(stepping.step, *arguments)
        waiting = self._step(*arguments)
        if waiting == stepping.NOT_FINITE:
            raise not_finite(actions)
        if waiting:
            self._serve(observations, rewards)
        if self.own_terms:
            for index in range(lanes):
                rewards[index] -= self._charge(index) * self.state.lanes[index]["reward_scale"]
        return observations, rewards

    def stores(self, index: int) -> np.ndarray:
        """The records of the stores that the site in lane `index` has."""
        return self.state.stores[index, self.state.stores.shape[1] - len(self.case(index).stores) :]

    def tomorrow_kw(self, index: int) -> np.ndarray:
        """Tomorrow's part of the schedule in lane `index`."""
        episode = self.state.episodes[index]
        return self.state.schedules[index, episode["today"] :][: episode["tomorrow"]]

    def case(self, index: int) -> Case:
        return self.cases[self.state.lanes[index]["site"]]

    def _charge(self, index: int) -> float:
        """Report what own terms ask for the latest step. Returns their part of the objective."""
        state, case, episode = self.state, self.case(index), self.state.episodes[index]
        terms, number, done = (
            case.own_terms,
            state.lanes[index]["episodes"],
            max(episode["now"] - episode["first"], 0),
        )
        paid = self._charged[index, 1] * (self._charged[index, 0] == number)
        self._charged[index] = number, done
        own = slice((stop := len(log_names(self.fullest))) - len(terms.names), stop)
        state.reports[index, own] = 0.0
        if done == paid:
            return 0.0
        log = named(state.log[index, :done], self.fullest)
        billed = terms.added(
            trajectory(case.site, episode["first"] + np.arange(done), log, case.scenario, own=False)
        )
        terms.compare(state.log[index, :paid, own], billed)
        state.log[index, :done, own] = billed[terms.names].to_numpy()
        costs = state.reports[index, own] = state.log[index, paid:done, own].sum(axis=0)
        state.reports[index, TOTAL_COST] += (charged := costs[: len(terms.charges)].sum())
        counted = OBJECTIVES.get(case.scenario.objective)
        return float(costs[-1] if counted is None else charged * ("total_cost" in counted))

    def view(self, index: int) -> View:
        """What an agent would know in lane `index`."""
        state = self.state
        case, plant, episode = self.case(index), state.plants[index].copy(), state.episodes[index]
        return View(
            case, self._scenario(index, case), plant, episode, state.schedules[index], self.stores(index)
        )

    def future(self, index: int) -> Future:
        episode, case = self.state.episodes[index], self.case(index)
        days = range(*case.calendar.days[[episode["first"], episode["stop"]]])
        return future_of(case, [days], self.state.plants[index].copy(), float(episode["first_energy_kwh"]))

    def ask_agent(self, index: int) -> None:
        """Have the scheduler or the dispatcher propose the decision that is due in lane `index`."""
        view, lane = self.view(index), self.state.lanes[index]
        if view.committing and self._scheduler:
            self.tomorrow_kw(index)[:] = self._scheduler.for_lane(index).commit(view)
        elif self._dispatcher:
            lane["by_grid"], lane["setpoint_kw"], lane["band_kw"] = self._dispatcher.for_lane(index).dispatch(
                view, self.stores(index)
            )

    def _serve(self, observations: np.ndarray, rewards: np.ndarray) -> None:
        while True:
            for index in np.flatnonzero(self.state.lanes["waiting"]).tolist():
                self.ask_agent(index)
            if not stepping.resume(
                self.rules, self.tables, self.state, self._no_restarts, observations, rewards
            ):
                return

    def _scenario(self, index: int, case: Case) -> Scenario:
        """The case's scenario, with the values that were drawn for the lane's episode."""
        if not self._randomised:
            return case.scenario
        episode = self.state.lanes[index]["episodes"]
        if self._scenarios.get(index, (0,))[0] != episode:
            plant, scenario = self.state.plants[index], case.scenario
            battery = {name: float(plant[name]) for name in ("capacity_kwh", "power_kw")}
            battery["initial_fraction"] = self.state.episodes[index]["first_energy_kwh"] / (
                battery["capacity_kwh"] or 1
            )
            market = scenario.market.model_copy(update={"imbalance_factor": float(plant["imbalance_factor"])})
            changes = {"battery": scenario.battery.model_copy(update=battery), "market": market}
            self._scenarios[index] = episode, scenario.model_copy(update=changes)
        return self._scenarios[index][1]

    def _choose(self, flags: np.ndarray, options: Mapping[str, Any]) -> None:
        known = ("day", "energy_kwh")
        for key in set(options) - {*known, "options"}:  # Gymnasium's checker passes {"options": 1}
            raise InputError(f'Unknown reset option "{key}". {suggest(key, known)}')
        day, energy_kwh = -1, np.nan
        if options.get("day") is not None:
            days = {
                _day(options["day"], case, days) for case, days in zip(self.cases, self.days, strict=True)
            }
            if len(days) > 1:
                raise InputError("The sites begin on different dates, so one day cannot be chosen for all.")
            day = days.pop()
        if options.get("energy_kwh") is not None:
            largest_kwh = np.fmax(self.rules["ranges"][0, 1], self.tables.plants["capacity_kwh"].max())
            energy_kwh = number("energy_kwh", options["energy_kwh"], 0, largest_kwh)
        self.state.lanes["chosen_day"][flags], self.state.lanes["chosen_energy_kwh"][flags] = day, energy_kwh


class Crew:
    """One agent in every lane of a batch: fitted once for each site, and reset for each episode."""

    def __init__(self, agent: AgentLike, batch: Batch) -> None:
        self._batch = batch
        controller = Controller(agent)
        self._fitted = [
            controller if len(batch.cases) == 1 else copy.deepcopy(controller) for _ in batch.cases
        ]
        for fitted, case in zip(self._fitted, batch.cases, strict=True):
            fit(fitted, case)
        self.tracks = all(fitted.tracks for fitted in self._fitted)
        self._at_work: dict[int, tuple[int, Controller]] = {}

    def for_lane(self, index: int) -> Controller:
        lanes = self._batch.state.lanes
        episode = int(lanes[index]["episodes"])
        if index not in self._at_work or self._at_work[index][0] != episode:
            controller = self._fitted[lanes[index]["site"]]
            controller = controller if len(lanes) == 1 else copy.deepcopy(controller)
            controller.reset(self._batch.future(index), int(lanes[index]["seed"]))
            self._at_work[index] = episode, controller
        return self._at_work[index][1]


def _info_columns(case: Case) -> dict[str, int]:
    """Where a report has each key of `info`. Its last column is zero."""
    names, scenario = log_names(case), case.scenario
    keys = [
        name
        for name in ("stored_value", *shown(names, scenario))
        if name not in ("curtailed_kw", "overload_kw")
    ]
    return released.renamed({name: names.index(name) for name in keys}, -1, scenario)


def flat_actions(actions: Any, shape: tuple[int, ...]) -> Any:
    """`actions` as one row of float32, refused unless they have `shape`."""
    if not (isinstance(actions, np.ndarray) and actions.dtype == np.float32):
        try:
            actions = np.asarray(actions, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"An action is an array of numbers of shape {shape}, not {actions!r}.") from None
        actions = np.where(np.isfinite(actions), np.clip(actions, -1, 1), actions).astype(np.float32)
    if actions.shape != shape:
        raise InputError(f"The action has shape {actions.shape}, and the action space has shape {shape}.")
    return actions.ravel()


def not_finite(actions: Any) -> InputError:
    values = np.asarray(actions, dtype=float)
    place = np.argwhere(~np.isfinite(values))[0].tolist()
    return InputError(
        f"Entry {place} of the action is {values[tuple(place)]}. Give finite numbers from -1 to 1."
    )


def _day(day: Any, case: Case, days: range) -> int:
    """The site's day for a date, or for a number counted from the split's first day."""
    start = case.site.start.date()
    try:
        chosen = (
            days.start + int(day) if isinstance(day, Integral) else (pd.Timestamp(day).date() - start).days
        )
    except (TypeError, ValueError):
        chosen = -1
    if chosen not in days:
        first, last = (start + dt.timedelta(each) for each in (days[0], days[-1]))
        raise InputError(
            f"The day {day!r} is not in this split. Give a date from {first} to {last}, "
            f"or a number from 0 to {len(days) - 1}."
        )
    if case.site.invented[chosen]:
        raise InputError(f"The day {day!r} has long gaps in its data. Choose another.")
    return chosen
