"""The records that compiled code reads."""

import numpy as np

from dfenv import released


def _floats(*names: str) -> list[tuple[str, type]]:
    return [(name, np.float64) for name in names]


PLANT = np.dtype(
    [
        *_floats("hours"),  # the length of an interval
        *_floats("capacity_kwh", "power_kw", "charge_efficiency", "discharge_efficiency"),
        *_floats("minimum_fraction", "self_discharge"),  # the share lost in an interval
        *_floats("fixed_loss", "linear_loss", "quadratic_loss", "dead_band"),  # shares of the power
        *_floats(
            "import_limit_kw", "export_limit_kw", "overload_price"
        ),  # the limits at their highest in training
        *_floats("import_quadratic", "export_quadratic", "imbalance_quadratic", "imbalance_factor"),
        *_floats("stored_energy_price"),
        ("inverter", np.bool_),  # whether any of those four shares is set
        ("by_bandwidth", np.bool_),  # whether that is the objective, and not the cost
        ("curtail_pv", np.bool_),
        ("day_ahead", np.bool_),
        ("by_co2", np.bool_),
        ("settles", np.bool_),  # whether there are long and short prices
        ("has_products", np.bool_),  # whether a schedule ever holds one value over several intervals
        ("curtails_freely", np.bool_),
        ("surplus_only", np.bool_),  # whether the battery may charge only with the PV that the load leaves
        ("settles_late", np.bool_),  # whether the long or the short price is unknown during its interval
        ("fines_late", np.bool_),
        *_floats("tolerance_kw", "usual_fine"),  # the mean fine on the training days, before the factor
        *_floats("demand_charge", "wear_price"),
        *released.PLANT_FIELDS,
    ],
    align=True,
)
"""What stays fixed through an episode: the battery, the line and the terms of the contract."""

INTERVAL = np.dtype(
    [
        *_floats("prosumption_kw", "pv_kw", "import_price", "export_price", "imbalance_price"),
        *_floats("charge_kw", "discharge_kw"),  # the battery's limits; infinity where its rating is the limit
        *_floats("import_limit_kw", "export_limit_kw"),  # no limit is infinity
        *_floats("co2_kg_per_kwh", "meter_fee", "long_price", "short_price"),
        *_floats("least_schedule_kw", "most_schedule_kw"),  # what the line and the site allow
        ("slot", np.int16),  # its entry in a schedule
        ("period_left", np.uint16),  # the intervals to the end of the demand charge's period, with this one
        ("day_left", np.int16),  # the same to its day's end
        ("product_left", np.int8),  # and to the end of the period for which a schedule holds one value
        ("opens_day", np.bool_),
    ],
    align=True,
)
"""What the world brings in one interval."""


def firsts_of(left: np.ndarray) -> np.ndarray:
    """Where each day, period or product begins, from the field that counts the intervals left in it."""
    return np.flatnonzero(np.append(True, left[:-1] == 1))


def unlimited_intervals(shape: int | tuple[int, ...]) -> np.ndarray:
    """Records of `INTERVAL` with no limits, each a product of its own, and with zero in all else."""
    intervals = np.zeros(shape, INTERVAL)
    for name in ("charge_kw", "discharge_kw", "import_limit_kw", "export_limit_kw", "most_schedule_kw"):
        intervals[name] = np.inf
    intervals["least_schedule_kw"], intervals["product_left"] = -np.inf, 1
    return intervals


VARYING = (
    "charge_kw",
    "discharge_kw",
    "charge_efficiency",
    "discharge_efficiency",
    "self_discharge_per_hour",
    "drain_kw",
    "min_kwh",
    "max_kwh",
    "target_kwh",
)
"""The numbers of a store that may differ by interval."""
