"""A potential for reward shaping: what is already certain about the rest of an episode."""

import numpy as np

from dfenv.compiled import compiled, inlined
from dfenv.envs.state import State, Tables, simulation_of
from dfenv.model.tariff import energy_cost
from dfenv.simulation.episode import Simulation, gained_kwh, still_to_deliver


@compiled
def potentials(state: State, tables: Tables) -> np.ndarray:
    """For each lane, in units of reward: the worth of the energy stored or bought, less what is owed for it.

    The worth of the load that was served counts too. No action changes it, and it is most of the noise.
    """
    values = np.empty(len(state.lanes))
    for index in range(len(values)):
        values[index] = _potential(simulation_of(index, state, tables)) * state.lanes[index].reward_scale
    return values


@inlined
def _potential(simulation: Simulation) -> float:
    episode, plant, series = simulation.episode, simulation.plant, simulation.series
    energy_kwh, owed = gained_kwh(episode, simulation.stores), 0.0
    for step, power_kw in enumerate(still_to_deliver(episode, simulation.schedule_kw)):
        energy_kwh += power_kw * plant.hours
        owed += energy_cost(power_kw, series[episode.now + step], plant)
    for now in range(max(episode.now, episode.first), episode.stop):
        energy_kwh -= series[now].prosumption_kw * plant.hours
    return float(plant.stored_energy_price * energy_kwh - owed)
