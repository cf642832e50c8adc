"""The simulation's side of an agent: it asks, checks the answers, and names the agent when one is wrong."""

from collections.abc import Iterable
from pathlib import Path
from traceback import extract_tb
from typing import Any, TypeAlias

import numpy as np

from dfenv import plugins
from dfenv.errors import AgentError, InputError, UnsuitableError, suggest
from dfenv.nesting import shortened
from dfenv.simulation.agent import Agent, Clairvoyant, Future, Setpoint, Setpoints, supersedes
from dfenv.simulation.case import Case
from dfenv.simulation.orders import (
    BY_GRID,
    CURTAIL_BELOW_KW,
    NO_ORDER,
    SETPOINT_KW,
    store_orders,
    tracking_orders,
)
from dfenv.simulation.training import Training
from dfenv.simulation.view import View, covered_slots, steps_to_decision

AgentLike: TypeAlias = Agent | type[Agent] | str


class Controller:
    """An agent with a name."""

    def __init__(self, agent: AgentLike, name: str | None = None) -> None:
        if isinstance(agent, str):
            name, agent = name or agent, plugins.build(agent, "agent", Agent)
        elif isinstance(agent, type) and issubclass(agent, Agent):
            agent = agent()
        if not isinstance(agent, Agent):
            hint = (
                "Wrap a policy in dfenv.from_policy." if hasattr(agent, "predict") or callable(agent) else ""
            )
            raise InputError(
                f"An agent is a name or a dfenv.Agent, not a {type(agent).__name__}. {hint}".strip()
            )
        self.agent = agent
        self.name = name or type(agent).__name__
        self.tracks = self._looks_ahead = False

    def _note_shortcuts(self) -> None:
        """Whether the agent only tracks its schedule, and whether it may give setpoints in advance."""
        agent = self.agent
        self.tracks = supersedes(agent, "only_tracks", "dispatch", "dispatch_ahead") and bool(
            agent.only_tracks
        )
        self._looks_ahead = supersedes(agent, "dispatch_ahead", "dispatch")

    def case_for(self, case: Case) -> Case:
        """The case as this agent runs it."""
        try:
            return case.separate() if self.agent.runs_homes_apart else case
        except UnsuitableError as error:
            raise self._blame(error, "") from error

    def fit(self, training: Training) -> None:
        try:
            self.agent.fit(training)
            self._note_shortcuts()
        except Exception as error:
            raise self._blame(error, "in fit") from error

    def reset(self, future: Future | None, seed: int | None) -> None:
        """Begin an episode; or, with no `future`, go on after a gap."""
        try:
            self.agent.reset(seed)
            if future is not None and isinstance(self.agent, Clairvoyant):
                self.agent.foresee(future)
            self._note_shortcuts()
        except Exception as error:
            raise self._blame(error, "in reset") from error

    def commit(self, view: View) -> np.ndarray:
        """The agent's schedule for each of tomorrow's real intervals."""
        try:
            return _checked_schedule(self.agent.commit(view), view)
        except Exception as error:
            raise self._blame(error, f"in commit at {view.wall_clock:%Y-%m-%d %H:%M}") from error

    def decide(self, view: View) -> np.ndarray:
        """The agent's answer at whichever gate is due, for each interval that it covers."""
        if (gate := view.gate) is None:
            return self.commit(view)
        method = "trade" if gate.market in view.scenario.trades else "offer"
        try:
            answer = getattr(self.agent, method)(view)
            if method == "trade":
                return _checked_powers(answer, len(gate.blocks), "interval of view.gate.span")
            return np.asarray(_checked_powers(answer, gate.blocks[-1] + 1, "block")[gate.blocks])
        except Exception as error:
            raise self._blame(error, f"in {method} at {view.wall_clock:%Y-%m-%d %H:%M}") from error

    def dispatch(self, view: View) -> np.ndarray:
        """The agent's orders, a row each: for the coming interval, or for as many as it knows in advance."""
        try:
            if self.tracks:
                return tracking_orders(steps_to_decision(view), len(view._stored_kwh))
            if self._looks_ahead:
                steps = steps_to_decision(view)
                if (ahead := self.agent.dispatch_ahead(view, steps)) is not None:
                    return _orders_ahead(ahead, steps, view)
            return _order(self.agent.dispatch(view), view)
        except Exception as error:
            raise self._blame(error, f"in dispatch at {view.wall_clock:%Y-%m-%d %H:%M}") from error

    def intended(self, view: View, steps: int) -> np.ndarray | None:
        """Just after `commit`: the orders that it has in mind for `steps` from now; None if unknown."""
        if self.tracks:
            return tracking_orders(steps, len(view._stored_kwh))
        known = supersedes(self.agent, "planned_ahead", "dispatch") and self.agent.planned_ahead(view, steps)
        return _orders_ahead(known, steps, view) if known else None

    def counts(self) -> dict[str, float]:
        try:
            return {str(name): np.asarray(value).item() + 0 for name, value in self.agent.counts().items()}
        except Exception as error:
            raise self._blame(error, "in counts") from error

    def _blame(self, error: Exception, where: str) -> Exception:
        if isinstance(error, UnsuitableError):
            return UnsuitableError(f'Agent "{self.name}" cannot run on this scenario: {error}.')
        if isinstance(error, InputError):
            return InputError(f'Agent "{self.name}", {where}: {error}')
        frame = extract_tb(error.__traceback__)[-1]
        place = f"{Path(frame.filename).name}, line {frame.lineno}"
        return AgentError(f'Agent "{self.name}" raised {type(error).__name__} {where}: {error} ({place}).')


def _order(setpoint: Setpoint, view: View) -> np.ndarray:
    if not isinstance(setpoint, Setpoint):
        raise InputError(f"it returned {setpoint!r}. Return dfenv.Setpoint(grid_kw=…) or (battery_kw=…).")
    by_grid, stores = setpoint.grid_kw is not None, list(view._case.stores)
    order = [float(by_grid), setpoint.grid_kw if by_grid else setpoint.battery_kw, *setpoint.band_kw]
    order.append(
        np.nan if setpoint.curtail_below_kw is None else _levels(setpoint.curtail_below_kw, (), view)
    )
    _check_names(setpoint.stores_kw or (), stores)
    for name in stores:
        order += setpoint.orders.get(name, NO_ORDER)
    return np.array([order])


def _orders_ahead(ahead: Setpoints, steps: int, view: View) -> np.ndarray:
    if not isinstance(ahead, Setpoints) or not (ahead.grid_kw is None or ahead.battery_kw is None):
        raise InputError(
            "dispatch_ahead must return None, or dfenv.Setpoints with grid_kw or battery_kw but not both."
        )
    orders = tracking_orders(steps, len(stores := list(view._case.stores)))
    if ahead.curtail_below_kw is not None:
        orders[:, CURTAIL_BELOW_KW] = _levels(ahead.curtail_below_kw, (steps,), view)
    for by_grid, name in enumerate(("battery_kw", "grid_kw")):
        if (given := getattr(ahead, name)) is not None:
            orders[:, BY_GRID], orders[:, SETPOINT_KW] = by_grid, _powers(name, given, (steps,))
    _check_names(ahead.stores_kw or (), stores)
    for name, given in (ahead.stores_kw or {}).items():
        own = store_orders(orders)[:, stores.index(name)]
        if np.shape(given) == own.shape:
            own[:] = given
            if not ((own[:, 0] <= own[:, -1]) & (own[:, 0] < np.inf) & (own[:, -1] > -np.inf)).all():
                raise InputError(
                    f'the orders for the store "{name}" must each run from a least to a most power.'
                )
        else:
            own[:, 0] = own[:, -1] = _powers(f'orders for the store "{name}"', given, (steps,))
    return orders


def _powers(name: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    powers_kw = np.asarray(given, float)
    if powers_kw.shape != shape or not np.isfinite(powers_kw).all():
        raise InputError(
            f"dispatch_ahead was asked for {shape[0]} steps, so its {name} must be that many finite numbers."
        )
    return powers_kw


def _levels(given: Any, shape: tuple[int, ...], view: View) -> Any:
    if not view.plant["curtails_freely"]:
        raise InputError('it gave curtail_below_kw, which needs a scenario with grid.curtail_pv = "free".')
    if (
        (levels_kw := np.asarray(given)).shape != shape
        or levels_kw.dtype.kind not in "fiu"
        or (not shape and np.isnan(levels_kw))
    ):
        raise InputError(f"curtail_below_kw must be a power in kW for each interval, not {given!r}.")
    return levels_kw


def _check_names(given: Iterable[str], stores: list[str]) -> None:
    for name in given:
        if name not in stores:
            raise InputError(f'it gave an order for the unknown store "{name}". {suggest(str(name), stores)}')


def _checked_powers(answer: Any, count: int, each: str) -> np.ndarray:
    try:
        powers_kw = np.array(answer, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        powers_kw = np.empty(0)
    if powers_kw.shape != (count,) or not np.isfinite(powers_kw).all():
        raise InputError(
            f"it must return {count} finite numbers of kW, one for each {each}, not "
            f"{shortened(repr(answer))}."
        )
    return powers_kw


def _checked_schedule(answer: np.ndarray, view: View) -> np.ndarray:
    steps, real = view.steps_per_day, view.tomorrow.stop - view.tomorrow.start
    try:
        schedule_kw = np.array(answer, dtype=float)
    except (TypeError, ValueError):
        schedule_kw = np.empty(())
    if schedule_kw.shape not in ((steps,), (real,)):
        given = f"shape {schedule_kw.shape}" if schedule_kw.ndim else f"a {type(answer).__name__}"
        given = f"{len(schedule_kw)} values" if schedule_kw.ndim == 1 else given
        raise InputError(
            f"a schedule needs {steps} values, one for each interval of the day, and it gave {given}."
        )
    if not (finite := np.isfinite(schedule_kw)).all():
        entry = finite.argmin()
        raise InputError(
            f"entry {entry} of its schedule is {schedule_kw[entry]}. Return finite numbers of kW."
        )
    return schedule_kw if len(schedule_kw) == real else schedule_kw[covered_slots(view)]
