"""The shipped policy `pretrained-v2`: `python -m benchmarks.pretrain_v2 [train] [left-out]`.

It learns from the first two years of 28 real homes, on German and British prices and on made-up tariffs.
"""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd

import dfenv
from benchmarks.measuring import homes, real_data, run_parts, show
from benchmarks.pretrain import RANGES, held_out
from dfenv.agents.pretrained import PRETRAINED_V2

SETTINGS = {"net_arch": [128, 128], "num_envs": 256, "weight_decay": 0.05, "input_noise": 0.1, "days": 8}
STEPS = 4_000_000
SPOT = {
    "import_price": "day_ahead",
    "export_price": "day_ahead",
    "import_quadratic": 0,
    "export_quadratic": 0,
}


def priced(home: Path, market: str, folder: str) -> Path:
    """A file of the home with a market's prices, moved by whole weeks so that the seasons agree."""
    load, prices = (
        table.set_index("time") if "time" in table else table
        for table in map(pd.read_parquet, (home, real_data() / f"markets/{market}.parquet"))
    )
    load = load.resample("15min").ffill()
    prices = (
        prices.filter(regex="day_ahead|imbalance")
        .resample("15min")
        .mean()
        .interpolate(limit_direction="both")
    )
    clock = prices.index + pd.Timedelta(hours=int(market[:2] != "gb"))
    # The homes' data begins on a Thursday in winter.
    weeks = prices[np.argmax((clock.day_of_week == 3) & (clock == clock.normalize())) :][: 103 * 7 * 96]
    path = Path(folder, f"{market}-{home.name}")
    load.assign(**{name: np.resize(values, len(load)) for name, values in weeks.items()}).to_parquet(path)
    return path


def contracts(random: np.random.Generator) -> list[dict[str, Any]]:
    """Flat prices or time of use; spot prices with a fine; and those with imbalance prices too."""
    hours, peak = np.arange(24), random.choice([0, random.uniform(0.05, 0.25)])
    tariff = {"import_price": (0.3 + peak * ((abs(hours - 18) < 4) - 0.3)).tolist(), "export_price": 0.15}
    fined = {"short_price": 1e-9}  # which gives every site the same observation
    spot = {
        "imbalance_price": random.uniform(0.05, 0.3),
        "imbalance_quadratic": 0,
        "prices_published": "13:00",
    }
    settled = {"long_price": "imbalance", "short_price": "imbalance", "imbalance_price": 0.01}
    return [
        {"tariff": tariff, "market": fined},
        {"tariff": SPOT | {"import_surcharge": random.uniform(0, 0.2)}, "market": fined | spot},
        {"tariff": SPOT, "market": spot | settled},
    ]


def train() -> None:
    random, sites = np.random.default_rng(0), []
    with TemporaryDirectory() as folder:
        for place, home in enumerate(home for home in homes() if home not in held_out()):
            path = priced(home, ("de_2016_2017", "gb_2021_2024")[place % 2], folder)
            for contract in contracts(random):
                data = {"load_scale": random.uniform(0.6, 2), "pv_scale": random.uniform(0.3, 3)}
                sites.append(dfenv.load_scenario("household", {"data": data | {"files": path}, **contract}))
        out = Path("runs/pretrained_v2.npz")
        trained = dfenv.train(
            sites, "apg", out, base_agent="point-mpc", steps=STEPS, randomize=RANGES, settings=SETTINGS
        )
    print(trained.curve.round(3).to_string())
    PRETRAINED_V2.write_bytes(out.read_bytes())


def left_out() -> None:
    """The test year of the eight homes that it never saw, also on Dutch prices, which it never saw either."""
    fine = {"imbalance_quadratic": 0, "prices_published": "13:00"}
    settled = {"long_price": "imbalance_long", "short_price": "imbalance_short", "imbalance_price": 0.025}
    rows = {
        "flat, α = 2, 60 min": {},
        "flat, α = 10, 30 min": {"time.step_minutes": 30, "market.imbalance_factor": 10},
        "Dutch spot, fined, 60 min": {"tariff": SPOT | {"import_surcharge": 0.1}, "market": fine},
        "Dutch settlement, 15 min": {
            "tariff": SPOT,
            "market": fine | settled | {"imbalance_factor": 1},
            "time.step_minutes": 15,
        },
    }
    agents, costs = ["pretrained-v2", "point-mpc", "chance-mpc"], {}
    with TemporaryDirectory() as folder:
        paths = [priced(home, "nl_2023_2024", folder) for home in held_out()]
        for name, keys in rows.items():
            sites = [dfenv.load_scenario("household", keys | {"data.files": path}) for path in paths]
            costs[name] = dfenv.benchmark(agents, sites).groupby("agent")["total_cost_per_day"].mean()
    show(pd.DataFrame(costs).T, 3)


if __name__ == "__main__":
    run_parts(train, left_out)
