"""The line to the grid: limits and overload."""

from dfenv.compiled import Record, inlined, where


@inlined
def within_limits(grid_kw: float, interval: Record) -> float:
    """The exchange nearest to `grid_kw` that the line can carry."""
    return min(max(grid_kw, -interval.export_limit_kw), interval.import_limit_kw)


@inlined
def overload(grid_kw: float, interval: Record) -> float:
    """How far `grid_kw` lies beyond a limit of the line, in either direction."""
    excess_kw = abs(grid_kw - within_limits(grid_kw, interval))
    return where(excess_kw > 1e-9, excess_kw, 0.0)  # an exchange held at the limit may round past it
