"""The options that several commands share."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dfenv.errors import InputError
from dfenv.plugins import parse_value

if TYPE_CHECKING:
    from dfenv.data.scenario import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A name from `dfenv list`, or a TOML file.")
]
DataFiles = Annotated[
    list[Path] | None,
    typer.Option("--data", metavar="FILE", help="The site's load and PV. Default: synthetic."),
]
WeatherFiles = Annotated[
    list[Path] | None, typer.Option("--weather", metavar="FILE", help="Weather, taken as known in advance.")
]
PriceFiles = Annotated[list[Path] | None, typer.Option("--prices", metavar="FILE", help="Prices over time.")]
Agents = Annotated[
    list[str] | None,
    typer.Option(
        "--agent", metavar="SPEC", help="An agent, as in chance-mpc:eps_energy=0.1 or my_module.MyAgent."
    ),
]
ForecastSpec = Annotated[str | None, typer.Option("--forecast", metavar="SPEC", help="The forecaster.")]
Forecasters = Annotated[
    list[str] | None, typer.Option("--forecast", metavar="SPEC", help="A forecaster; repeat it.")
]
RunFolder = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Where to save. Default: a new folder in runs/.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key of the scenario, as in battery.capacity_kwh=13.5."
    ),
]
Seed = Annotated[
    int, typer.Option("--seed", min=0, metavar="N", help="The seed for whatever draws random numbers.")
]
Sites = Annotated[
    list[str] | None,
    typer.Option(
        "--site", "--data", metavar="PATH", help="A site's file; or a pattern or folder, for a site each."
    ),
]
SweepFolder = Annotated[Path, typer.Option(metavar="DIR", help="Where results are kept, and found again.")]
Workers = Annotated[int | None, typer.Option(min=1, metavar="N", help="Processes. Default: one a core.")]
Cluster = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]


def split_setting(setting: str) -> tuple[str, str]:
    key, equals, value = setting.partition("=")
    if not equals:
        raise InputError(f'"{setting}" has no value. Write KEY=VALUE, as in "battery.capacity_kwh=13.5".')
    return key.strip(), value


def scenario_from(
    name: str,
    data: list[Path] | None,
    weather: list[Path] | None,
    prices: list[Path] | None,
    forecast: str | None,
    settings: list[str] | None,
    reading: dict[str, Any],
) -> "Scenario":
    """The scenario that a command's options describe."""
    from dfenv.data.scenario_file import load_scenario

    return load_scenario(name, overrides_from(data, weather, prices, forecast, settings, reading))


def overrides_from(
    data: list[Path] | None,
    weather: list[Path] | None,
    prices: list[Path] | None,
    forecast: str | None,
    settings: list[str] | None,
    reading: dict[str, Any],
) -> dict[str, Any]:
    given = {"data.files": data, "data.weather": weather, "data.prices": prices, "forecast.method": forecast}
    overrides: dict[str, Any] = {key: value for key, value in given.items() if value}
    overrides |= {f"data.{key}": value for key, value in reading.items()}
    return overrides | {key: setting_value(text) for key, text in map(split_setting, settings or ())}


def seeded(settings: list[str] | None, seed: int) -> list[str]:
    """`--seed` is the forecaster's too, unless `--set` says otherwise."""
    return [f"forecast.seed={seed}"] * bool(seed) + (settings or [])


def setting_value(text: str) -> Any:
    return None if text.strip().lower() == "none" else parse_value(text)


def new_folder(name: str) -> Path:
    """A folder under `runs` that no earlier run has used."""
    from dfenv.storage import make_folder

    stem = "".join(letter if letter.isalnum() else "-" for letter in name)[:40]
    stem += f"-{dt.datetime.now():%Y%m%d-%H%M%S}"
    make_folder(Path("runs"))
    folder, attempt = Path("runs", stem), 1
    while folder.exists():
        attempt += 1
        folder = Path("runs", f"{stem}-{attempt}")
    return folder
