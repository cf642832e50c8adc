"""Synthetic homes and prices, for running without any file.

The parameters put one home's statistics and forecast errors inside the range of 36 real homes near Sydney;
`benchmarks/synthetic.py` shows the comparison.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dfenv.errors import InputError
from dfenv.hours import whole_hours

START = "2010-07-01"
DAYS = 1096
STEP_MINUTES = 15
LATITUDE = np.radians(-33.9)

BASE_KW = 0.22
CLOUD_MEMORY_DAYS = 0.85
TEMPERATURE_MEMORY_DAYS = 2.5
SHARED_CHANCE = 0.04
"""The share of the variance in habits that all homes have in common."""
MOST_METERS = 2000

_STEPS = 1440 // STEP_MINUTES


def synthetic_site(seed: int, homes: int, pv_peak_kw: float) -> pd.DataFrame:
    """Three years of `load_kw` and `pv_kw`: seasons, weekday patterns, spiky load and cloudy spells.

    Several homes share the weather, and their chance events average out.
    """
    random = np.random.default_rng(seed)
    time, hour, summer, weekend = _calendar()
    return pd.DataFrame(
        {
            "load_kw": _load(hour, summer, weekend, homes, random),
            "pv_kw": homes * pv_peak_kw * _pv(hour, summer, random),
        },
        time,
    )


def synthetic_homes(seed: int, homes: int, pv_peak_kw: float) -> Iterator[tuple[str, pd.DataFrame]]:
    """Each home by its name. They share the weather, and differ in their habits, their size and their PV."""
    if homes > MOST_METERS:
        raise InputError(
            f"With synthetic.meters, synthetic.homes can be at most {MOST_METERS:,}, not {homes:,}."
        )
    weather, (time, hour, summer, weekend) = np.random.default_rng(seed), _calendar()
    pv_kw, spells = pv_peak_kw * _pv(hour, summer, weather), _drift(TEMPERATURE_MEMORY_DAYS, weather)
    for place in range(homes):
        random = np.random.default_rng((seed, 5, place))
        load, panels = random.uniform((0.6, 0), (1.4, 2))
        columns = {"load_kw": load * _load(hour, summer, weekend, 1, random, spells), "pv_kw": panels * pv_kw}
        yield f"home{place + 1}", pd.DataFrame(columns, time)


def _calendar() -> tuple[pd.DatetimeIndex, np.ndarray, np.ndarray, np.ndarray]:
    """Each interval's start, hour, nearness to the December solstice, and whether it is on a weekend."""
    time = pd.date_range(START, periods=DAYS * _STEPS, freq=f"{STEP_MINUTES}min", name="time")
    hour = (np.arange(len(time)) % _STEPS + 0.5) * STEP_MINUTES / 60
    summer = np.cos(2 * np.pi * (time.day_of_year.to_numpy() + 10) / 365.25)
    return time, hour, summer, time.day_of_week.to_numpy() >= 5


def synthetic_prices(seed: int, clock: pd.DatetimeIndex) -> np.ndarray:
    """Hourly spot prices per kWh for the times in `clock`: dear evenings, and negative on some middays."""
    random = np.random.default_rng((seed, 1))
    hours, hour = whole_hours(clock)
    days = hours.max() // 24 + 1

    def by_day(memory: float) -> np.ndarray:
        return np.asarray(pd.Series(random.standard_normal(days)).ewm(alpha=1 / memory).mean())[hours // 24]

    def around(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((hour - centre) / width) ** 2)

    level = 0.085 + 0.06 * by_day(5) - 0.02 * (clock.day_of_week >= 5)
    peaks = (0.03 * around(7.5, 1.3) + 0.08 * around(18.5, 1.8)) * np.exp(0.8 * by_day(2))
    solar = 0.06 * around(12.5, 2.3) * np.exp(0.9 * by_day(2))
    return np.round(level + peaks - solar + 0.008 * random.standard_normal(24 * days)[hours], 5)


def synthetic_market(seed: int, column: str, block_hours: float, clock: pd.DatetimeIndex) -> np.ndarray:
    """A reserve's price for a kW and hour; or with no blocks, what a trade's adds to the day-ahead price.

    Within an hour, a trade's price falls in the morning and rises in the evening, against the sun.
    """
    since, random = clock - clock[0].normalize(), np.random.default_rng((seed, 9, *column.encode()))
    periods = np.asarray(since // pd.Timedelta(hours=block_hours or 0.25))
    chance = (
        pd.Series(random.standard_normal(periods.max() + 1))
        .ewm(alpha=0.3, adjust=False)
        .mean()
        .to_numpy()[periods]
    )
    if block_hours:
        return np.asarray(0.012 * np.exp(chance)).round(6)
    ramp = -np.sin(2 * np.pi * clock.hour.to_numpy() / 24) * (periods % 4 - 1.5)
    return np.asarray(0.008 * ramp + 0.03 * chance).round(5)


def synthetic_lowerings(seed: int, clock: pd.DatetimeIndex) -> np.ndarray:
    """1 where the grid operator lowers the limit: for two hours, on about one evening in five."""
    hours, hour = whole_hours(clock)
    chance, begins = np.random.default_rng((seed, 8)).random((hours.max() // 24 + 1, 2))[hours // 24].T
    return np.asarray(1.0 * (chance < 0.2) * (np.abs(hour - 18 - np.floor(3 * begins)) < 1))


def synthetic_co2(seed: int, clock: pd.DatetimeIndex) -> np.ndarray:
    """Hourly kg of CO₂ per kWh for the times in `clock`: low at midday, and high in the evening."""
    hours, hour = whole_hours(clock)
    slow = (
        pd.Series(np.random.default_rng((seed, 3)).standard_normal(hours.max() + 1))
        .ewm(alpha=1 / 24, adjust=False)
        .mean()
    )
    daily = 0.12 * np.exp(-0.5 * ((hour - 19) / 2.5) ** 2) - 0.12 * np.exp(-0.5 * ((hour - 13) / 3) ** 2)
    return np.asarray(np.clip(0.35 + daily + 0.5 * slow.to_numpy()[hours], 0.02, 0.9))


def _pv(hour: np.ndarray, summer: np.ndarray, random: np.random.Generator) -> np.ndarray:
    declination = np.radians(-23.44) * summer
    hour_angle = np.radians(15 * (hour - 12))

    def sun_height(latitude: float) -> np.ndarray:
        height = np.sin(latitude) * np.sin(declination)
        return np.maximum(height + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle), 0)

    # A panel tilted by 20° towards the equator faces the sun as level ground does 20° nearer to it.
    clear_sky = sun_height(LATITUDE + np.radians(20)) * 0.8 ** (1 / np.maximum(sun_height(LATITUDE), 0.01))
    cloud = 2.0 * _drift(CLOUD_MEMORY_DAYS, random) + 0.8 * _drift(0.05, random)
    return clear_sky * (0.08 + 0.92 / (1 + np.exp(cloud - 1.2)))


def _load(
    hour: np.ndarray,
    summer: np.ndarray,
    weekend: np.ndarray,
    homes: int,
    random: np.random.Generator,
    spells: np.ndarray | None = None,
) -> np.ndarray:
    def around(centre: float | np.ndarray, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((hour - centre) / width) ** 2)

    activity = 0.6 * around(np.where(weekend, 9.0, 7.0), 1.1) + around(19.0, 2.2)
    activity += np.where(weekend, 0.6, 0.2) * around(13.0, 3.0)
    chance = np.sqrt(SHARED_CHANCE + (1 - SHARED_CHANCE) / homes)
    activity *= np.exp(0.3 * chance * _drift(1.0, random))

    spells = _drift(TEMPERATURE_MEMORY_DAYS, random) if spells is None else spells
    temperature_c = 18 + 5 * summer + 6 * (around(15.0, 4.0) - 0.4) + 2.5 * spells
    climate_kw = 0.22 * np.maximum(16 - temperature_c, 0) + 0.25 * np.maximum(temperature_c - 25, 0)

    # An appliance starts at random, draws 1 to 3 kW, and runs for a quarter to three quarters of an hour.
    appliances_kw = np.zeros(len(hour))
    for length in (1, 2, 3):
        starts = random.binomial(homes, np.minimum(0.002 + 0.1 * activity, 1) / 3)
        started_kw = 2 * starts + np.sqrt(starts) * random.uniform(-1, 1, len(hour))
        appliances_kw += sum(np.roll(started_kw, age) for age in range(length))

    standby_kw = BASE_KW * np.exp(chance * (0.2 * _drift(0.04, random) + 0.15 * _drift(20.0, random)))
    return homes * (standby_kw + 0.45 * activity + climate_kw * (0.2 + activity)) + appliances_kw


def _drift(memory_days: float, random: np.random.Generator) -> np.ndarray:
    """Standard normal noise whose correlation falls to 1/e in `memory_days`."""
    renewal = 1 - np.exp(-1 / (memory_days * _STEPS))
    shocks = random.standard_normal(DAYS * _STEPS)
    shocks[1:] *= np.sqrt(2 / renewal - 1)
    return np.asarray(pd.Series(shocks).ewm(alpha=renewal, adjust=False).mean())


def synthetic_spreads(seed: int, clock: pd.DatetimeIndex) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By quarter hour, what a single, a long and a short imbalance price add to the day-ahead price.

    The system's imbalance lasts about half an hour, and large ones are priced steeply.
    """
    quarters = np.asarray((clock - clock[0].normalize()) // pd.Timedelta(minutes=15))
    shocks, chance = np.random.default_rng((seed, 4)).standard_normal((quarters.max() + 1, 2)).T
    system = 1.8 * pd.Series(shocks).ewm(alpha=0.45, adjust=False).mean().to_numpy()
    single, apart = 0.04 * np.sinh(system), 0.06 * np.maximum(chance - 0.6, 0)
    return single[quarters].round(5), (single - apart)[quarters].round(5), (single + apart)[quarters].round(5)
