"""The agents in Python that take part in a batch of environments."""

import copy
from collections.abc import Callable, Sequence

from dfenv.compiled import Record
from dfenv.errors import InputError
from dfenv.simulation.agent import Future
from dfenv.simulation.case import Case
from dfenv.simulation.closed_loop import fit
from dfenv.simulation.controller import AgentLike, Controller


class Crew:
    """One agent in every lane: fitted once for each site, and a fresh copy of that for each episode."""

    def __init__(self, agent: AgentLike, cases: Sequence[Case]) -> None:
        controller = Controller(agent)
        try:
            self.fitted = [copy.deepcopy(controller) for _ in cases]
        except TypeError as error:
            raise InputError(
                f'Each environment needs its own copy of the agent "{controller.name}", which cannot be '
                "copied "
                f"({error}). Give it a __deepcopy__ method, or open such things in reset."
            ) from error
        for fitted, case in zip(self.fitted, cases, strict=True):
            fit(fitted, case)
        self.tracks = all(fitted.tracks for fitted in self.fitted)
        self.at_work: dict[int, tuple[int, Controller]] = {}
        """For each lane, the number of its episode and its agent."""

    def for_lane(self, index: int, lane: Record, future: Callable[[int], Future]) -> Controller:
        if self.at_work.get(index, (0,))[0] != lane["episodes"]:
            controller = copy.deepcopy(self.fitted[lane["site"]])
            controller.reset(future(index), int(lane["seed"]))
            self.at_work[index] = int(lane["episodes"]), controller
        return self.at_work[index][1]
