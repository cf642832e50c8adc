"""The simulation's side of an agent: it asks, checks the answers, and names the agent when one is wrong."""

from pathlib import Path
from traceback import extract_tb
from typing import TypeAlias

import numpy as np

from dfenv import plugins
from dfenv.compiled import inlined
from dfenv.errors import AgentError, InputError, UnsuitableError, suggest
from dfenv.model.store import NO_ORDER
from dfenv.simulation.agent import Agent, Clairvoyant, Future, OpenLoopAgent, Setpoint, keeps
from dfenv.simulation.case import Case
from dfenv.simulation.training import Training
from dfenv.simulation.view import View, tomorrows_slots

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

    @property
    def tracks(self) -> bool:
        """Whether the agent keeps the default dispatch, or has one that comes to the same."""
        return keeps(self.agent, Agent.dispatch) or getattr(self.agent, "_only_tracks", False)

    @property
    def open_loop(self) -> OpenLoopAgent | None:
        """The agent, if its setpoints can be had in advance."""
        agent = self.agent
        return agent if isinstance(agent, OpenLoopAgent) and keeps(agent, OpenLoopAgent.dispatch) else None

    def case_for(self, case: Case) -> Case:
        """The case as this agent runs it."""
        try:
            return case.separate() if self.agent._runs_homes_apart else case
        except UnsuitableError as error:
            raise self._blame(error, "") from error

    def fit(self, training: Training) -> None:
        try:
            self.agent.fit(training)
        except Exception as error:
            raise self._blame(error, "in fit") from error

    def reset(self, future: Future | None, seed: int | None) -> None:
        """Begin an episode; or, with no `future`, go on after a gap."""
        try:
            self.agent.reset(seed)
            if future is not None and isinstance(self.agent, Clairvoyant):
                self.agent.foresee(future)
        except Exception as error:
            raise self._blame(error, "in reset") from error

    def commit(self, view: View) -> np.ndarray:
        """The agent's schedule for each of tomorrow's real intervals."""
        try:
            return _checked_schedule(self.agent.commit(view), view)
        except Exception as error:
            raise self._blame(error, f"in commit at {view.time:%Y-%m-%d %H:%M}") from error

    def dispatch(self, view: View, stores: np.ndarray) -> tuple[bool, float, tuple[float, ...]]:
        """Whether the agent sets the grid rather than the battery, the power, and the band of exchange.

        Its orders go into the records `stores`.
        """
        try:
            setpoint = self.agent.dispatch(view)
            if not isinstance(setpoint, Setpoint):
                raise InputError(
                    f"it returned {setpoint!r}. Return dfenv.Setpoint(grid_kw=…) or (battery_kw=…)."
                )
            if setpoint.orders or len(stores):
                _give_orders(setpoint, list(view.scenario.recipes), stores)
        except Exception as error:
            raise self._blame(error, f"in dispatch at {view.time:%Y-%m-%d %H:%M}") from error
        if setpoint.grid_kw is not None:
            return True, setpoint.grid_kw, setpoint.band_kw
        return False, setpoint.battery_kw or 0.0, setpoint.band_kw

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


def _give_orders(setpoint: Setpoint, names: list[str], stores: np.ndarray) -> None:
    for name in (name for name in setpoint.stores_kw or () if name not in names):
        raise InputError(f'it gave an order for the unknown store "{name}". {suggest(str(name), names)}')
    if names:
        stores["order"] = [setpoint.orders.get(name, NO_ORDER) for name in names]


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
    if (entry := first_not_finite(schedule_kw)) >= 0:
        raise InputError(
            f"entry {entry} of its schedule is {schedule_kw[entry]}. Return finite numbers of kW."
        )
    return schedule_kw if len(schedule_kw) == real else schedule_kw[tomorrows_slots(view)]


@inlined
def first_not_finite(values: np.ndarray) -> int:
    """The index of the first NaN or infinity in `values`, or -1."""
    for index in range(len(values)):
        if not np.isfinite(values[index]):
            return index
    return -1
