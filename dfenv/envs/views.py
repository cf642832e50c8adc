"""One lane as an agent meets it."""

from functools import lru_cache

import numpy as np

from dfenv.compiled import as_array
from dfenv.envs.sites import Sites
from dfenv.envs.state import State
from dfenv.schema.scenario import Scenario
from dfenv.simulation.agent import Future
from dfenv.simulation.case import Case
from dfenv.simulation.episode import Simulation
from dfenv.simulation.future import future_of
from dfenv.simulation.view import View


def case_in(index: int, state: State, sites: Sites) -> Case:
    return sites.cases[state.lanes["site"].item(index)]


def simulation_in(index: int, state: State, sites: Sites) -> Simulation:
    """It shares the lane's state, and has only the stores of the lane's own site."""
    case = case_in(index, state, sites)
    stores = state.stores[index, -len(case.stores) :] if case.stores and state.stores is not None else None
    return Simulation(
        state.episodes[index],
        state.schedules_kw[index],
        stores,
        as_array(state.plants[index])[0],
        case.series,
        case.store_columns,
        case.calendar.decisions,
        None if state.markets is None else state.markets[index],
    )


def view_of(index: int, state: State, sites: Sites) -> View:
    return View(
        case_in(index, state, sites), scenario_in(index, state, sites), simulation_in(index, state, sites)
    )


def future_in(index: int, state: State, sites: Sites) -> Future:
    episode, case = state.episodes[index], case_in(index, state, sites)
    days = range(*case.calendar.days[[episode["first"], episode["stop"]]])
    return future_of(case, [days], as_array(state.plants[index])[0], float(episode["first_energy_kwh"]))


def scenario_in(index: int, state: State, sites: Sites) -> Scenario:
    """That of the lane's site, with the values that were drawn for its episode."""
    scenario, plant, episode = (
        case_in(index, state, sites).scenario,
        state.plants[index],
        state.episodes[index],
    )
    if not (sites.randomised and episode["stop"]):
        return scenario
    drawn = np.array(
        [plant["capacity_kwh"], plant["power_kw"], episode["first_energy_kwh"], plant["imbalance_factor"]]
    )
    return _with_values(scenario, *drawn.tolist())


@lru_cache(maxsize=1024)
def _with_values(
    scenario: Scenario, capacity_kwh: float, power_kw: float, energy_kwh: float, factor: float
) -> Scenario:
    battery = {
        "capacity_kwh": capacity_kwh,
        "power_kw": power_kw,
        "initial_fraction": energy_kwh / (capacity_kwh or 1),
    }
    changes = {
        "battery": scenario.battery.model_copy(update=battery),
        "market": scenario.market.model_copy(update={"imbalance_factor": factor}),
    }
    return scenario.model_copy(update=changes)
