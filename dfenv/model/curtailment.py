"""Turning PV down. It gives way wherever the exchange would fall below a level, for as long as it lasts."""

from math import inf, isnan, nan
from typing import Any

from dfenv.compiled import Record, inlined, where


def visible_pv(prosumption_kw: Any) -> Any:
    """The PV that a forecast of prosumption shows: only what exceeds the load."""
    return 0.5 * (abs(prosumption_kw) - prosumption_kw)


@inlined
def curtailment(exchange_kw: float, pv_kw: float, level_kw: float, plant: Record) -> float:
    """The PV power that is given up to raise `exchange_kw` to `level_kw`."""
    if not plant.curtail_pv:
        return 0.0
    return max(min(level_kw - exchange_kw, pv_kw), 0.0)


@inlined
def curtailment_level(ordered_kw: float, schedule_kw: float, interval: Record, plant: Record) -> float:
    """The export limit; or above it, where curtailing is free, the level that is ordered.

    NaN orders the rule: curtail whatever it would cost to export.
    """
    if not plant.curtail_pv:
        return -inf
    if not plant.curtails_freely:
        return float(-interval.export_limit_kw)
    if plant.day_ahead:
        ruled_kw = _cheapest_off_schedule(schedule_kw, interval, plant)
    else:
        ruled_kw = _cheapest_export(interval, plant)
    level_kw = where(isnan(ordered_kw), ruled_kw, ordered_kw)
    if plant.surplus_only:  # or the grid would charge the battery in the PV's place
        level_kw = min(level_kw, 0.0)
    return max(level_kw, -interval.export_limit_kw)


@inlined
def planned_level(schedule_kw: float, interval: Record, plant: Record) -> float:
    """The level of the rule; or, for NaN, that to which a schedule that is still open would be cut."""
    ordered_kw = _cheapest_export(interval, plant) if isnan(schedule_kw) else nan
    return curtailment_level(ordered_kw, schedule_kw, interval, plant)


@inlined
def level_moves(level_kw: float, schedule_kw: float, interval: Record) -> bool:
    """Whether the rule's level moves with the schedule, and is not held at the export limit or at zero."""
    return bool(level_kw > -interval.export_limit_kw and (level_kw != 0.0 or schedule_kw == 0.0))


@inlined
def _cheapest_export(interval: Record, plant: Record) -> float:
    """The exchange at which exporting earns most on the tariff."""
    return min(_lowest_at(interval.export_price, plant.export_quadratic), 0.0)


@inlined
def _cheapest_off_schedule(schedule_kw: float, interval: Record, plant: Record) -> float:
    """The exchange that costs least beside a schedule, short of importing more than that.

    The cost has four stretches: a surplus and a shortage, each within the tolerance band and beyond it.
    Prices that are not known yet are taken to be the day-ahead price, and the usual fine.
    """
    long = where(plant.settles_late, interval.export_price, interval.long_price)
    short = where(plant.settles_late, interval.export_price, interval.short_price)
    fine = plant.imbalance_factor * where(plant.fines_late, plant.usual_fine, interval.imbalance_price)
    band_kw, quadratic = plant.tolerance_kw, plant.imbalance_factor * plant.imbalance_quadratic
    surplus_kw = min(_lowest_at(long - fine, quadratic) + band_kw, 0.0)
    surplus_kw = surplus_kw + min(max(_lowest_at(long, quadratic), -band_kw), 0.0)
    shortage_kw = min(max(_lowest_at(short, quadratic), 0.0), band_kw)
    shortage_kw = shortage_kw + max(_lowest_at(short + fine, quadratic) - band_kw, 0.0)
    return min(schedule_kw + surplus_kw + shortage_kw, max(schedule_kw, 0.0))


@inlined
def _lowest_at(price: float, quadratic: float) -> float:
    """Where price·x + quadratic·x² is least. Where it is flat, far to the left: that curtails nothing."""
    return -(price + 1e-12) / max(2 * quadratic, 1e-24)
