"""What power costs.

The quadratic terms are c·p²·Δt, where Werling has c·(p·Δt)². The two agree at one hour, and only the
first gives the same bill at every step length.
"""

from dfenv.compiled import Record, inlined


@inlined
def energy_cost(grid_kw: float, interval: Record, plant: Record) -> float:
    """The cost of exchanging `grid_kw` for one interval; negative when it earns (Werling, eq. 2.17)."""
    bought_kw, sold_kw = max(grid_kw, 0.0), -min(grid_kw, 0.0)
    paid = (interval.import_price + plant.import_quadratic * bought_kw) * bought_kw
    earned = (interval.export_price - plant.export_quadratic * sold_kw) * sold_kw
    return (paid - earned) * plant.hours


@inlined
def imbalance_cost(deviation_kw: float, interval: Record, plant: Record) -> float:
    """The fine, before the factor, for missing the schedule by `deviation_kw` (Werling, eq. 4.1)."""
    beyond_kw = max(abs(deviation_kw) - plant.tolerance_kw, 0.0)
    return (interval.imbalance_price * beyond_kw + plant.imbalance_quadratic * deviation_kw**2) * plant.hours


@inlined
def imbalance_energy_cost(deviation_kw: float, interval: Record, plant: Record) -> float:
    """What is paid for drawing more than the schedule, or earned by drawing less."""
    return (
        interval.short_price * max(deviation_kw, 0.0) + interval.long_price * min(deviation_kw, 0.0)
    ) * plant.hours


@inlined
def wear_cost(power_kw: float, wear_price: float, hours: float) -> float:
    """What the battery or a store costs by discharging for `hours`."""
    return wear_price * max(-power_kw, 0.0) * hours
