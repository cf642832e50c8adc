"""Each data set's tidy files, and the function that makes them from its originals."""

from collections.abc import Callable
from typing import NamedTuple

from dfenv.datasets import markets, sites
from dfenv.datasets.sites import BUILDINGS, CAMBRIDGE_BUILDINGS, HOMES, PV_PLANTS
from dfenv.datasets.tables import Originals, Tables


class Tidy(NamedTuple):
    files: tuple[str, ...]
    """Within the data folder."""
    make: Callable[[Originals], Tables]
    """Gives a table for each of those."""


HOME_FILES = tuple(f"ausgrid/homes/{home}.parquet" for home in HOMES)
BUILDING_FILES = tuple(f"citylearn/building{number}.parquet" for number in BUILDINGS)
_PVOD_FILES = tuple(
    f"pvod/{kind}{plant}.parquet" for plant in PV_PLANTS for kind in ("plant", "forecast", "observed")
)
TIDY = {
    "ausgrid": Tidy(("ausgrid/home109.csv", "ausgrid/sum_of_300_homes.csv", *HOME_FILES), sites.ausgrid),
    "sydney-weather": Tidy(("ausgrid/weather.csv",), sites.sydney_weather),
    "konstanz": Tidy(("germany/household.csv", "germany/commercial.csv"), sites.konstanz),
    "london": Tidy(("london/500_homes.csv",), sites.london),
    "germany-2016-2017": Tidy(("markets/de_2016_2017.parquet",), markets.germany_2016_2017),
    "netherlands-2023-2024": Tidy(("markets/nl_2023_2024.parquet",), markets.netherlands),
    "pod-2021": Tidy(("pod/site.parquet", "pod/weather.parquet"), sites.pod),
    "citylearn-2022": Tidy((*BUILDING_FILES, "citylearn/tariff.parquet"), sites.citylearn),
    "norway-charging": Tidy(("cars/norway_sessions.parquet",), sites.norway),
    "pvod": Tidy(_PVOD_FILES, sites.pvod),
    "heftcom-2024": Tidy(("heftcom/plant.parquet",), sites.heftcom),
    "germany-2024": Tidy(("markets/de_2024.parquet",), markets.germany_2024),
    "germany-intraday-2021-2022": Tidy(("markets/de_2021_2022.parquet",), markets.germany_2021_2022),
    "cambridge": Tidy(tuple(f"cambridge/{name}.parquet" for name in CAMBRIDGE_BUILDINGS), sites.cambridge),
}
