"""Make the weights that `interval-net` starts from, on the days before the test year."""

import numpy as np

import dfenv
from benchmarks.measuring import homes
from dfenv.data.assembly import load_site
from dfenv.forecasts import interval_net, layers
from dfenv.forecasts.quantiles import LEVELS

DAYS = 730
HELD_OUT = homes()[::6]


def main() -> None:
    parts = []
    for home in sorted(set(homes()) - set(HELD_OUT)):
        site = load_site(dfenv.load_scenario("household", {"data.files": home})).until(DAYS)
        parts.append(interval_net.examples(site, np.arange(len(site.load_kw)) < 24 * DAYS, 35_000, 0))
    # The last two columns are the season, which differs between the hemispheres.
    data = (
        np.concatenate([part[0][:, :-2] for part in parts]).clip(-8, 8),
        np.concatenate([part[1] for part in parts]),
    )
    start = layers.initial((data[0].shape[1], 128, 64, 1 + len(LEVELS)), np.random.default_rng(0))
    (stack,) = layers.train(
        [start], interval_net.loss, data, None, updates=18_000, batch=512, rate=0.006, decay=0.1, seed=0
    )
    named = {
        f"{part}{place}": values.astype("f4")
        for place, layer in enumerate(stack)
        for part, values in zip(("weights", "bias"), layer, strict=True)
    }
    np.savez_compressed(interval_net.SHIPPED, **named)


if __name__ == "__main__":
    main()
