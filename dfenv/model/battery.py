"""The battery: losses and limits."""

import numpy as np

from dfenv.compiled import Record, inlined

# Sums of max and min stand in for branches, which a processor cannot predict here.


@inlined
def inverter_loss(battery_kw: float, plant: Record) -> float:
    """The kW that the inverter loses at `battery_kw`; nothing when it is off (Groß, eq. 26)."""
    if battery_kw == 0.0:
        return 0.0
    share = abs(battery_kw) / plant.power_kw
    return plant.power_kw * (plant.fixed_loss + (plant.linear_loss + plant.quadratic_loss * share) * share)


@inlined
def stored_change(battery_kw: float, plant: Record) -> float:
    """The kWh that one interval at `battery_kw` adds to the store (Werling, eq. 2.16; Groß, eq. 25)."""
    into, out_of = plant.hours * plant.charge_efficiency, plant.hours / plant.discharge_efficiency
    if plant.inverter:
        return (battery_kw - inverter_loss(battery_kw, plant)) * (into if battery_kw > 0.0 else out_of)
    return max(battery_kw, 0.0) * into + min(battery_kw, 0.0) * out_of


@inlined
def power_for(change_kwh: float, plant: Record) -> float:
    """The power that adds `change_kwh` to the store in one interval: the inverse of `stored_change`."""
    into, out_of = 1 / (plant.hours * plant.charge_efficiency), plant.discharge_efficiency / plant.hours
    cells_kw = max(change_kwh, 0.0) * into + min(change_kwh, 0.0) * out_of
    if not plant.inverter or change_kwh == 0.0 or plant.power_kw == 0.0:
        return cells_kw
    # The smaller root of |power| ∓ loss = |cells|.
    sign = 1.0 if change_kwh > 0.0 else -1.0
    share = max(abs(cells_kw) / plant.power_kw + sign * plant.fixed_loss, 0.0)
    slope = 1.0 - sign * plant.linear_loss
    root = np.sqrt(max(slope * slope - 4 * sign * plant.quadratic_loss * share, 0.0))
    return float(sign * plant.power_kw * 2 * share / (slope + root))


@inlined
def lowest_kwh(plant: Record) -> float:
    """The least that the battery ever holds. A dead band lets it leak a little below its minimum."""
    unmended_kwh = stored_change(plant.dead_band * plant.power_kw, plant) if plant.self_discharge else 0.0
    return max(plant.minimum_fraction * plant.capacity_kwh - unmended_kwh, 0.0)


@inlined
def operate(wanted_kw: float, energy_kwh: float, plant: Record) -> tuple[float, float]:
    """The power nearest to `wanted_kw` that the battery can hold for an interval, and the energy after it.

    Werling, eq. 2.26. Inside its dead band the inverter stays off (Groß, eq. 27). At its minimum, the
    battery draws what it loses by itself.
    """
    power_kw = min(max(wanted_kw, -plant.power_kw), plant.power_kw)
    energy_kwh *= 1.0 - plant.self_discharge
    asked_kwh = energy_kwh + stored_change(power_kw, plant)
    after_kwh = min(max(asked_kwh, plant.minimum_fraction * plant.capacity_kwh), plant.capacity_kwh)
    # The power is limited to match: clamping the state alone would create energy.
    limited_kw = power_for(after_kwh - energy_kwh, plant)
    held_kw = power_kw if after_kwh == asked_kwh else limited_kw
    if plant.inverter and abs(held_kw) < plant.dead_band * plant.power_kw:
        return 0.0, energy_kwh
    return held_kw, after_kwh
