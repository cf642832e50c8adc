"""The Gymnasium environment and benchmark for the dispatchable feeder.

Importing the package registers the environments. Everything else loads on first use.
"""

from typing import TYPE_CHECKING
from warnings import filterwarnings

from gymnasium import register

from dfenv.lazy import on_first_use

if TYPE_CHECKING:
    from dfenv.adapters.agent_policy import as_policy as as_policy
    from dfenv.adapters.policies import from_policy as from_policy
    from dfenv.agents.saved import load_policy as load_policy
    from dfenv.agents.training import Trained as Trained
    from dfenv.agents.training import train as train
    from dfenv.data.reading.reader import read_data as read_data
    from dfenv.data.site import Site as Site
    from dfenv.envs.parallel import parallel_env as parallel_env
    from dfenv.errors import AgentError as AgentError
    from dfenv.errors import InputError as InputError
    from dfenv.errors import UnsuitableError as UnsuitableError
    from dfenv.evaluation.backtest import backtest as backtest
    from dfenv.evaluation.hindcast import hindcast as hindcast
    from dfenv.evaluation.line_limit import line_limits as line_limits
    from dfenv.evaluation.planning import Plan as Plan
    from dfenv.evaluation.planning import plan as plan
    from dfenv.evaluation.result import Result as Result
    from dfenv.evaluation.runs import benchmark as benchmark
    from dfenv.evaluation.runs import evaluate as evaluate
    from dfenv.fields import Varying as Varying
    from dfenv.forecasts.darts import Darts as Darts
    from dfenv.forecasts.forecaster import Forecaster as Forecaster
    from dfenv.forecasts.issued import Forecast as Forecast
    from dfenv.forecasts.prices.forecaster import PriceForecaster as PriceForecaster
    from dfenv.forecasts.prices.forecaster import PriceSeries as PriceSeries
    from dfenv.forecasts.regressor import Regressor as Regressor
    from dfenv.forecasts.saving import load_forecaster as load_forecaster
    from dfenv.live.duty import Dispatch as Dispatch
    from dfenv.live.operator import Operator as Operator
    from dfenv.recipes.recipe import Recipe as Recipe
    from dfenv.recipes.recipe import Store as Store
    from dfenv.reports.page import report as report
    from dfenv.schema.loading import load_scenario as load_scenario
    from dfenv.schema.scenario import Scenario as Scenario
    from dfenv.simulation.agent import Agent as Agent
    from dfenv.simulation.agent import Clairvoyant as Clairvoyant
    from dfenv.simulation.agent import Future as Future
    from dfenv.simulation.agent import Setpoint as Setpoint
    from dfenv.simulation.agent import Setpoints as Setpoints
    from dfenv.simulation.charges import Charge as Charge
    from dfenv.simulation.training import Training as Training
    from dfenv.simulation.view import View as View
    from dfenv.sweeps.runner import sweep as sweep
    from dfenv.tasks.learning import task as task
    from dfenv.tasks.suite import suite as suite

__version__ = "0.3.0"

_HOMES = {
    "Agent": "simulation.agent",
    "AgentError": "errors",
    "Charge": "simulation.charges",
    "Clairvoyant": "simulation.agent",
    "Darts": "forecasts.darts",
    "Dispatch": "live.duty",
    "Forecast": "forecasts.issued",
    "Forecaster": "forecasts.forecaster",
    "Future": "simulation.agent",
    "InputError": "errors",
    "Operator": "live.operator",
    "Plan": "evaluation.planning",
    "PriceForecaster": "forecasts.prices.forecaster",
    "PriceSeries": "forecasts.prices.forecaster",
    "Recipe": "recipes.recipe",
    "Regressor": "forecasts.regressor",
    "Result": "evaluation.result",
    "Scenario": "schema.scenario",
    "Setpoint": "simulation.agent",
    "Setpoints": "simulation.agent",
    "Site": "data.site",
    "Store": "recipes.recipe",
    "Trained": "agents.training",
    "Training": "simulation.training",
    "UnsuitableError": "errors",
    "Varying": "fields",
    "View": "simulation.view",
    "as_policy": "adapters.agent_policy",
    "backtest": "evaluation.backtest",
    "benchmark": "evaluation.runs",
    "evaluate": "evaluation.runs",
    "from_policy": "adapters.policies",
    "hindcast": "evaluation.hindcast",
    "line_limits": "evaluation.line_limit",
    "load_forecaster": "forecasts.saving",
    "load_policy": "agents.saved",
    "load_scenario": "schema.loading",
    "parallel_env": "envs.parallel",
    "plan": "evaluation.planning",
    "read_data": "data.reading.reader",
    "report": "reports.page",
    "suite": "tasks.suite",
    "sweep": "sweeps.runner",
    "task": "tasks.learning",
    "train": "agents.training",
}
__all__ = list(_HOMES)
__getattr__ = on_first_use(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


for _version, _suffix in enumerate(("", "V1")):
    for _name in ("Feeder", "DayAhead", "Intraday"):
        register(
            f"dfenv/{_name}-v{_version}",
            entry_point=f"dfenv.envs.feeder:{_name}Env{_suffix}",
            vector_entry_point=f"dfenv.envs.vector:{_name}VectorEnv{_suffix}",
        )
# Gymnasium calls every earlier version out of date, but version 0 stays.
filterwarnings("ignore", r".*The environment dfenv/\w+-v0 is out of date", DeprecationWarning)
