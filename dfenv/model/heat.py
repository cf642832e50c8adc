"""Power-to-heat and the hot-water store (Houben, 3.2.3.1). The store's flow is positive when it fills."""

from dfenv.compiled import Record, inlined


@inlined
def flow_range(heat_kwh: float, plant: Record) -> tuple[float, float]:
    """The least and the most that can flow into the store in one interval, within its rates and bounds."""
    kept_kwh = heat_kwh * (1.0 - plant.heat_loss)
    least_kw = max(_flow_for(plant.heat_minimum_kwh - kept_kwh, plant), -plant.heat_discharge_kw)
    return least_kw, min(_flow_for(plant.heat_capacity_kwh - kept_kwh, plant), plant.heat_charge_kw)


@inlined
def heater_range(heat_kwh: float, demand_kw: float, plant: Record) -> tuple[float, float]:
    """The heater's power that just meets the demand, and the most whose heat has somewhere to go."""
    least_kw, most_kw = flow_range(heat_kwh, plant)
    needed_kw = max(demand_kw + least_kw, 0.0) / plant.heater_efficiency
    return needed_kw, min((demand_kw + most_kw) / plant.heater_efficiency, plant.heater_kw)


@inlined
def supply(heater_kw: float, heat_kwh: float, demand_kw: float, plant: Record) -> tuple[float, float]:
    """The heat stored after one interval, and the kW that were lacking.

    The store never falls below its minimum: what would take it there counts as unmet.
    """
    offered_kw = plant.heater_efficiency * heater_kw - demand_kw
    flow_kw = max(offered_kw, flow_range(heat_kwh, plant)[0])
    stored_kw = (
        max(flow_kw, 0.0) * plant.heat_charge_efficiency + min(flow_kw, 0.0) / plant.heat_discharge_efficiency
    )
    unmet_kw = flow_kw - offered_kw
    return heat_kwh * (1.0 - plant.heat_loss) + stored_kw * plant.hours, unmet_kw if unmet_kw > 1e-9 else 0.0


@inlined
def _flow_for(change_kwh: float, plant: Record) -> float:
    return (
        max(change_kwh, 0.0) / plant.heat_charge_efficiency
        + min(change_kwh, 0.0) * plant.heat_discharge_efficiency
    ) / plant.hours
