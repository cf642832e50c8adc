"""The twin in torch of what an extended plant adds: heat, the demand charge, wear and CO₂."""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
import torch
from torch import Tensor

from dfenv.agents.torch_model import Intervals, Plant, cost, exchange, operate


class Stores:
    """The heat and the peak of a batch of episodes. Tensors have one row an episode."""

    def __init__(
        self, plants: np.ndarray, series: np.ndarray, tensor: Callable[[np.ndarray], Tensor]
    ) -> None:
        self.own = SimpleNamespace(
            **{name: tensor(plants[name])[:, None] for name in plants.dtype.names or ()}
        )
        last_day = series["period_left"][:, -round(24 / plants["hours"][0]) : -1]
        last_day[:] = np.maximum(last_day, 2)  # summer time opens no period in the last hour
        self._extras = [tensor(series[name]) for name in ("heat_kw", "co2_kg_per_kwh", "period_left")]
        self.heat_kwh, self.peak_kw = self.own.first_heat_kwh, torch.zeros_like(self.own.first_heat_kwh)

    @property
    def gained_kwh(self) -> Tensor:
        """The electricity that the change in stored heat stands for."""
        return (self.heat_kwh - self.own.first_heat_kwh) / self.own.heater_efficiency

    def run(
        self,
        now: int,
        setpoint_kw: Tensor,
        by_grid: Tensor,
        bounds: Tensor,
        schedule_kw: Tensor | None,
        energy_kwh: Tensor,
        series: Intervals,
        plant: Plant,
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Run the interval `now`. Returns its grid power, its part of the objective, and the energy after."""
        own, interval = self.own, Intervals(*(values[:, now, None] for values in series))
        demand_kw, co2, period_left = (values[:, now, None] for values in self._extras)
        least_grid, most_grid, least_heater, most_heater = bounds.split(1, dim=1)
        least_grid, most_grid = (torch.where(by_grid, setpoint_kw, each) for each in (least_grid, most_grid))

        kept_kwh = self.heat_kwh * (1 - own.heat_loss)
        least_flow = torch.maximum(self._flow_for(own.heat_minimum_kwh - kept_kwh), -own.heat_discharge_kw)
        most_flow = torch.minimum(self._flow_for(own.heat_capacity_kwh - kept_kwh), own.heat_charge_kw)
        surplus_kw = least_grid - interval.prosumption_kw - operate(plant.power_kw, energy_kwh, plant)[0]
        room_kw = most_grid - interval.prosumption_kw - setpoint_kw.clamp(max=0)
        least_heater = torch.where(
            ~by_grid & (least_heater < most_heater), least_heater.minimum(room_kw), least_heater
        )
        heater_kw = (
            ((demand_kw + least_flow).relu() / own.heater_efficiency)
            .maximum(surplus_kw)
            .maximum(least_heater)
        )
        heater_kw = (
            heater_kw.minimum(most_heater)
            .minimum(own.heater_kw)
            .minimum((demand_kw + most_flow) / own.heater_efficiency)
        )
        offered_kw = own.heater_efficiency * heater_kw - demand_kw
        flow_kw = offered_kw.maximum(least_flow)
        self.heat_kwh = kept_kwh + own.hours * flow_kw * torch.where(
            flow_kw > 0, own.heat_charge_efficiency, 1 / own.heat_discharge_efficiency
        )

        others_kw = interval.prosumption_kw + heater_kw
        wanted_kw = torch.where(
            by_grid,
            setpoint_kw - others_kw,
            setpoint_kw.maximum(least_grid - others_kw).minimum(most_grid - others_kw),
        )
        battery_kw, energy_kwh = operate(wanted_kw, energy_kwh, plant)
        grid_kw = exchange(battery_kw + heater_kw, interval, plant)
        higher_kw = (grid_kw - self.peak_kw).relu()
        self.peak_kw = (self.peak_kw + higher_kw) * (period_left > 1) * (own.demand_charge > 0)
        bill = (
            cost(grid_kw, schedule_kw, interval, plant)
            + own.demand_charge * higher_kw
            + own.wear_price * (-battery_kw).relu() * own.hours
        )
        overload_kw = (grid_kw - plant.import_limit_kw).relu() + (-plant.export_limit_kw - grid_kw).relu()
        emitted = (co2 * grid_kw.relu() + plant.overload_price * overload_kw) * own.hours
        unmet = own.unmet_heat_price * (flow_kw - offered_kw) * own.hours
        return grid_kw, torch.where(own.by_co2 > 0, emitted, bill) + unmet, energy_kwh

    def moved(self, bounds: Tensor, entries: Tensor) -> Tensor:
        """`bounds` after the heater's entry of an action."""
        least, most, power_kw = bounds[:, 2:3], bounds[:, 3:], self.own.heater_kw
        raised, lowered = least + entries * power_kw, (most.minimum(power_kw) + entries * power_kw).relu()
        least = torch.where(entries < 0, least.minimum(lowered), raised)
        most = torch.where(entries < 0, lowered, most.maximum(raised))
        return torch.cat([bounds[:, :2], least, most], dim=1)

    def _flow_for(self, change_kwh: Tensor) -> Tensor:
        own = self.own
        return (
            change_kwh
            / own.hours
            * torch.where(change_kwh > 0, 1 / own.heat_charge_efficiency, own.heat_discharge_efficiency)
        )
