"""The trading track of the contest HEFTCom 2024, on the forecast of the team GEB."""

import numpy as np
import pandas as pd

import dfenv
from dfenv.datasets.catalogue import located
from dfenv.datasets.fetching import ensure
from dfenv.plugins import number
from dfenv.simulation.agent import OpenLoopAgent
from dfenv.tasks.task import derived_file

FILE, ZONE = "heftcom/plant.parquet", "Europe/London"
MOST_BID_KW = 3.6e6
"""1,800 MWh in half an hour."""
PRICE_IMPACT = 0.07 / 1000 / 2000
"""Each MWh of a half hour's imbalance moves its price by 0.07 a MWh. This is the same for a kW and a kWh."""
GATE_HOUR = 9


def with_plant_and_forecast(scenario: dfenv.Scenario) -> dfenv.Scenario:
    """The plant's output as the meter, and the team's forecast as the forecaster."""

    def issued(table: pd.DataFrame) -> pd.DataFrame:
        forecast_kw = table["geb_forecast_kw"].dropna()
        days = (forecast_kw.index.tz_convert(ZONE).tz_localize(None) + pd.Timedelta(hours=1)).normalize()
        gates = (days + pd.Timedelta(hours=GATE_HOUR - 24)).tz_localize(ZONE).tz_convert("UTC")
        return pd.DataFrame(
            {"issue_time": gates, "target_time": forecast_kw.index, "mean_kw": -forecast_kw.array}
        )

    source = scenario.data.prices[0]
    meter = derived_file(source, "plant", lambda table: pd.DataFrame({"net_kw": -table["output_kw"]}))
    forecasts = derived_file(source, "forecasts-of-geb", issued)
    keys = {"data.files": meter, "data.net_sign": "import", "forecast.method": f"file:path={forecasts}"}
    return dfenv.load_scenario(scenario, keys)


def revenue(result: dfenv.Result) -> np.ndarray:
    return -np.asarray(result.daily)


class _Trader(OpenLoopAgent):
    def dispatch_ahead(self, view: dfenv.View, steps: int) -> dfenv.Setpoints:
        return dfenv.Setpoints(battery_kw=np.zeros(steps))


class TeamGEB(_Trader):
    """The bids of the team GEB, as it worked them out again for its paper."""

    def fit(self, training: dfenv.Training) -> None:
        ensure(["heftcom-2024"])
        self._bids_kw = pd.read_parquet(located(FILE)).set_index("time")["geb_bid_kw"].dropna()

    def commit(self, view: dfenv.View) -> np.ndarray:
        time = view.forecast().time[view.tomorrow]
        if time.tz is None or view.step_hours != 0.5 or not time.isin(self._bids_kw.index).all():
            raise dfenv.UnsuitableError("it has bids only for the test days of heftcom-v1")
        return -np.asarray(self._bids_kw[time.tz_convert("UTC")])


class Bidder(_Trader):
    """Bids the forecast, and more at the times of day when the auction has paid more than imbalance has.

    With a price impact, the best bid lies the expected spread over twice that impact from the expected
    output. The spread is its mean at that time of day, fading over `half_life_days`, less its mean over the
    day, which does not last; and of that, the share `trust`. `benchmarks/contests.py` chose both settings on
    the year before the contest.
    """

    def __init__(self, half_life_days: float = 30, trust: float = 0.75) -> None:
        self.half_life_days, self.trust = (
            number("half_life_days", half_life_days, 1, 1e4),
            number("trust", trust, 0, 1),
        )

    def fit(self, training: dfenv.Training) -> None:
        market = training.scenario.market
        self._impact = market.imbalance_factor * market.imbalance_quadratic
        if not (market.settles and self._impact):
            raise dfenv.UnsuitableError("it needs imbalance prices that an imbalance moves")

    def commit(self, view: dfenv.View) -> np.ndarray:
        # Both series of prices begin with the data, and that of imbalance ends sooner.
        past, day = view.past_prices(1e6), view.steps_per_day
        spreads = past["export_price"][: len(past["long_price"])] - past["long_price"]
        usual = usual_spreads(spreads[len(spreads) % day :].reshape(-1, day), self.half_life_days)[-1]
        unknown = len(view.past(1e6).prosumption_kw) - len(spreads)
        leads = unknown + np.arange(view.tomorrow.start, view.tomorrow.stop)
        return view.forecast().mean_kw[view.tomorrow] - self.trust * usual[leads % day] / (2 * self._impact)


def usual_spreads(by_day: np.ndarray, half_life_days: float) -> np.ndarray:
    """After each day, the fading mean at each time of day, less the mean of those."""
    means = pd.DataFrame(by_day).ewm(halflife=half_life_days).mean().to_numpy()
    return np.asarray(means - means.mean(axis=1, keepdims=True))
