"""The named layout of an observation. `FeederEnv` says what each entry means."""

from dfenv import released
from dfenv.simulation.case import Case

BOUND = 10.0
"""Every entry is clipped to this size."""

STATE = ("committing", "charge", "stored", "headroom", "time_left", "setpoint")
CONSTANTS = (
    "capacity",
    "power",
    "reach",
    "import_limit",
    "export_limit",
    "imbalance_factor",
    "import_quadratic",
    "export_quadratic",
    "imbalance_quadratic",
)
FEATURES = (
    "hour_sin",
    "hour_cos",
    "season_sin",
    "season_cos",
    "weekend",
    "weekend_tomorrow",
    "current",
    "last",
    "week_mean",
    "last_error",
    "recent_error",
    "power_spread",
    "energy_spread",
    "import_price",
    "export_price",
    "imbalance_price",
)
PER_STORE = ("stored", "ahead")
ITEMS = ("peak", "period_left", "co2", "co2_ahead")
SETTLEMENT = ("last_long_price", "last_short_price", "long_price", "short_price")
LOWERED = ("lowered_now", "lowered_soon")
SCALARS = STATE + CONSTANTS + FEATURES


def prices_vary(case: Case) -> bool:
    tariff = case.scenario.tariff
    return not (isinstance(tariff.import_price, float) and isinstance(tariff.export_price, float))


def itemised(case: Case) -> list[str]:
    """The entries that a battery on a plain tariff does without."""
    stores = [f"{name}_{part}" for name in released.observed_stores(case.scenario) for part in PER_STORE]
    return [*stores, *ITEMS] if stores else []


def extras(case: Case) -> list[str]:
    """The entries of a real market, of a limit that may be lowered, and those that recipes add."""
    shown = [f"{name}_{key}" for name, store in case.stores.items() for key in store.shown]
    return [*SETTLEMENT * case.scenario.market.settles, *LOWERED * bool(case.lowering), *shown]


def observation_layout(case: Case, plain: bool = False) -> dict[str, slice]:
    """Where each named part lies in the flat observation; with `plain`, as if none were itemised."""
    windows = ["forecast"]
    windows += ["schedule"] if case.scenario.market.day_ahead else []
    windows += ["import_prices", "export_prices"] if prices_vary(case) else []
    layout, start = {}, 0
    extremes = ["lowest", "highest"] if case.scenario.objective == "bandwidth" else []
    for name in (*SCALARS, *windows, *([] if plain else itemised(case)), *extras(case), *extremes):
        size = case.steps_per_day if name in windows else 1
        layout[name] = slice(start, start + size)
        start += size
    return layout
