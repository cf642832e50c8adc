"""The records that compiled code reads and writes."""

import numpy as np


def _floats(*names: str) -> list[tuple[str, type]]:
    return [(name, np.float64) for name in names]


PLANT = np.dtype(
    [
        *_floats("hours"),  # the length of an interval
        *_floats("capacity_kwh", "power_kw", "charge_efficiency", "discharge_efficiency"),
        *_floats("minimum_fraction", "self_discharge"),  # the share lost in an interval
        *_floats("fixed_loss", "linear_loss", "quadratic_loss", "dead_band"),  # shares of the power
        *_floats("import_limit_kw", "export_limit_kw", "overload_price"),  # no limit is infinity
        *_floats("import_quadratic", "export_quadratic", "imbalance_quadratic", "imbalance_factor"),
        *_floats("stored_energy_price"),
        ("inverter", np.bool_),  # whether any of those four shares is set
        ("by_bandwidth", np.bool_),  # whether that is the objective, and not the cost
        ("curtail_pv", np.bool_),
        ("day_ahead", np.bool_),
        ("by_co2", np.bool_),
        # Whether each price waits for its publication.
        *((f"{price}_awaited", np.bool_) for price in ("import_price", "export_price", "imbalance_price")),
        ("extended", np.bool_),  # whether anything below counts, or the battery has a minimum or a leak
        *_floats("demand_charge", "wear_price", "unmet_heat_price", "heater_kw", "heater_efficiency"),
        *_floats("heat_capacity_kwh", "heat_minimum_kwh", "first_heat_kwh", "heat_loss"),
        *_floats(
            "heat_charge_kw", "heat_discharge_kw", "heat_charge_efficiency", "heat_discharge_efficiency"
        ),
    ],
    align=True,
)
"""What stays fixed through an episode: the battery, the line and the terms of the contract."""

INTERVAL = np.dtype(
    [
        *_floats("prosumption_kw", "pv_kw", "import_price", "export_price", "imbalance_price"),
        *_floats("heat_kw", "co2_kg_per_kwh"),
        *_floats("period_left"),  # the intervals to the end of the demand charge's period, this one included
        *_floats("published"),  # the intervals from this one on whose prices have been published
    ]
)
"""What the world brings in one interval."""

EXTENDED = ("heater_kw", "heat_kwh", "unmet_heat_kw", "demand_cost", "wear_cost", "unmet_heat_cost", "co2_kg")
"""The outcomes that only an extended plant has. Its three costs are part of the total."""

OUTCOME = np.dtype(
    _floats(
        "schedule_kw",
        "grid_kw",
        "battery_kw",
        "curtailed_kw",
        "overload_kw",
        "energy_kwh",  # at the end of the interval
        "schedule_cost",
        "imbalance_cost",  # before the factor
        "total_cost",  # all that is billed
        "overload_cost",
        "widened_kw",  # how much the interval added to its day's bandwidth
        *EXTENDED,
    )
)
"""What happened in one interval."""
