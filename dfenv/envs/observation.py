"""What an observation holds. One list of features gives its layout, its values and the manual's table."""

from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from dfenv import released
from dfenv.envs.known import Known
from dfenv.errors import InputError, UnsuitableError, suggest
from dfenv.forecasts.smoothing import trailing_mean
from dfenv.simulation.case import Case

BOUND = 10.0
"""Every entry is clipped to this size."""
ENERGY_HOURS = 12.0
"""Energies are observed in units of this many hours at the site's scale."""
RECENT_PRICES = 8


class Fixed(NamedTuple):
    """An entry that an episode keeps: a function of its plant and of its site's `Scaling`."""

    of: Callable[[Any, Any], Any]


STATE = None
"""For an entry that depends on the actions. `observer.observe` writes those."""
Source: TypeAlias = Callable[[Known], Any] | Fixed | None


class Feature(NamedTuple):
    """One row of the manual's table."""

    meaning: str
    sources: Mapping[str, Source] | Callable[[Case], Mapping[str, Source]]
    """For each of its parts, by name. Where the names depend on the case, `title` stands for them."""
    when: Callable[[Case], Any] = lambda case: True
    size: int | str = 1
    """Of each part: a number, or "N" or "2N" with the N intervals of a day."""
    title: str = ""


class Part(NamedTuple):
    name: str
    place: slice
    source: Source


def _has_market(case: Case) -> bool:
    return case.scenario.market.day_ahead


def _prices_vary(case: Case) -> bool:
    tariff = case.scenario.tariff
    return not (isinstance(tariff.import_price, float) and isinstance(tariff.export_price, float))


def _itemised(case: Case) -> bool:
    return released.itemised(case.scenario)


def _stores(case: Case) -> dict[str, Source]:
    sources: dict[str, Source] = {}
    for name in released.observed_stores(case.scenario):
        drain = partial(Known.drain, store=name)  # which is zero for hot water that the site does not have
        sources |= {f"{name}_stored": STATE if name in case.stores else drain, f"{name}_ahead": drain}
    return sources


def _shown(case: Case) -> dict[str, Source]:
    def shown(known: Known, name: str, key: str) -> np.ndarray:
        return np.asarray(known.case.stores[name].shown[key][known.intervals])

    return {
        f"{name}_{key}": partial(shown, name=name, key=key)
        for name, store in case.stores.items()
        for key in store.shown
    }


def _quadratic(name: str) -> Fixed:
    return Fixed(lambda plant, site: np.log1p(plant[name] * site["scale_kw"] / site["price_scale"]))


def _limit(name: str) -> Fixed:
    return Fixed(lambda plant, site: site["scale_kw"] / (site["scale_kw"] + plant[name]))


def _each(method: Callable[..., Any], *keys: str, name: str = "{}", **options: Any) -> dict[str, Source]:
    return {name.format(key): partial(method, key=key, **options) for key in keys}


_STORES = Feature(
    "for each further store, the share of its usable energy that it holds; and its drain over the next six "
    "hours, as that was yesterday. These and the next two rows only on an "
    "[itemised plant](stores.md#results)",
    _stores,
    title="`NAME_stored`, `NAME_ahead`",
)
_PEAK = Feature(
    "the highest import so far in the demand charge's period, and the time left in that period over 31 days",
    {
        "peak": STATE,
        "period_left": lambda known: known.case.series["period_left"][known.intervals] / (31 * known.steps),
    },
    _itemised,
)
_CO2 = Feature(
    "kg of CO₂ for a kWh from the grid: now, and over the next six hours",
    {
        "co2": lambda known: known.case.series["co2_kg_per_kwh"][known.intervals],
        "co2_ahead": lambda known: known.six_hours(known.case.series["co2_kg_per_kwh"]),
    },
    _itemised,
)
_BATTERY_LIMITS = Feature(
    "the battery's limits over the window: s / (s + limit), so 0 for none but the rating. Only where "
    "`battery.charge_kw` or `battery.discharge_kw` is set",
    {
        "charge_limit": partial(Known.battery_limit, key="charge_kw"),
        "discharge_limit": partial(Known.battery_limit, key="discharge_kw"),
    },
    lambda case: case.scenario.battery.limits,
    "N",
)

FEATURES = (
    Feature("1 in a commit step, or at any other gate", {"committing": STATE}),
    Feature("the energy stored, over the capacity", {"charge": STATE}),
    Feature(
        "the energy stored and the room left, over 12 h × s; in a commit step, as estimated for midnight",
        {"stored": STATE, "headroom": STATE},
    ),
    Feature("always 1", {"time_left": STATE}),
    Feature("the setpoint that an action of zero would hold", {"setpoint": STATE}),
    Feature(
        "of the battery: log(1 + capacity / (12 h × s)) and log(1 + power / s)",
        {
            "capacity": Fixed(
                lambda plant, site: np.log1p(plant["capacity_kwh"] / (ENERGY_HOURS * site["scale_kw"]))
            ),
            "power": Fixed(lambda plant, site: np.log1p(plant["power_kw"] / site["scale_kw"])),
        },
    ),
    Feature(
        "s / r",
        {"reach": Fixed(lambda plant, site: site["scale_kw"] / (plant["power_kw"] + site["peak_kw"]))},
    ),
    Feature(
        "of the line: s / (s + limit), so 0 for none",
        {"import_limit": _limit("import_limit_kw"), "export_limit": _limit("export_limit_kw")},
    ),
    Feature(
        "log(1 + α)", {"imbalance_factor": Fixed(lambda plant, site: np.log1p(plant["imbalance_factor"]))}
    ),
    Feature(
        "log(1 + q × s / c), for the scenario's key q of that name",
        {name: _quadratic(name) for name in ("import_quadratic", "export_quadratic", "imbalance_quadratic")},
    ),
    Feature(
        "the time of day and of year",
        {
            "hour_sin": lambda known: np.sin(known.angle("day")),
            "hour_cos": lambda known: np.cos(known.angle("day")),
            "season_sin": lambda known: np.sin(known.angle("year")),
            "season_cos": lambda known: np.cos(known.angle("year")),
        },
    ),
    Feature(
        "1 if today, or tomorrow, is a Saturday or a Sunday",
        {
            "weekend": lambda known: known.weekday_in(5, 6),
            "weekend_tomorrow": lambda known: known.weekday_in(4, 5),
        },
    ),
    Feature(
        "the coming interval's prosumption with `control.observe_current`, else 0", {"current": Known.current}
    ),
    Feature(
        "the prosumption in the last interval, and over the last seven days",
        {
            "last": lambda known: known.measured(known.actual_kw),
            "week_mean": lambda known: known.measured(trailing_mean(known.actual_kw, 7 * known.steps)),
        },
    ),
    Feature(
        "the error of the latest forecast in the last interval",
        {"last_error": lambda known: known.measured(known.hourly_error_kw)},
    ),
    Feature(
        "the mean error over the last six hours of the forecast from the gate before",
        {"recent_error": lambda known: known.measured(known.mean_error_kw(6))},
    ),
    Feature(
        "that error's size in recent weeks: by interval, and as a mean over a day",
        {
            "power_spread": lambda known: known.spread(0),
            "energy_spread": lambda known: known.spread(24),
        },
    ),
    Feature(
        "in the coming interval, as known or forecast. The last is the fine, before α",
        _each(Known.price, "import_price", "export_price", "imbalance_price"),
    ),
    Feature("of the prosumption over the window, renewed hourly", {"forecast": Known.forecast}, size="N"),
    Feature(
        "over the window, with the forecast where nothing is committed yet; in a commit step, what zero "
        "would commit. Only with a day-ahead market",
        {"schedule": STATE},
        _has_market,
        "N",
    ),
    Feature(
        "over the window, as known or forecast at the last full hour. Only where they vary",
        _each(Known.prices, "import_price", "export_price", name="{}s"),
        _prices_vary,
        "N",
    ),
    _STORES,
    _PEAK,
    _CO2,
    Feature(
        "what a surplus earns and a shortage costs: the latest known, and the forecast for the coming "
        "interval. Only where there are [such prices](markets.md)",
        _each(Known.last_price, "long_price", "short_price", name="last_{}")
        | _each(Known.price, "long_price", "short_price"),
        lambda case: case.scenario.market.settles,
    ),
    Feature(
        "1 if the grid operator has lowered the limit, or has given notice of that. Only where it may",
        {"lowered_now": lambda known: known.lowered(0), "lowered_soon": lambda known: known.lowered(1)},
        lambda case: case.lowering,
    ),
    Feature(
        "what a store's recipe shows, such as a car's `plugged_in`, `days_to_departure` and `slack`",
        _shown,
        title="`NAME_…`",
    ),
    Feature(
        "today's exchange so far; 0 at midnight. Only where the objective is the bandwidth",
        {"lowest": STATE, "highest": STATE},
        lambda case: case.scenario.objective == "bandwidth",
    ),
    _BATTERY_LIMITS,
    Feature(
        "for each [trade and reserve](trading.md), 1 if its gate is the one that is due",
        lambda case: {f"{name}_due": partial(Known.is_due, market=name) for name in case.scenario.markets},
        title="`NAME_due`",
    ),
    Feature(
        "its prices over the window, as known or forecast at the last full hour",
        lambda case: {
            f"{name}_prices": partial(Known.market_prices, market=name) for name in case.scenario.markets
        },
        size="N",
        title="`NAME_prices`",
    ),
    Feature(
        "all reserve that is sold over the window. Only with reserves",
        {"reserved": STATE},
        lambda case: case.scenario.reserves,
        "N",
    ),
)
"""Every observation has those of these that its case has."""


class Option(NamedTuple):
    """What one name in the argument `features` adds."""

    features: tuple[Feature, ...]
    needs: str = ""
    """What a scenario must have for its first feature to be there."""


OPTIONS = {
    "recent_imbalance_prices": Option(
        (
            Feature(
                f"the latest {RECENT_PRICES} that are known, the oldest first",
                _each(Known.last_price, "long_price", "short_price", name="recent_{}s", count=RECENT_PRICES),
                lambda case: case.scenario.market.settles,
                RECENT_PRICES,
            ),
        ),
        "market.long_price and market.short_price",
    ),
    "quarter_hour": Option(
        (
            Feature(
                "1 for the quarter of its hour in which the coming interval begins, and 0 for the others",
                {"quarter_hour": Known.quarter_hour},
                size=4,
            ),
        ),
    ),
    "forecast_quantiles": Option(
        (
            Feature(
                "the 10% and the 90% quantile of the prosumption over the window, renewed every six hours",
                {
                    "forecast_low": partial(Known.quantile, place=0),
                    "forecast_high": partial(Known.quantile, place=1),
                },
                size="N",
            ),
        ),
    ),
    "prices_ahead": Option(
        (
            Feature(
                "over the 48 hours from now, also in a commit step, as known or forecast at the last "
                "full hour",
                _each(Known.prices, "import_price", "export_price", name="{}s_ahead", from_now=True),
                _prices_vary,
                "2N",
            ),
            Feature(
                "the share of the 48 hours from now for which that import price is known, and not forecast",
                {"prices_known": lambda known: np.minimum(known.hours_known("import_price") / 48, 1)},
            ),
        ),
        "an import or export price that varies",
    ),
    "weather": Option(
        (
            Feature(
                "each column of the weather over the window, as it is known, in standard deviations from its "
                "training mean",
                lambda case: {
                    f"weather_{name}": partial(Known.weather, name=name) for name in case.site.weather
                },
                lambda case: case.site.weather,
                "N",
                "`weather_NAME`",
            ),
        ),
        "a file of weather in data.weather",
    ),
}


def checked_options(names: Any) -> tuple[str, ...]:
    """The argument `features`, in the order in which an observation has them."""
    if isinstance(names, str) or not isinstance(names, Iterable):
        names = () if names is None else [names]
    names = list(names)
    for name in (name for name in names if not (isinstance(name, str) and name in OPTIONS)):
        raise InputError(f'Unknown feature "{name}". {suggest(str(name), OPTIONS)}')
    return tuple(name for name in OPTIONS if name in names)


def chosen_features(case: Case, options: Collection[str]) -> list[Feature]:
    for name in (name for name in options if not OPTIONS[name].features[0].when(case)):
        raise UnsuitableError(f'The feature "{name}" needs {OPTIONS[name].needs}, which the scenario lacks')
    return [feature for name in options for feature in OPTIONS[name].features]


def parts_of(case: Case, features: Iterable[Feature], start: int = 0) -> list[Part]:
    """Those that the case has, one after another from `start`."""
    parts = list[Part]()
    for feature in (feature for feature in features if feature.when(case)):
        size = (
            feature.size
            if isinstance(feature.size, int)
            else {"N": 1, "2N": 2}[feature.size] * case.steps_per_day
        )
        for name, source in (feature.sources(case) if callable(feature.sources) else feature.sources).items():
            if any(name == part.name for part in parts):
                raise InputError(f'An observation would have two entries named "{name}". Rename the store.')
            parts.append(Part(name, slice(start, start := start + size), source))
    return parts


def observation_parts(case: Case, options: Collection[str] = ()) -> list[Part]:
    return parts_of(case, [*FEATURES, *chosen_features(case, options)])


def observation_layout(case: Case, options: Collection[str] = (), plain: bool = False) -> dict[str, slice]:
    """Where each named part lies in the flat observation; with `plain`, for the simplest plant."""
    left_out = (_STORES, _PEAK, _CO2, _BATTERY_LIMITS) if plain else ()
    features = [each for each in FEATURES if not any(each is own for own in left_out)]
    return {part.name: part.place for part in parts_of(case, [*features, *chosen_features(case, options)])}


def names_in(features: Iterable[Feature]) -> list[str]:
    """Those that do not depend on a case."""
    return [name for feature in features if not callable(feature.sources) for name in feature.sources]


def manual_table() -> str:
    return "\n".join(["| Name | Meaning |", "|---|---|", *map(_row, FEATURES)])


def manual_options() -> str:
    rows = [
        f"| {f'`{name}`' if not place else ''} {_row(feature)}"
        for name, option in OPTIONS.items()
        for place, feature in enumerate(option.features)
    ]
    return "\n".join(["| Feature | Adds | Meaning |", "|---|---|---|", *rows])


def _row(feature: Feature) -> str:
    names = names_in([feature])
    size = f" ({feature.size}{' each' * (len(names) != 1)})" * (feature.size != 1)
    return f"| {feature.title or ', '.join(f'`{name}`' for name in names)}{size} | {feature.meaning} |"
