"""What power costs.

The quadratic terms are c·p²·Δt, where Werling has c·(p·Δt)². The two agree at one hour, and only the
first gives the same bill at every step length.
"""

from dfenv.compiled import Record, inlined


@inlined
def energy_cost(grid_kw: float, interval: Record, plant: Record) -> float:
    """The cost of exchanging `grid_kw` for one interval; negative when it earns (Werling, eq. 2.17)."""
    bought_kw, sold_kw = max(grid_kw, 0.0), max(-grid_kw, 0.0)
    paid = (interval.import_price + plant.import_quadratic * bought_kw) * bought_kw
    earned = (interval.export_price - plant.export_quadratic * sold_kw) * sold_kw
    return (paid - earned) * plant.hours


@inlined
def imbalance_cost(deviation_kw: float, interval: Record, plant: Record) -> float:
    """The cost, before the factor, of missing the schedule by `deviation_kw` (Werling, eq. 4.1)."""
    size_kw = abs(deviation_kw)
    return (interval.imbalance_price + plant.imbalance_quadratic * size_kw) * size_kw * plant.hours
