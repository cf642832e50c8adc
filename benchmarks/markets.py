"""Real markets: `python -m benchmarks.markets [tuning] [arbitrage] [reaction] [sites] [further] [speed]`."""

import datetime as dt
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import dfenv
from benchmarks.measuring import real_data, run_parts, show
from dfenv.evaluation.value import worth

MARKETS = {
    "Germany": ("de_2016_2017", "Europe/Berlin", 365),
    "Netherlands": ("nl_2023_2024", "Europe/Amsterdam", 366),
    "Great Britain": ("gb_2021_2024", "Europe/London", 365),
}


def battery_alone(
    market: str, scenario: str, folder: str, keys: dict[str, Any], before: bool
) -> dfenv.Scenario:
    """1 MW and 2 MWh, on the market's last year; or, `before` that, on the half year up to it."""
    name, zone, days = MARKETS[market]
    prices = real_data() / f"markets/{name}.parquet"
    table = pd.read_parquet(prices)
    time = pd.DatetimeIndex(table.get("time", table.index), name="time")
    pd.DataFrame({"load_kw": 1.0}, time).to_parquet(meter := Path(folder, f"{name}.parquet"))
    last = (time[-1].tz_convert(zone) + (time[1] - time[0])).date() - dt.timedelta(1 + before * days)
    data = {"files": meter, "prices": prices, "timezone": zone, "load_scale": 0, "pv_scale": 0}
    span = {"test_start": last - dt.timedelta((182 if before else days) - 1), "test_end": last}
    battery = {"capacity_kwh": 2000, "power_kw": 1000}
    own = {"data": data, "time": span, "battery": battery, "forecast.method": "persistence"}
    return dfenv.load_scenario(scenario, own | keys)


def earned(agent: str, scenario: dfenv.Scenario, **keys: Any) -> float:
    return -dfenv.evaluate(agent, dfenv.load_scenario(scenario, keys)).metrics["total_cost_per_day"]


def arbitrage(before: bool = False) -> None:
    """The share of hindsight's day-ahead arbitrage that `point-mpc` keeps, at hourly prices."""
    keys = {"time.step_minutes": 60, "market": {"long_price": "day_ahead", "short_price": "day_ahead"}}
    rows = {}
    with TemporaryDirectory() as folder:
        for market in MARKETS:
            scenario = battery_alone(market, "single-price", folder, keys, before)
            best = earned("perfect:deviate=false", scenario)
            rows[market] = {"hindsight": best} | {
                name: 100 * earned("point-mpc", scenario, forecast={"prices": name}) / best
                for name in ("persistence", "week-mean", "linear")
            }
    show(pd.DataFrame(rows), 1)


def reaction(before: bool = False) -> None:
    with TemporaryDirectory() as folder:
        scenario = battery_alone("Netherlands", "dual-price", folder, {}, before)
        for agent in ("point-mpc", "expected-cost:react=false", "expected-cost"):
            print(f"{agent}: {earned(agent, scenario):.1f} a day", flush=True)
        print(f"a quarter hour later: {earned(agent, scenario, market={'settlement_delay_minutes': 15}):.1f}")


def tuning() -> None:
    arbitrage(before=True)
    reaction(before=True)


def german(site: str, scenario: str = "single-price") -> dfenv.Scenario:
    data = {
        "files": real_data() / f"germany/{site}.csv",
        "prices": real_data() / "markets/de_2016_2017.parquet",
    }
    keys = {"data": data | {"timezone": "Europe/Berlin"}, "time.test_days": 365, "tariff.currency": "EUR"}
    if site == "commercial":
        keys["battery"] = {"capacity_kwh": 140, "power_kw": 47.6}
    return dfenv.load_scenario(scenario, keys)


def sites(names: tuple[str, ...] = ("household", "commercial")) -> None:
    for site in names:
        table = dfenv.benchmark(
            ["no-battery", "point-mpc", "expected-cost", "perfect:deviate=false"], german(site)
        )
        show(table.set_index("agent")[["total_cost_per_day", "score", "days", "seconds"]], 3)
        show(worth(german(site), None, None, lambda share: None)[0], 0)


def further() -> None:
    """The commercial site at the prices of 2024. Its load moves by whole weeks, to the same season."""
    meter = pd.read_csv(real_data() / "germany/commercial.csv", index_col="time", parse_dates=True)
    keys = {"data.prices": real_data() / "markets/de_2024.parquet", "time.test_days": None}
    keys |= {"time.test_start": "2024-04-01", "time.test_end": "2024-12-30"}
    with TemporaryDirectory() as folder:
        meter.shift(417 * 7, "D").to_parquet(path := Path(folder, "commercial.parquet"))
        scenario = dfenv.load_scenario(german("commercial", "multi-market"), keys | {"data.files": path})
        for agent in ("expected-cost", "expected-cost:deviate=false"):
            table, notes = worth(scenario, agent, None, lambda share: None)
            show(table, 0)
            print(notes[-1], flush=True)


def speed() -> None:
    """A year at 15 minutes with negative prices, beside the default tariff."""
    market = german("household")
    plain = dfenv.load_scenario(
        "household", {"data": {"files": market.data.files}, "time": market.time.model_dump()}
    )
    plain = dfenv.load_scenario(plain, {"data.timezone": "Europe/Berlin"})
    for agent in ("point-mpc", "perfect", "perfect:deviate=false"):
        own, usual = np.min(
            [[dfenv.evaluate(agent, each).metrics["seconds"] for each in (market, plain)] for _ in range(3)],
            axis=0,
        )
        print(f"{agent}: {own:.3f} s against {usual:.3f} s: {own / usual:.1f} times", flush=True)


if __name__ == "__main__":
    run_parts(tuning, arbitrage, reaction, sites, further, speed)
