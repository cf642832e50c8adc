"""Rules and optimisers. Each class loads on first use."""

from typing import TYPE_CHECKING

from dfenv.lazy import on_first_use

if TYPE_CHECKING:
    from dfenv.baselines.chance_constrained import ChanceMPC as ChanceMPC
    from dfenv.baselines.economic import EconomicMPC as EconomicMPC
    from dfenv.baselines.expected_cost import ExpectedCost as ExpectedCost
    from dfenv.baselines.peak_shift import PeakShift as PeakShift
    from dfenv.baselines.perfect import Perfect as Perfect
    from dfenv.baselines.point_forecast import PointMPC as PointMPC
    from dfenv.baselines.rules import NoBattery as NoBattery
    from dfenv.baselines.rules import SelfConsumption as SelfConsumption
    from dfenv.baselines.scenario_based import ScenarioMPC as ScenarioMPC
    from dfenv.baselines.stochastic_dp import SDP as SDP

_HOMES = {
    "ChanceMPC": "chance_constrained",
    "EconomicMPC": "economic",
    "ExpectedCost": "expected_cost",
    "NoBattery": "rules",
    "PeakShift": "peak_shift",
    "Perfect": "perfect",
    "PointMPC": "point_forecast",
    "SDP": "stochastic_dp",
    "ScenarioMPC": "scenario_based",
    "SelfConsumption": "rules",
}
__all__ = list(_HOMES)
__getattr__ = on_first_use(__name__, _HOMES)
