"""What `train` chooses from a scenario's terms, where it is not told."""

from typing import Any, NamedTuple

from dfenv.envs.interface import DEFAULT, Interface, full_id
from dfenv.envs.point_plans import plans_on_curves
from dfenv.envs.recommended import can_react, recommended
from dfenv.plugins import registered, split_spec
from dfenv.schema.scenario import Scenario
from dfenv.simulation.case import Case
from dfenv.simulation.caveats import TERMS, terms_of

SHORT_HISTORY_DAYS = 60
"""From fewer training days a network cannot learn how large the errors get."""
PLANNER = "expected-cost:dispatch=track"
TRADER = "economic-mpc:deviate=false"
_DISPATCHED = ("settlement", "tolerance", "overload", "demand_charge", "stores")
"""Under these terms it pays to do more than to track the schedule."""


class Choice(NamedTuple):
    algo: str
    env_id: str
    arguments: dict[str, Any]
    """Of the environment."""
    reasons: tuple[str, ...] = ()


def choose(case: Case, algo: str, env: str | None, base_agent: str | None) -> Choice:
    """`algo` may be "auto". An `env`, or a `base_agent` other than "default", turns the other choices off."""
    scenario, reasons = case.scenario, list[str]()
    if algo == "auto" and "own" in terms_of(scenario):
        algo = "imitation" if teacher_of(case) else "ppo"
        reasons.append("gradients cannot pass through terms of your own")
    elif algo == "auto" and scenario.reserves and not scenario.trades and not env and base_agent == DEFAULT:
        reason = "offers must fit the battery exactly, and gradients cannot pass through the planner of those"
        return Choice("ppo", "dfenv/DayAhead-v1", {"base_agent": TRADER}, (reason,))
    algo = "apg" if algo == "auto" else algo
    env_id = full_id(env or ("DayAhead" if scenario.market.day_ahead else "Intraday"), version=1)
    arguments: dict[str, Any] = {}
    if env is None and base_agent == DEFAULT:
        env_id, arguments, reason = _for_gradients(case) if algo == "apg" else recommended(scenario)
        reasons.append(reason)
    if base_agent == DEFAULT:
        from_forecast = algo == "apg" and Interface.of(env_id).commits
        base_agent = "point-mpc" if scenario.market.day_ahead and not from_forecast else None
    return Choice(algo, env_id, {"base_agent": base_agent, **arguments}, tuple(reasons))


def teacher_of(case: Case) -> str | None:
    """The scenario's last agent, its best, unless that is built in: those know no terms of one's own."""
    best = case.scenario.agents[-1] if case.scenario.agents else None
    return best if best and split_spec(best)[0] not in registered("agent") else None


def _early_auctions(scenario: Scenario) -> tuple[str, ...]:
    """The trades for a whole day that another trade follows."""
    trades = [name for name in scenario.markets if name in scenario.trades]
    return tuple(name for name in trades[:-1] if scenario.trades[name].gate)


def speculates(choice: Choice, scenario: Scenario) -> bool:
    """Whether the base agent trades away, at a later gate, whatever the policy decides."""
    early = {"base_agent": TRADER, "markets": _early_auctions(scenario)}
    return bool(scenario.trades) and choice.algo == "apg" and early.items() <= choice.arguments.items()


def _for_gradients(case: Case) -> tuple[str, dict[str, Any], str]:
    scenario, terms = case.scenario, terms_of(case.scenario)
    arguments: dict[str, Any] = {"defer_stores": True} if case.stores else {}
    if not scenario.market.day_ahead:
        return "dfenv/Intraday-v1", arguments, "there is no schedule to make"
    if scenario.trades:
        arguments = {"base_agent": TRADER, "markets": _early_auctions(scenario)}
        return (
            "dfenv/DayAhead-v1",
            arguments,
            "reserves and the last trade must fit the battery exactly, so a planner keeps them",
        )
    if scenario.reserves:
        return "dfenv/DayAhead-v1", {"base_agent": "point-mpc"}, "with reserves, apg learns only at the gates"
    if len(case.splits.train) < SHORT_HISTORY_DAYS and not (case.stores or can_react(scenario)):
        reason = f"{len(case.splits.train)} training days are too few for more than correcting a planner"
        return "dfenv/DayAhead-v1", {"base_agent": PLANNER}, reason
    if "prices" in terms and plans_on_curves(case):
        arguments["base_agent"] = "point-mpc"
    if can_react(scenario):
        arguments["features"] = ("recent_imbalance_prices", *["quarter_hour"] * (case.steps_per_day > 24))
    dispatched = [TERMS[term] for term in _DISPATCHED if term in terms]
    if dispatched and (case.plant["power_kw"] or case.stores):
        return "dfenv/Feeder-v1", arguments, f"dispatch matters with {', '.join(dispatched)}"
    return "dfenv/DayAhead-v1", arguments, "most of the saving lies in the schedule"
