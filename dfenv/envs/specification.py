"""The specification of the environments, as their docstrings and the manual have it."""

from functools import cache
from importlib.resources import files
from inspect import cleandoc
from typing import TypeVar

from dfenv.envs.observation import manual_options, manual_table

Kind = TypeVar("Kind", bound=type)


@cache
def specification() -> str:
    text = files("dfenv.envs").joinpath("specification.md").read_text(encoding="utf-8")
    return text.replace("<!-- observation -->", manual_table()).replace("<!-- features -->", manual_options())


def documented(kind: Kind) -> Kind:
    """Add the specification to an environment's own docstring, so that `help` shows it."""
    kind.__doc__ = f"{cleandoc(kind.__doc__ or '')}\n\n{specification()}"
    return kind
