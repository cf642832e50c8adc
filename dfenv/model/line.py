"""The line to the grid: limits, curtailment and overload."""

from typing import Any

from dfenv.compiled import Record, inlined, where


@inlined
def within_limits(grid_kw: float, interval: Record) -> float:
    """The exchange nearest to `grid_kw` that the line can carry."""
    return min(max(grid_kw, -interval.export_limit_kw), interval.import_limit_kw)


@inlined
def curtailment(exchange_kw: float, pv_kw: float, interval: Record, plant: Record) -> float:
    """The PV power given up to bring `exchange_kw` back to the export limit, where that is allowed."""
    if not plant.curtail_pv:
        return 0.0
    return max(min(-interval.export_limit_kw - exchange_kw, pv_kw), 0.0)


def visible_pv(prosumption_kw: Any) -> Any:
    """The PV that a forecast of prosumption shows: only what exceeds the load."""
    return 0.5 * (abs(prosumption_kw) - prosumption_kw)


@inlined
def overload(grid_kw: float, interval: Record) -> float:
    """How far `grid_kw` lies beyond a limit of the line, in either direction."""
    excess_kw = abs(grid_kw - within_limits(grid_kw, interval))
    return where(excess_kw > 1e-9, excess_kw, 0.0)  # an exchange held at the limit may round past it
