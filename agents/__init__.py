"""Reinforcement learning: training, saved policies, and the simulation for other people's tools.

Running a saved policy needs no torch. The two classes here do, and load it on first use.
"""

from typing import TYPE_CHECKING, Any

from dfenv.errors import extra
from dfenv.lazy import on_first_use

if TYPE_CHECKING:
    from dfenv.agents.differentiable import DifferentiableEnv as DifferentiableEnv
    from dfenv.agents.sb3_env import SB3VecEnv as SB3VecEnv

_HOMES = {"DifferentiableEnv": "differentiable", "SB3VecEnv": "sb3_env"}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    with extra("rl", name):
        return on_first_use(__name__, _HOMES)(name)
