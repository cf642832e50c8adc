"""Every task."""

import datetime as dt

import pandas as pd

from dfenv.datasets.tidying import BUILDING_FILES, HOME_FILES, HOMES
from dfenv.errors import InputError, suggest
from dfenv.schema.loading import load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.tasks import pod
from dfenv.tasks.citylearn import citylearn_score
from dfenv.tasks.task import Task, derived_file

WERLING = "D. Werling, Point and Probabilistic Forecasts for Day-Ahead Battery Scheduling, KIT, 2025."
KNOPS = (
    "P. Knops, Consumer Energy Demand Distribution Forecasting using Clustering Strategies and "
    "Applications in "
    "Robust Peak Shifting with Batteries, Utrecht, 2023."
)
DRIVERS = ["OSL_S_KT146", "OSL_S_KT63", "OSL_S_KT49", "ASK_Plass53", "ASK_Plass65"]
DRIVERS += ["TRO_R_Bl2-5", "OSL_S_KT72", "OSL_S_KT143", "OSL_S_KT45", "OSL_T_63"]
"""The ten with the most sessions."""

_SCHEDULERS = ("no-battery", "self-consumption", "point-mpc", "chance-mpc", "expected-cost")
_TRADERS = ("no-battery", "point-mpc", "expected-cost", "perfect:deviate=false")
_PLANNERS = ("no-battery", "self-consumption", "economic-mpc", "perfect")
_HOME_109 = {"data.files": ["ausgrid/home109.csv"]}
_GERMAN = {
    "data.prices": ["markets/de_2016_2017.parquet"],
    "data.timezone": "Europe/Berlin",
    "tariff.currency": "EUR",
}
_GERMAN_HOME = _GERMAN | {"data.files": ["germany/household.csv"]}


def battery_alone(scenario: Scenario) -> Scenario:
    """A meter on the clock of the prices, whose load the task scales to nothing."""
    meter = derived_file(
        scenario.data.prices[0], "battery-alone", lambda table: pd.DataFrame({"load_kw": 1.0}, table.index)
    )
    return load_scenario(scenario, {"data.files": meter})


_TASKS = (
    Task(
        name="werling-v1",
        description="Werling's home with observed weather",
        scenario="household",
        sites={
            f"α = {factor}": _HOME_109
            | {"data.weather": ["ausgrid/weather.csv"], "market.imbalance_factor": factor}
            for factor in (2, 10)
        },
        agents=(*_SCHEDULERS, "peak-shift", "pretrained", "pretrained-v2", "perfect"),
        papers=(WERLING,),
    ),
    Task(
        name="homes-v1",
        description="36 homes near Sydney, each on its own schedule, without weather",
        scenario="household",
        sites={home: {"data.files": [path]} for home, path in zip(HOMES, HOME_FILES, strict=True)},
        agents=(*_SCHEDULERS, "perfect"),
        papers=(WERLING,),
    ),
    Task(
        name="line-v1",
        description="Werling's home with three times the PV, behind a line of 4 kW",
        scenario="line-limited",
        sites={"109": _HOME_109},
        agents=(*_SCHEDULERS, "chance-mpc:reschedule=true", "perfect"),
        papers=(WERLING,),
    ),
    Task(
        name="neighbourhood-v1",
        description="500 London homes, whose daily bandwidth is to be narrowed",
        scenario="neighbourhood",
        sites={"London": {"data.files": ["london/500_homes.csv"]}},
        agents=("no-battery", "peak-shift", "peak-shift:reserve=paths,by_day=true", "perfect"),
        papers=(KNOPS,),
        unit="bandwidth in kW",
    ),
    Task(
        name="germany-v1",
        description="A home and a tenth of a commercial site, settled at Germany's one imbalance price",
        scenario="single-price",
        sites={
            "home": _GERMAN_HOME | {"time.test_days": 365},
            "commercial": _GERMAN
            | {"data.files": ["germany/commercial.csv"], "data.load_scale": 0.1, "data.pv_scale": 0.1}
            | {"battery.capacity_kwh": 14, "battery.power_kw": 4.76, "time.test_days": 365},
        },
        agents=_TRADERS,
    ),
    Task(
        name="netherlands-v1",
        description="A battery of 1 MW and 2 MWh, settled at the Dutch long and short prices of 2024",
        scenario="dual-price",
        sites={
            "battery": {"data.prices": ["markets/nl_2023_2024.parquet"], "data.timezone": "Europe/Amsterdam"}
            | {
                "data.load_scale": 0,
                "data.pv_scale": 0,
                "battery.capacity_kwh": 2000,
                "battery.power_kw": 1000,
            }
            | {"time.test_start": "2024-01-01", "forecast.method": "persistence", "tariff.currency": "EUR"}
        },
        agents=_TRADERS,
        completed=battery_alone,
    ),
    Task(
        name="car-v1",
        description="Ten real drivers, each at a German home on spot prices",
        scenario="car",
        sites={
            driver: _GERMAN_HOME
            | {"data.sessions": ["cars/norway_sessions.parquet"], "stores.car.driver": driver}
            | {"tariff.import_price": "day_ahead", "tariff.export_price": "day_ahead"}
            | {"time.test_start": "2017-10-01", "time.test_end": "2017-10-28"}
            for driver in DRIVERS
        },
        agents=_PLANNERS,
    ),
    Task(
        name="community-v1",
        description="The 36 homes behind one line and on one schedule",
        scenario="community",
        sites={"Sydney": {"data.meters": HOME_FILES, "community.apart": False}},
        agents=(*_SCHEDULERS, "perfect"),
    ),
    Task(
        name="pod-v1",
        description="The contest Presumed Open Data 2021: cut a substation's evening peak with solar energy",
        scenario="household",
        sites={
            week: {
                "objective": "dfenv.tasks.pod.Score",
                "data.files": ["pod/site.parquet"],
                "data.weather": ["pod/weather.parquet"],
                "data.timezone": "UTC",
                "time": {
                    "step_minutes": 30,
                    "test_start": week,
                    "test_end": str(dt.date.fromisoformat(week) + dt.timedelta(6)),
                },
                "battery": {"capacity_kwh": 0, "power_kw": 0},
                "stores.pod.kind": "dfenv.tasks.pod.Battery",
                "market.day_ahead": False,
                # The score ignores this tariff. It leads a general planner to flatten the exchange.
                "tariff": {"export_price": 0.3, "import_quadratic": 1e-4, "export_quadratic": 1e-4},
            }
            for week in pod.WEEKS
        },
        agents=(
            "no-battery",
            "economic-mpc",
            "dfenv.tasks.pod_agents.Contestant",
            "dfenv.tasks.pod_agents.Hindsight",
        ),
        unit="the contest's score",
        higher_is_better=True,
        daily=pod.contest_score,
        shown=pod.before_the_week,
        trained_sites=1,
    ),
    Task(
        name="citylearn-v1",
        description="The 17 homes of the CityLearn Challenge 2022",
        scenario="community",
        sites={
            "district": {
                "data.meters": BUILDING_FILES,
                "data.prices": ["citylearn/tariff.parquet"],
                "time.test_start": "2017-02-01",
                "community": {"apart": False, "line_kw_per_home": None},
                "battery": {"capacity_kwh": 6.4, "power_kw": 5, "initial_fraction": 0}
                | dict.fromkeys(("charge_efficiency", "discharge_efficiency"), 0.9487),
                "market.day_ahead": False,
                "tariff": {
                    "import_price": "price_per_kwh",
                    "export_price": 0,
                    "co2_kg_per_kwh": "co2_kg_per_kwh",
                }
                # The score ignores these. They lead a general planner to flatten the exchange.
                | {"import_quadratic": 0.01, "export_quadratic": 0.01},
            }
        },
        agents=_PLANNERS,
        unit="CityLearn's score",
        daily=citylearn_score,
    ),
)
TASKS = {task.name: task for task in _TASKS}


def task_named(name: str) -> Task:
    if name not in TASKS:
        raise InputError(f'Unknown task "{name}". {suggest(name, TASKS)}')
    return TASKS[name]


def scenarios_of(name: str) -> list[Scenario]:
    """Those that a task's name stands for where a scenario's is expected."""
    task = task_named(name)
    return list(task.scenarios().values())[: task.trained_sites]
