"""The battery: losses and limits."""

from dfenv.compiled import Record, inlined


@inlined
def stored_change(battery_kw: float, plant: Record) -> float:
    """The kWh that one interval at `battery_kw` adds to the store (Werling, eq. 2.16)."""
    if battery_kw > 0.0:
        return battery_kw * plant.hours * plant.charge_efficiency
    return battery_kw * plant.hours / plant.discharge_efficiency


@inlined
def power_for(change_kwh: float, plant: Record) -> float:
    """The power that adds `change_kwh` to the store in one interval: the inverse of `stored_change`."""
    if change_kwh > 0.0:
        return change_kwh / (plant.hours * plant.charge_efficiency)
    return change_kwh * plant.discharge_efficiency / plant.hours


@inlined
def operate(wanted_kw: float, energy_kwh: float, plant: Record) -> tuple[float, float]:
    """The power nearest to `wanted_kw` that the battery can hold for an interval, and the energy after it.

    Werling, eq. 2.26.
    """
    power_kw = min(max(wanted_kw, -plant.power_kw), plant.power_kw)
    after_kwh = energy_kwh + stored_change(power_kw, plant)
    # Limit the power, not the state: clamping the state would create energy.
    if after_kwh > plant.capacity_kwh:
        return power_for(plant.capacity_kwh - energy_kwh, plant), plant.capacity_kwh
    if after_kwh < 0.0:
        return power_for(-energy_kwh, plant), 0.0
    return power_kw, after_kwh
