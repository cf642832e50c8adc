"""A potential for reward shaping: what is already certain about the rest of an episode."""

import numpy as np

from dfenv.compiled import compiled, inlined
from dfenv.envs.state import State
from dfenv.envs.tables import Tables
from dfenv.model.tariff import energy_cost
from dfenv.simulation.episode import gained_kwh


@compiled
def potentials(tables: Tables, state: State) -> np.ndarray:
    """For each lane, in units of reward: the worth of the energy stored or bought, less what is owed for it.

    The worth of the load that was served counts too. No action changes it, and it is most of the noise.
    """
    values = np.empty(len(state.lanes))
    for index in range(len(values)):
        values[index] = _potential(index, tables, state)
    return values


@inlined
def _potential(index: int, tables: Tables, state: State) -> float:
    lane, episode, plant = state.lanes[index], state.episodes[index], state.plants[index]
    schedule_kw, series = state.schedules[index], tables.series[lane.series_start :]
    energy_kwh, owed = gained_kwh(episode, state.stores[index]), 0.0
    for slot in range(episode.slot, episode.today + episode.tomorrow * (not episode.committing)):
        energy_kwh += schedule_kw[slot] * plant.hours
        owed += energy_cost(schedule_kw[slot], series[episode.now + slot - episode.slot], plant)
    for now in range(max(episode.now, episode.first), episode.stop):
        energy_kwh -= series[now].prosumption_kw * plant.hours
    return (plant.stored_energy_price * energy_kwh - owed) * lane.reward_scale
