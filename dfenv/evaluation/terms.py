"""The terms that a figure in money depends on."""

from collections.abc import Mapping
from typing import Any


def describe_terms(scenario: Mapping[str, Any]) -> str:
    """One line, for a scenario as it is stored."""
    market = scenario["market"]
    currency = scenario["tariff"].get("currency") or "the tariff's currency"
    factor = (
        f"imbalance factor α = {market['imbalance_factor']:g}"
        if market["day_ahead"]
        else "no day-ahead market"
    )
    return f"steps of {scenario['time']['step_minutes']} minutes; money in {currency}; {factor}"
