"""Every task."""

import datetime as dt

from dfenv.datasets.sites import CAMBRIDGE_BUILDINGS, HOMES, PV_PLANTS
from dfenv.datasets.tidying import BUILDING_FILES, HOME_FILES
from dfenv.errors import InputError, suggest
from dfenv.schema.scenario import Scenario
from dfenv.tasks import derived, heftcom, pod
from dfenv.tasks.citylearn import citylearn_score
from dfenv.tasks.task import Task

WERLING = "D. Werling, Point and Probabilistic Forecasts for Day-Ahead Battery Scheduling, KIT, 2025."
KNOPS = (
    "P. Knops, Consumer Energy Demand Distribution Forecasting using Clustering Strategies and "
    "Applications in "
    "Robust Peak Shifting with Batteries, Utrecht, 2023."
)
DRIVERS = ["OSL_S_KT146", "OSL_S_KT63", "OSL_S_KT49", "ASK_Plass53", "ASK_Plass65"]
DRIVERS += ["TRO_R_Bl2-5", "OSL_S_KT72", "OSL_S_KT143", "OSL_S_KT45", "OSL_T_63"]
"""The ten with the most sessions."""
STEADY_DRIVERS = ["ASK_Plass53", "OSL_S_KT63", "OSL_S_KT146", "ASK_Plass29", "ASK_Plass7"]
STEADY_DRIVERS += ["OSL_S_KT143", "ASK_Plass23", "ASK_Plass89", "OSL_S_KT43", "ASK_Plass31"]
"""The same from January 2019 to January 2020, of those whose record covers it with no pause of 3 weeks."""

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
_HOME_WITH_CAR = (
    _GERMAN_HOME
    | {"data.sessions": ["cars/norway_sessions.parquet"]}
    | {"tariff.import_price": "day_ahead", "tariff.export_price": "day_ahead"}
)
_GERMAN_BUSINESS = (
    _GERMAN
    | {"data.files": ["germany/commercial.csv"], "data.load_scale": 0.1, "data.pv_scale": 0.1}
    | {"battery.capacity_kwh": 14, "battery.power_kw": 4.76}
)
_DUTCH_BATTERY = (
    {"data.prices": ["markets/nl_2023_2024.parquet"], "data.timezone": "Europe/Amsterdam"}
    | {"data.load_scale": 0, "data.pv_scale": 0, "battery.capacity_kwh": 2000, "battery.power_kw": 1000}
    | {"time.test_start": "2024-01-01", "forecast.method": "persistence", "tariff.currency": "EUR"}
)
_GERMAN_BATTERY = (
    _DUTCH_BATTERY
    | {"data.timezone": "Europe/Berlin", "battery.wear_price": 0.01, "market.product_minutes": 60}
    | dict.fromkeys(("battery.charge_efficiency", "battery.discharge_efficiency"), 0.95)
    | {"trades.auction": {"price": "intraday_auction", "gate": "15:00"}}
)
_NO_BIDS = "Any amount is traded at the market's price, which the battery never moves."
_HOURLY_PRODUCTS = {"market.product_minutes": 60}
_STEP_PERIODS = {"time.periods": "step"}
_QUARTER_HOURS = "Schedules trade quarter hours at hourly prices, which nobody could."
_OBSERVED_WEATHER = "Observed weather stands in for a forecast, as in the original."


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
        caveats=(_OBSERVED_WEATHER,),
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
            "commercial": _GERMAN_BUSINESS | {"time.test_days": 365},
        },
        agents=_TRADERS,
        caveats=(
            "Each imbalance price is known as its quarter hour ends, though it is published weeks later.",
            _QUARTER_HOURS,
            "The home validates on days on which the commercial site is tested.",
        ),
        replaced_by="germany-v2",
        as_released=_STEP_PERIODS,
    ),
    Task(
        name="germany-v2",
        description="A home and a tenth of a commercial site, settled at Germany's one imbalance price",
        scenario="single-price",
        sites={
            name: keys
            | _HOURLY_PRODUCTS
            | {"market.settlement_delay_minutes": 30, "time.test_start": "2016-12-01"}
            for name, keys in (("home", _GERMAN_HOME), ("commercial", _GERMAN_BUSINESS))
        },
        agents=_TRADERS,
        caveats=(
            "Each imbalance price is known 30 minutes after its quarter hour, as an estimate would be today. "
            "The real one is published weeks later.",
        ),
    ),
    Task(
        name="netherlands-v1",
        description="A battery of 1 MW and 2 MWh, settled at the Dutch long and short prices of 2024",
        scenario="dual-price",
        sites={"battery": _DUTCH_BATTERY},
        agents=_TRADERS,
        completed=derived.battery_alone,
        caveats=(_QUARTER_HOURS, "The battery does not wear."),
        replaced_by="netherlands-v2",
        as_released=_STEP_PERIODS,
    ),
    Task(
        name="netherlands-v2",
        description="A battery of 1 MW and 2 MWh, settled at the Dutch long and short prices of 2024",
        scenario="dual-price",
        sites={"battery": _DUTCH_BATTERY | _HOURLY_PRODUCTS | {"battery.wear_price": 0.01}},
        agents=_TRADERS,
        completed=derived.battery_alone,
        caveats=("Each imbalance price is known as its quarter hour ends, and the battery never moves it.",),
    ),
    Task(
        name="intraday-v1",
        description="A German battery of 1 MW and 2 MWh that trades each quarter hour three times, in 2022",
        scenario="single-price",
        sites={
            "battery": _GERMAN_BATTERY
            | {"data.prices": ["markets/de_2021_2022.parquet"], "time.test_start": "2022-01-01"}
            | {"trades.id1": {"price": "intraday_id1", "lead_minutes": 60}}
            | {"market.long_price": 0, "market.short_price": 0, "market.imbalance_price": 10}
        },
        agents=("no-battery", "point-mpc", "expected-cost", "perfect"),
        completed=derived.battery_alone,
        caveats=(
            _NO_BIDS,
            "ID1 is an index of the last hour's trades, at which no one can trade exactly.",
            "The data has no imbalance price, so a synthetic fine of 10 € a kWh stands in.",
        ),
    ),
    Task(
        name="reserves-v1",
        description="The same battery with frequency reserve, the auction and imbalance prices, in late 2024",
        scenario="multi-market",
        sites={
            "battery": _GERMAN_BATTERY
            | {"data.prices": ["markets/de_2024.parquet"], "market.settlement_delay_minutes": 30}
            | {"time.test_start": "2024-07-01", "time.test_days": None}
        },
        agents=("no-battery", "point-mpc", "expected-cost", "expected-cost:deviate=false", "perfect"),
        completed=derived.battery_alone,
        caveats=(_NO_BIDS, "Every offer of reserve is accepted, and none is ever activated."),
    ),
    Task(
        name="car-v1",
        description="Ten real drivers, each at a German home on spot prices",
        scenario="car",
        sites={
            driver: _HOME_WITH_CAR
            | {"stores.car.driver": driver}
            | {"time.test_start": "2017-10-01", "time.test_end": "2017-10-28"}
            for driver in DRIVERS
        },
        agents=_PLANNERS,
        caveats=("Sessions are repeated to cover the days, so training shows the test's arrivals.",),
        replaced_by="car-v2",
    ),
    Task(
        name="car-v2",
        description="Ten real drivers, each at a German home on spot prices and a network fee by time of day",
        scenario="car",
        sites={
            driver: _HOME_WITH_CAR
            | {"stores.car.driver": driver}
            | {"tariff.meter_fee": [0.02] * 6 + [0.10] * 11 + [0.18] * 4 + [0.10] * 3}
            | {"tariff.stored_energy_price": 0.16, "time.test_start": "2016-11-07"}
            for driver in STEADY_DRIVERS
        },
        agents=_PLANNERS,
        completed=derived.on_the_drivers_weeks,
        caveats=(
            f"The sessions are Norwegian, and moved {derived.CAR_WEEKS_BACK} weeks back to the home's days.",
            "The network fee is synthetic: low at night, and high from 17:00 to 21:00.",
        ),
    ),
    Task(
        name="pv-plants-v1",
        description="Five PV plants in Hebei on archived weather forecasts, fined outside a tolerance band",
        scenario="firming",
        sites={
            plant: {"data.files": [f"pvod/plant{plant}.parquet"], "data.pv_scale": 100 / capacity_kw}
            | {"data.weather": [f"pvod/forecast{plant}.parquet"], "data.timezone": "Asia/Shanghai"}
            | {"time.test_start": "2019-03-13", "time.test_end": "2019-06-10", "battery.grid_charging": False}
            | dict.fromkeys(("tariff.import_price", "tariff.export_price"), 0.05)
            | dict.fromkeys(("market.long_price", "market.short_price"), 0.05)
            for plant, capacity_kw in PV_PLANTS.items()
        },
        agents=("no-battery", "point-mpc", "chance-mpc", "expected-cost", "perfect"),
        caveats=(
            "The issue times are assumed: the data set gives none, so each day's forecast counts as issued "
            "at 12:00 UTC two days before.",
            "Each plant is scaled to 100 kW. The price, the band and the fine are synthetic.",
        ),
    ),
    Task(
        name="heftcom-v1",
        description="The contest HEFTCom 2024: sell the output of a wind farm and a region's PV, day ahead",
        scenario="single-price",
        sites={
            "plant": {
                "data.prices": [heftcom.FILE],
                "data.timezone": heftcom.ZONE,
                "time": {"step_minutes": 30, "test_start": "2024-02-20", "test_end": "2024-05-19"},
                "battery": {"capacity_kwh": 0, "power_kw": 0},
                "tariff.currency": "GBP",
                "market": {"day_start": "23:00", "gate_closure": "09:00", "prices_published": "11:00"}
                | {"product_minutes": 30, "settlement_delay_minutes": 30}
                | {"min_schedule_kw": -heftcom.MOST_BID_KW, "max_schedule_kw": 0}
                | {"imbalance_price": 0, "imbalance_quadratic": heftcom.PRICE_IMPACT},
            }
        },
        agents=(
            "no-battery",
            "expected-cost",
            "dfenv.tasks.heftcom.TeamGEB",
            "dfenv.tasks.heftcom.Bidder",
            "perfect:deviate=false",
            "perfect",
        ),
        unit="£ a day",
        higher_is_better=True,
        daily=heftcom.revenue,
        completed=heftcom.with_plant_and_forecast,
        caveats=(
            "Only the trading is repeated: every agent gets the forecast of the team GEB, which exists for "
            "the test days alone.",
            "As in the contest, bids are for half hours at hourly prices. They are due at 09:00, not 09:20.",
        ),
    ),
    Task(
        name="buildings-v1",
        description="Twelve university buildings in Cambridge, each with only 30 days of history",
        scenario="household",
        sites={
            building: {"data.files": [f"cambridge/{building}.parquet"], "data.timezone": "Europe/London"}
            | {"time.test_start": "2023-01-01"}
            for building in CAMBRIDGE_BUILDINGS
        },
        agents=(*_SCHEDULERS, "pretrained", "pretrained-v2", "perfect"),
        completed=derived.with_short_history,
        caveats=("Each load is scaled to a mean of 1 kW over its history, which is one December.",),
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
        caveats=(_OBSERVED_WEATHER,),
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
        caveats=("The carbon intensity counts as known in advance.",),
    ),
)
TASKS = {task.name: task for task in _TASKS}


def task_named(given: object) -> Task:
    """From its name, or from the result of `dfenv.task`."""
    if isinstance(given, Scenario):
        raise InputError('A scenario is not a task. Name one, such as "homes-v1", or use dfenv.benchmark.')
    name = str(getattr(given, "name", given))
    if (whole := name.partition("/")[0]) in TASKS and name != whole:
        raise InputError(f'"{name}" is one site, and a task is ranked on all of its own. Name "{whole}".')
    if name not in TASKS:
        raise InputError(f'Unknown task "{name}". {suggest(name, TASKS)}')
    return TASKS[name]


def scenarios_of(name: str) -> tuple[dict[str, Scenario], int | None]:
    """A task's scenarios by site, and how many of them may be learnt from."""
    task = task_named(name)
    return task.scenarios(), task.trained_sites
