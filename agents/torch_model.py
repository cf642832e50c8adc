"""The twin of `dfenv.model` in torch. Tensors have one row an episode, and one column an interval."""

from typing import NamedTuple

import torch
from torch import Tensor

from dfenv.model import outcome as at


class Plant(NamedTuple):
    hours: Tensor
    capacity_kwh: Tensor
    power_kw: Tensor
    charge_efficiency: Tensor
    discharge_efficiency: Tensor
    minimum_fraction: Tensor
    self_discharge: Tensor
    fixed_loss: Tensor
    linear_loss: Tensor
    quadratic_loss: Tensor
    dead_band: Tensor
    inverter: Tensor
    overload_price: Tensor
    import_quadratic: Tensor
    export_quadratic: Tensor
    imbalance_quadratic: Tensor
    imbalance_factor: Tensor
    stored_energy_price: Tensor
    curtail_pv: Tensor
    demand_charge: Tensor
    wear_price: Tensor
    tolerance_kw: Tensor
    settles: Tensor


class Intervals(NamedTuple):
    prosumption_kw: Tensor
    pv_kw: Tensor
    import_price: Tensor
    export_price: Tensor
    imbalance_price: Tensor
    import_limit_kw: Tensor
    export_limit_kw: Tensor
    co2_kg_per_kwh: Tensor
    period_left: Tensor
    meter_fee: Tensor
    long_price: Tensor
    short_price: Tensor
    least_schedule_kw: Tensor
    most_schedule_kw: Tensor


def operate(wanted_kw: Tensor, energy_kwh: Tensor, plant: Plant) -> tuple[Tensor, Tensor]:
    """The battery's power in each interval when asked for `wanted_kw`, and its energy after the last."""
    charging, discharging = plant.hours * plant.charge_efficiency, plant.hours / plant.discharge_efficiency
    power_kw = wanted_kw.clamp(-plant.power_kw, plant.power_kw)
    if plant.inverter.any():
        return _operate_inverter(power_kw, energy_kwh, charging, discharging, plant)
    course, empty, kept = [energy_kwh], plant.minimum_fraction * plant.capacity_kwh, 1 - plant.self_discharge
    for change_kwh in (power_kw * torch.where(power_kw > 0, charging, discharging)).split(1, dim=1):
        course.append(change_kwh.addcmul(course[-1], kept).clamp(empty, plant.capacity_kwh))
    # The power follows from the energy that really moved, so the clamp above creates none.
    whole_kwh = torch.cat(course, dim=1)
    moved_kwh = whole_kwh[:, 1:] - kept * whole_kwh[:, :-1]
    return moved_kwh / torch.where((power_kw > 0) | (moved_kwh > 0), charging, discharging), course[-1]


def _operate_inverter(
    asked_kw: Tensor, energy_kwh: Tensor, charging: Tensor, discharging: Tensor, plant: Plant
) -> tuple[Tensor, Tensor]:
    powers_kw, rated_kw = [], plant.power_kw.clamp(min=1e-30)
    for power_kw in asked_kw.split(1, dim=1):
        sign, share = power_kw.sign(), power_kw.abs() / rated_kw
        rate = torch.where(power_kw > 0, charging, discharging)
        loss_kw = rated_kw * (plant.fixed_loss + (plant.linear_loss + plant.quadratic_loss * share) * share)
        energy_kwh = energy_kwh * (1 - plant.self_discharge)
        wanted_kwh = energy_kwh + (power_kw - loss_kw) * rate
        after_kwh = wanted_kwh.clamp(plant.minimum_fraction * plant.capacity_kwh, plant.capacity_kwh)
        topped_up = (after_kwh > wanted_kwh) & (after_kwh > energy_kwh)
        sign, rate = torch.where(topped_up, 1, sign), torch.where(topped_up, charging, rate)
        cells = ((after_kwh - energy_kwh).abs() / (rate * rated_kw) + sign * plant.fixed_loss).relu()
        slope = 1 - sign * plant.linear_loss
        limited_kw = (
            sign
            * rated_kw
            * 2
            * cells
            / (slope + (slope**2 - 4 * sign * plant.quadratic_loss * cells).sqrt())
        )
        power_kw = torch.where(after_kwh == wanted_kwh, power_kw, limited_kw)
        running = (power_kw.abs() >= plant.dead_band * plant.power_kw) & (power_kw != 0)
        powers_kw.append(power_kw * running)
        energy_kwh = torch.where(running, after_kwh, energy_kwh)
    return torch.cat(powers_kw, dim=1), energy_kwh


def exchange(battery_kw: Tensor, intervals: Intervals, plant: Plant) -> Tensor:
    """The grid power, after any curtailment."""
    exchange_kw = intervals.prosumption_kw + battery_kw
    curtailed_kw = torch.minimum((-intervals.export_limit_kw - exchange_kw).relu(), intervals.pv_kw)
    return exchange_kw + plant.curtail_pv * curtailed_kw


def amounts(
    grid_kw: Tensor, battery_kw: Tensor, schedule_kw: Tensor | None, intervals: Intervals, plant: Plant
) -> dict[int, Tensor]:
    """By their column of an outcome, those that need no state, summed. No schedule means no market."""
    overload_kw = (grid_kw - intervals.import_limit_kw).relu() + (-intervals.export_limit_kw - grid_kw).relu()
    paid_kw = grid_kw if schedule_kw is None else schedule_kw
    importing, missed_kw = paid_kw > 0, (grid_kw - paid_kw).abs()
    price = torch.where(importing, intervals.import_price, intervals.export_price)
    quadratic = torch.where(importing, plant.import_quadratic, plant.export_quadratic)
    per_hour = {
        at.SCHEDULE_COST: (price + quadratic * paid_kw) * paid_kw,
        at.IMBALANCE_COST: intervals.imbalance_price * (missed_kw - plant.tolerance_kw).relu()
        + plant.imbalance_quadratic * missed_kw**2,
        at.OVERLOAD_COST: plant.overload_price * overload_kw,
    }
    if plant.settles.any():
        off_kw = grid_kw - paid_kw
        per_hour[at.IMBALANCE_ENERGY_COST] = off_kw * torch.where(
            off_kw > 0, intervals.short_price, intervals.long_price
        )
    if intervals.meter_fee.any():
        per_hour[at.METER_COST] = intervals.meter_fee * grid_kw.relu()
    if plant.wear_price.any():
        per_hour[at.WEAR_COST] = plant.wear_price * (-battery_kw).relu()
    if intervals.co2_kg_per_kwh.any():
        per_hour[at.CO2_KG] = intervals.co2_kg_per_kwh * grid_kw.relu()
    return {column: values.sum(dim=1, keepdim=True) * plant.hours for column, values in per_hour.items()}


def raise_peak(grid_kw: Tensor, peak_kw: Tensor, period_left: Tensor) -> tuple[Tensor, Tensor]:
    """How far the peaks of the demand charge rise over the intervals, and the peak after the last."""
    risen_kw = torch.zeros_like(peak_kw)
    for now_kw, left in zip(grid_kw.split(1, dim=1), period_left.split(1, dim=1), strict=True):
        higher_kw = (now_kw - peak_kw).relu()
        risen_kw, peak_kw = risen_kw + higher_kw, (peak_kw + higher_kw) * (left > 1)
    return risen_kw, peak_kw
