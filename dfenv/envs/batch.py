"""A batch of environments: the compiled state, and the agents in Python that take part in it."""

import copy
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from dfenv import released
from dfenv.compiled import Record, record, specialised
from dfenv.envs import stepping
from dfenv.envs.crew import Crew
from dfenv.envs.interface import Interface
from dfenv.envs.layout import BOUND, ITEMS, extras, itemised, observation_layout, prices_vary
from dfenv.envs.options import chosen_entries, chosen_start, flat_actions, not_finite
from dfenv.envs.state import FACTS, RULES, State, new_state
from dfenv.envs.tables import build_tables
from dfenv.errors import InputError
from dfenv.model.outcome import OBJECTIVES, TOTAL_COST, reward_weights
from dfenv.schema.scenario import Scenario
from dfenv.simulation.agent import Future
from dfenv.simulation.case import Case
from dfenv.simulation.future import future_of
from dfenv.simulation.trajectory import log_names, named, shown, trajectory
from dfenv.simulation.view import View

_FLOAT32 = np.dtype(np.float32)
_NO_ACTIONS = np.empty(0, _FLOAT32)
UNNAMED = "an object"
"""What a space records of an agent that was not given by its name."""


class Snapshot(NamedTuple):
    """All of a batch that changes as it runs."""

    made_for: int
    arrays: tuple[bytes, ...]
    agents: tuple[dict, ...]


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
            raise InputError(f"{interface.env_id} needs a day-ahead market, and market.day_ahead is false.")
        self.observation_size = max(part.stop for part in self.layout.values())
        self.fullest = max(cases, key=lambda case: len(case.stores))
        """A case that has every store."""
        stores, self.own_terms = len(self.fullest.stores), bool(cases[0].own_terms.names)
        if len({(*case.own_terms.names, case.plant["by_co2"]) for case in cases}) > 1:
            raise InputError("Sites in one batch need the same charges and the same objective.")
        self.action_size = interface.action_size(steps, stores)
        self.choices = interface.choices(steps, stores, day_ahead)
        facts, facts_at = FACTS * interface.version, len(log_names(self.fullest))
        self.info_columns = _info_columns(self.fullest) | {
            name: facts_at + at for at, name in enumerate(facts)
        }
        self._info_values = itemgetter(*self.info_columns.values())
        self.tables = build_tables(cases, days, episode_days, interface.scaling)
        if self.own_terms:  # they may look back over the whole episode
            logged = (episode_days or max(map(len, days))) * steps + steps // 24
        twins, width = lanes * interface.version, facts_at + len(facts) + released.itemised(cases[0].scenario)
        self._count, every = lanes, lanes + twins + bool(twins)
        self._hold(new_state(every, steps, stores, width, logged, episodes_drawn))
        self._charged = np.zeros((every, 2), np.int64)
        """For each lane, the episode and the number of its intervals that own terms have been paid for."""

        scheduler, dispatcher = interface.agents(day_ahead)
        self._scheduler = self._dispatcher = None if scheduler is None else Crew(scheduler, cases)
        if dispatcher != scheduler:
            self._dispatcher = None if dispatcher is None else Crew(dispatcher, cases)
        self._commit_waiting = self._scheduler and self._scheduler.fitted[0].agent._in_bulk(cases, days)
        rules = record(
            RULES,
            steps_per_day=steps,
            days=episode_days,
            commits=interface.commits,
            dispatches=interface.dispatches,
            absolute=interface.action_mode == "absolute",
            smooth=interface.action_mode == "smooth",
            dead_band=interface.dead_band(day_ahead),
            endless=interface.version > 0,
            twins=twins,
            reward_hours=interface.reward_hours,
            facts_at=facts_at,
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
        self._asks_dispatcher = bool(rules["asks_dispatcher"])
        self._identity = zlib.crc32(
            repr(
                (
                    interface.env_id,
                    lanes,
                    logged,
                    [case.site.fingerprint for case in cases],
                    days,
                    self.tables.plants.tolist(),
                )
            ).encode()
        )

    def _hold(self, everyone: State) -> None:
        self.everyone = everyone
        self.state = State(*(values[: self._count] for values in everyone))
        """The policy's lanes, without their twins."""
        self.over = self.state.lanes["over"]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("_call", "_first_report")}

    def __setstate__(self, fields: dict[str, Any]) -> None:
        vars(self).update(fields)
        self._hold(self.everyone)

    @property
    def rules(self) -> Record:
        return self._rulebook[0]

    def without_twins(self) -> "Batch":
        """Itself, from now on with the reward of version 0: minus the cost."""
        self.rules["twins"] = 0
        return self

    def observation_space(self) -> spaces.Space:
        def box(size: int) -> spaces.Box:
            return spaces.Box(-BOUND, BOUND, (size,), np.float32)

        if self.interface.observation_mode == "dict":
            return self._signed(
                spaces.Dict([(name, box(part.stop - part.start)) for name, part in self.layout.items()])
            )
        return self._signed(box(self.observation_size))

    def action_space(self) -> spaces.Space:
        box = spaces.Box(-1.0, 1.0, (self.action_size,), np.float32)
        return self._signed(spaces.Discrete(len(self.choices)) if len(self.choices) else box)

    def _signed(self, space: spaces.Space) -> spaces.Space:
        """Libraries save a policy's spaces with it, so they record what it was trained in, as plain data."""
        agents = {name: getattr(self.interface, name) for name in ("scheduler", "dispatcher")}
        names: dict[str, Any] = {
            name: each if isinstance(each, str | None) else UNNAMED for name, each in agents.items()
        }
        vars(space)["dfenv_interface"] = asdict(replace(self.interface, **names, scaling=None))
        return space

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
            largest_kwh = np.fmax(self.rules["ranges"][0, 1], self.tables.plants["capacity_kwh"].max())
            day, energy_kwh = chosen_start(options, self.cases, self.days, largest_kwh)
            self.state.lanes["chosen_day"][flags], self.state.lanes["chosen_energy_kwh"][flags] = (
                day,
                energy_kwh,
            )
        rewards = np.empty(len(flags))
        self.state.lanes["restarting"] = flags
        if self._call(_NO_ACTIONS, observations, rewards):
            self._serve(observations, rewards)

    def entries(self, actions: Any, copies: tuple[int, ...]) -> np.ndarray:
        """One row of float32, from an action for each of `copies`."""
        if self.interface.discrete:
            return chosen_entries(actions, copies, self.choices)
        return flat_actions(actions, (*copies, self.action_size))

    def step(self, actions: Any, copies: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Apply `actions`, as `entries` takes them. Returns each lane's flat observation and reward."""
        count = self._count
        observations, rewards = np.empty((count, self.observation_size), _FLOAT32), np.empty(count)
        waiting = self._call(self.entries(actions, copies), observations, rewards)
        if waiting == stepping.NOT_FINITE:
            raise not_finite(actions)
        if waiting:
            self._serve(observations, rewards)
        if self.own_terms:
            for index in range(count):
                saved = self._charge(index + twins) if (twins := int(self.rules["twins"])) else 0.0
                rewards[index] += (saved - self._charge(index)) * self.state.lanes[index]["reward_scale"]
        return observations, rewards

    @cached_property
    def _call(self) -> Callable[[np.ndarray, np.ndarray, np.ndarray], int]:
        """`stepping.step`, which then takes the entries, the observations and the rewards."""
        own = (self._rulebook, self.tables, self.everyone)
        return partial(
            specialised(stepping.step, *own, _NO_ACTIONS, np.empty((0, 0), np.float32), np.empty(0)), *own
        )

    def observations(self) -> np.ndarray:
        """Each lane's flat observation, made anew."""
        observations = np.empty((self._count, self.observation_size), np.float32)
        stepping.observe_all(self._rulebook, self.tables, self.everyone, observations)
        return observations

    @cached_property
    def _first_report(self) -> memoryview:
        """Which gives Python's floats faster than an array does."""
        return memoryview(self.state.reports[0])

    def info(self, index: int = 0) -> dict[str, Any]:
        report = self.state.reports[index].tolist() if index else self._first_report
        info: dict[str, Any] = self.info_columns.copy()  # so that it need not grow
        info.update(zip(self.info_columns, self._info_values(report)))  # noqa: B905
        return info

    def cut_off(self, flags: np.ndarray) -> None:
        """End the episodes of the flagged lanes where they are."""
        for first in {0, int(self.rules["twins"])}:
            self.everyone.lanes["over"][first : first + self._count] |= flags

    def snapshot(self) -> Snapshot:
        arrays = tuple([values.tobytes() for values in (*self.everyone, self._charged)])
        return Snapshot(self._identity, arrays, tuple([_copied(crew.at_work) for crew in self._crews]))

    def restore(self, snapshot: Snapshot) -> None:
        if snapshot.made_for != self._identity or len(snapshot.agents) != len(self._crews):
            raise InputError("This state is from an environment with another id, scenario or split.")
        for values, content in zip((*self.everyone, self._charged), snapshot.arrays, strict=True):
            if content:
                values.view(np.uint8).data.cast("B")[:] = content
        for crew, at_work in zip(self._crews, snapshot.agents, strict=True):
            crew.at_work = _copied(at_work)
        self._scenarios = {}

    def fork(self) -> "Batch":
        """Another that goes on from here by itself."""
        shared = (self.tables, self.cases, self._commit_waiting, *(crew.fitted for crew in self._crews))
        return copy.deepcopy(self, {id(each): each for each in shared})

    @property
    def _crews(self) -> list[Crew]:
        return [crew for crew in dict.fromkeys((self._scheduler, self._dispatcher)) if crew]

    def stores(self, index: int) -> np.ndarray:
        """The records of the stores that the site in lane `index` has."""
        return self.everyone.stores[index, self.everyone.stores.shape[1] - len(self.case(index).stores) :]

    def tomorrow_kw(self, index: int) -> np.ndarray:
        """Tomorrow's part of the schedule in lane `index`."""
        episode = self.everyone.episodes[index]
        return self.everyone.schedules[index, episode["today"] :][: episode["tomorrow"]]

    def case(self, index: int) -> Case:
        return self.cases[self.everyone.lanes[index]["site"]]

    def _charge(self, index: int) -> float:
        """Report what own terms ask for the latest step. Returns their part of the objective."""
        state, case, episode = self.everyone, self.case(index), self.everyone.episodes[index]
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

    def reward_scale(self, index: int) -> float:
        """The reward for saving one unit of the objective."""
        case = self.case(index)
        scale_kw, _, price = self.interface.scaling or case.scaling
        return 1 / (scale_kw * (1 if case.plant["by_bandwidth"] else price)) / self.interface.reward_hours

    def view(self, index: int) -> View:
        """What an agent would know in lane `index`."""
        state = self.everyone
        case, plant, episode = self.case(index), state.plants[index].copy(), state.episodes[index]
        return View(case, self.scenario(index), plant, episode, state.schedules[index], self.stores(index))

    def future(self, index: int) -> Future:
        episode, case = self.everyone.episodes[index], self.case(index)
        days = range(*case.calendar.days[[episode["first"], episode["stop"]]])
        return future_of(case, [days], self.everyone.plants[index].copy(), float(episode["first_energy_kwh"]))

    def ask_agent(self, index: int) -> None:
        """Have the scheduler or the dispatcher propose the decision that is due in lane `index`."""
        view, lane = self.view(index), self.everyone.lanes[index]
        if view.committing and self._scheduler:
            self.tomorrow_kw(index)[:] = self._scheduler.for_lane(index, lane, self.future).commit(view)
        elif self._dispatcher:
            lane["by_grid"], lane["setpoint_kw"], lane["band_kw"] = self._dispatcher.for_lane(
                index, lane, self.future
            ).dispatch(view, self.stores(index))

    def _serve(self, observations: np.ndarray, rewards: np.ndarray) -> None:
        while True:
            if self._commit_waiting:
                self._commit_waiting(self.everyone, self.tables.series)
            if self._asks_dispatcher or not self._commit_waiting:
                for index in np.flatnonzero(self.everyone.lanes["waiting"]).tolist():
                    self.ask_agent(index)
            if not self._call(_NO_ACTIONS, observations, rewards):
                return

    def scenario(self, index: int) -> Scenario:
        """That of the lane's site, with the values that were drawn for its episode."""
        case = self.case(index)
        if not (self._randomised and self.everyone.lanes[index]["episodes"]):
            return case.scenario
        episode = self.everyone.lanes[index]["episodes"]
        if self._scenarios.get(index, (0,))[0] != episode:
            plant, scenario = self.everyone.plants[index], case.scenario
            battery = {name: float(plant[name]) for name in ("capacity_kwh", "power_kw")}
            battery["initial_fraction"] = self.everyone.episodes[index]["first_energy_kwh"] / (
                battery["capacity_kwh"] or 1
            )
            market = scenario.market.model_copy(update={"imbalance_factor": float(plant["imbalance_factor"])})
            changes = {"battery": scenario.battery.model_copy(update=battery), "market": market}
            self._scenarios[index] = episode, scenario.model_copy(update=changes)
        return self._scenarios[index][1]


def _copied(at_work: dict) -> dict:
    return copy.deepcopy(at_work) if at_work else {}


def _info_columns(case: Case) -> dict[str, int]:
    """Where a report has each key of `info`. Its last column is zero."""
    names, scenario = log_names(case), case.scenario
    keys = [
        name
        for name in ("stored_value", *shown(names, scenario))
        if name not in ("curtailed_kw", "overload_kw")
    ]
    return released.renamed({name: names.index(name) for name in keys}, -1, scenario)
