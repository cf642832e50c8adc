"""The battery: losses and limits."""

from math import sqrt

from dfenv.compiled import Record, inlined, where

# Sums of max and min stand in for branches, which a processor cannot predict here.


@inlined
def power_limits(prosumption_kw: float, interval: Record, plant: Record) -> tuple[float, float]:
    """The least and the most power that the battery may have in `interval`."""
    most_kw = min(plant.power_kw, _charge_limit(prosumption_kw, interval, plant))
    return -min(plant.power_kw, interval.discharge_kw), most_kw


@inlined
def allowed(wanted_kw: float, prosumption_kw: float, interval: Record, plant: Record) -> float:
    """The power nearest to `wanted_kw` within the interval's own limits. `operate` keeps to the rating."""
    return min(max(wanted_kw, -interval.discharge_kw), _charge_limit(prosumption_kw, interval, plant))


@inlined
def _charge_limit(prosumption_kw: float, interval: Record, plant: Record) -> float:
    if plant.surplus_only:
        return float(min(interval.charge_kw, max(-prosumption_kw, 0.0)))
    return float(interval.charge_kw)


@inlined
def operate(wanted_kw: float, energy_kwh: float, plant: Record) -> tuple[float, float]:
    """The power nearest to `wanted_kw` that the battery can hold for an interval, and the energy after it.

    Werling, eq. 2.26. Inside its dead band the inverter stays off (Groß, eq. 27). At its minimum, the
    battery draws what it loses by itself.
    """
    power_kw = min(max(wanted_kw, -plant.power_kw), plant.power_kw)
    kept_kwh = energy_kwh * (1.0 - plant.self_discharge)
    asked_kwh = kept_kwh + stored_change(power_kw, plant)
    after_kwh = min(max(asked_kwh, plant.minimum_fraction * plant.capacity_kwh), plant.capacity_kwh)
    # The power is limited to match: clamping the state alone would create energy.
    held_kw = where(after_kwh == asked_kwh, power_kw, power_for(after_kwh - kept_kwh, plant))
    if plant.inverter:
        running = abs(held_kw) >= plant.dead_band * plant.power_kw
        return where(running, held_kw, 0.0), where(running, after_kwh, kept_kwh)
    return held_kw, after_kwh


@inlined
def kwh_per_kw(charging: bool, plant: Record) -> float:
    """What one kW at the cells moves into the store, or out of it, in one interval."""
    return where(charging, plant.hours * plant.charge_efficiency, plant.hours / plant.discharge_efficiency)


@inlined
def stored_change(battery_kw: float, plant: Record) -> float:
    """The kWh that one interval at `battery_kw` adds to the store (Werling, eq. 2.16; Groß, eq. 25)."""
    if plant.inverter:
        return (battery_kw - _inverter_loss(battery_kw, plant)) * kwh_per_kw(battery_kw > 0.0, plant)
    return max(battery_kw, 0.0) * kwh_per_kw(True, plant) + min(battery_kw, 0.0) * kwh_per_kw(False, plant)


@inlined
def power_for(change_kwh: float, plant: Record) -> float:
    """The power that adds `change_kwh` to the store in one interval: the inverse of `stored_change`."""
    into, out_of = 1 / (plant.hours * plant.charge_efficiency), plant.discharge_efficiency / plant.hours
    cells_kw = max(change_kwh, 0.0) * into + min(change_kwh, 0.0) * out_of
    if not plant.inverter:
        return cells_kw
    # The smaller root of |power| ∓ loss = |cells|.
    sign, rated_kw = where(change_kwh > 0.0, 1.0, -1.0), max(plant.power_kw, 1e-30)
    share = max(abs(cells_kw) / rated_kw + sign * plant.fixed_loss, 0.0)
    slope = 1.0 - sign * plant.linear_loss
    root = sqrt(max(slope * slope - 4 * sign * plant.quadratic_loss * share, 0.0))
    return where(change_kwh == 0.0, cells_kw, sign * rated_kw * 2 * share / (slope + root))


@inlined
def _inverter_loss(battery_kw: float, plant: Record) -> float:
    """The kW that the inverter loses at `battery_kw`; nothing when it is off (Groß, eq. 26)."""
    share = abs(battery_kw) / max(plant.power_kw, 1e-30)
    loss = plant.fixed_loss + (plant.linear_loss + plant.quadratic_loss * share) * share
    return where(battery_kw == 0.0, 0.0, plant.power_kw * loss)


@inlined
def lowest_kwh(plant: Record) -> float:
    """The least that the battery ever holds. A dead band lets it leak a little below its minimum."""
    unmended_kwh = stored_change(plant.dead_band * plant.power_kw, plant) if plant.self_discharge else 0.0
    return max(plant.minimum_fraction * plant.capacity_kwh - unmended_kwh, 0.0)
