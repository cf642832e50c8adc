import numpy as np
import pytest

import dfenv
from dfenv.agents.network import Network
from dfenv.agents.pretrained import PRETRAINED_V2
from tests.support import constant_table


def test_the_successor_learnt_from_no_home_or_market_that_is_reported_on():
    sources = " ".join(Network.load(PRETRAINED_V2).about["sources"])
    assert [name for name in ("de_", "gb_", "nl_", "-013", "-109") if name in sources] == [
        "de_",
        "gb_",
        "-013",
    ]


@pytest.mark.parametrize(("minutes", "price"), [(15, 0.3), (60, [0.2] * 12 + [0.4] * 12)])
def test_it_beats_point_mpc_under_a_high_fine(minutes, price):
    keys = {"time": {"step_minutes": minutes, "test_days": 90}, "tariff.import_price": price}
    scenario = dfenv.load_scenario("household", keys | {"market.imbalance_factor": 10})
    own, point = dfenv.benchmark(["pretrained-v2", "point-mpc"], scenario)["total_cost_per_day"]
    assert own < 0.85 * point


def test_it_commits_the_same_at_any_step_on_constant_data(sites):
    def schedule_kw(minutes):
        keys = {"time.step_minutes": minutes, "forecast.method": "persistence"}
        return dfenv.evaluate("pretrained-v2", sites.scenario(constant_table(), keys)).trajectory.schedule_kw

    np.testing.assert_allclose(schedule_kw(15)[::4], schedule_kw(60), atol=1e-3)
    with pytest.raises(dfenv.UnsuitableError, match="15 minutes or more"):
        schedule_kw(5)
