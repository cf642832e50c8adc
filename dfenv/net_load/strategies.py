"""What a home's energy manager does with its battery, and the gradient of that (Houben, 3.2.2.1).

Forwards it is the exact solver, or the self-consumption rule. Backwards it follows from the optimality
conditions. Between two moments at which the battery is full or empty, a stored kWh has one shadow price,
and each hour is one of three kinds:

- held: the battery is idle or at its power limit, and the grid takes any change;
- pinned: the exchange is zero, where the price jumps, and the battery takes any change;
- free: the marginal price equals the shadow price, which moves so that the stretch still ends where it did.
"""

from typing import NamedTuple

import numpy as np

from dfenv.baselines.solver.schedule import energy_costs
from dfenv.baselines.solver.storage import cheapest_powers
from dfenv.compiled import Record, as_array, compiled, record
from dfenv.model.battery import operate
from dfenv.model.records import PLANT, unlimited_intervals

STRATEGIES = {"self-consumption": None, "cheapest-late": 1, "cheapest-even": 0, "cheapest-early": -1}
"""A time-of-use tariff has many cheapest plans. A manager may act late, evenly or early."""
FLATTENING = 1e-4
"""The least quadratic price at the battery's power, as a share of the usual price. It makes a plan unique."""
_TOUCHING = 1e-7


class Home(NamedTuple):
    """An hourly plant with the strategy that runs it."""

    plant: Record
    strategy: str
    end_price: float
    """What a kWh is worth at the end of a plan: a cheap hour's price."""
    tilt: float
    """A price per hour of lead that outweighs the flattening, and nothing else."""

    @classmethod
    def of(cls, battery: list[float], quadratic: list[float], prices: list[float], strategy: str) -> "Home":
        """From kWh, kW and the round trip; the import's and export's quadratic; a cheap and a usual price."""
        capacity_kwh, power_kw, efficiency = battery
        least = FLATTENING * prices[1] / power_kw
        plant = record(
            PLANT,
            hours=1.0,
            capacity_kwh=capacity_kwh,
            power_kw=power_kw,
            charge_efficiency=efficiency**0.5,
            discharge_efficiency=efficiency**0.5,
            import_limit_kw=np.inf,
            export_limit_kw=np.inf,
            import_quadratic=max(quadratic[0], least),
            export_quadratic=max(quadratic[1], least),
        )
        return cls(plant, strategy, prices[0], 3.6 * least * power_kw * (STRATEGIES[strategy] or 0))

    def tilted(self, prices: np.ndarray) -> np.ndarray:
        """To act late, later hours must be a little cheaper for charging, and dearer for discharging."""
        dear = prices[:, :1] * self.plant["charge_efficiency"] ** 2 > self.end_price
        return np.asarray(prices + self.tilt * np.where(dear, 1, -1) * np.arange(prices.shape[2]))

    def run(
        self, prosumption_kw: np.ndarray, first_kwh: np.ndarray, prices: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the battery's power and the energy after each hour.

        `prices` is by row, then import and export, then hour.
        """
        if STRATEGIES[self.strategy] is None:
            return _follow(-prosumption_kw, first_kwh, self.plant)
        return _follow(
            _cheapest(prosumption_kw, first_kwh, self.tilted(prices), self.end_price, self.plant),
            first_kwh,
            self.plant,
        )


def _cheapest(
    prosumption_kw: np.ndarray, first_kwh: np.ndarray, prices: np.ndarray, end_price: float, plant: Record
) -> np.ndarray:
    intervals = unlimited_intervals(prosumption_kw.shape)
    intervals["import_price"], intervals["export_price"] = prices[:, 0], prices[:, 1]
    costs = energy_costs(prosumption_kw, intervals, as_array(plant))
    return cheapest_powers(costs, prosumption_kw, None, plant, first_kwh, end_price)


@compiled
def _follow(wanted_kw: np.ndarray, first_kwh: np.ndarray, plant: Record) -> tuple[np.ndarray, np.ndarray]:
    battery_kw, energy_kwh = np.empty(wanted_kw.shape), np.empty(wanted_kw.shape)
    for row in range(len(wanted_kw)):
        stored_kwh = first_kwh[row]
        for hour in range(wanted_kw.shape[1]):
            battery_kw[row, hour], stored_kwh = operate(wanted_kw[row, hour], stored_kwh, plant)
            energy_kwh[row, hour] = stored_kwh
    return battery_kw, energy_kwh


@compiled
def gradients(
    by_grid: np.ndarray, grid_kw: np.ndarray, battery_kw: np.ndarray, energy_kwh: np.ndarray, plant: Record
) -> tuple[np.ndarray, np.ndarray]:
    """From a loss's gradient by the exchange, those by the prosumption and by the first charge."""
    rows, hours = grid_kw.shape
    by_prosumption, by_first = by_grid.copy(), np.zeros(rows)
    stored = np.empty(hours)  # the kWh that one more kW would store; zero where the battery is held
    for row in range(rows):
        first, pull, stiffness = 0, 0.0, 0.0
        for hour in range(hours):
            power_kw, exchange_kw = battery_kw[row, hour], grid_kw[row, hour]
            stored[hour] = plant.charge_efficiency if power_kw > 0 else 1 / plant.discharge_efficiency
            stored[hour] *= _TOUCHING < abs(power_kw) < plant.power_kw - _TOUCHING
            if abs(exchange_kw) > _TOUCHING:
                give = stored[hour] / (plant.import_quadratic if exchange_kw > 0 else plant.export_quadratic)
                pull += give * by_grid[row, hour]
                stiffness += give * stored[hour]
            bounded = not _TOUCHING < energy_kwh[row, hour] < plant.capacity_kwh - _TOUCHING
            if bounded or hour == hours - 1:
                by_energy = pull / stiffness if bounded and stiffness > 0 else 0.0
                for each in range(first, hour + 1):
                    if stored[each]:
                        by_prosumption[row, each] = by_energy * stored[each]
                if first == 0:
                    by_first[row] = -by_energy
                first, pull, stiffness = hour + 1, 0.0, 0.0
    return by_prosumption, by_first
