"""Scheduling on a point forecast."""

from dfenv.baselines.scheduler import Scheduler


class PointMPC(Scheduler):
    """Commits the schedule that is cheapest if the forecast comes true, and tracks it (Werling, eq. 2.23)."""
