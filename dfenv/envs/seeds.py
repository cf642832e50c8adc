"""Keeping copies of an environment that nobody seeded from all drawing the same days."""

import os


class Unseeded:
    """Marks random numbers as made from entropy, in one process and for one object.

    A copy, a pickle or a forked process finds that they are not its own, and makes new ones.
    """

    def __init__(self) -> None:
        self._process: int | None = os.getpid()

    def __getstate__(self) -> dict[str, None]:
        return {"_process": None}

    @property
    def inherited(self) -> bool:
        return self._process != os.getpid()
