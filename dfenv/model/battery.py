"""The battery: losses and limits."""

from dfenv.compiled import Record, inlined

# Sums of max and min stand in for branches, which a processor cannot predict here.


@inlined
def stored_change(battery_kw: float, plant: Record) -> float:
    """The kWh that one interval at `battery_kw` adds to the store (Werling, eq. 2.16)."""
    into, out_of = plant.hours * plant.charge_efficiency, plant.hours / plant.discharge_efficiency
    return max(battery_kw, 0.0) * into + min(battery_kw, 0.0) * out_of


@inlined
def power_for(change_kwh: float, plant: Record) -> float:
    """The power that adds `change_kwh` to the store in one interval: the inverse of `stored_change`."""
    into, out_of = 1 / (plant.hours * plant.charge_efficiency), plant.discharge_efficiency / plant.hours
    return max(change_kwh, 0.0) * into + min(change_kwh, 0.0) * out_of


@inlined
def operate(wanted_kw: float, energy_kwh: float, plant: Record) -> tuple[float, float]:
    """The power nearest to `wanted_kw` that the battery can hold for an interval, and the energy after it.

    Werling, eq. 2.26.
    """
    power_kw = min(max(wanted_kw, -plant.power_kw), plant.power_kw)
    asked_kwh = energy_kwh + stored_change(power_kw, plant)
    after_kwh = min(max(asked_kwh, 0.0), plant.capacity_kwh)
    # The power is limited to match: clamping the state alone would create energy.
    limited_kw = power_for(after_kwh - energy_kwh, plant)
    return power_kw if after_kwh == asked_kwh else limited_kw, after_kwh
