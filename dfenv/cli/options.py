"""The options that several commands share."""

import datetime as dt
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dfenv.errors import InputError
from dfenv.plugins import parse_value

if TYPE_CHECKING:
    from dfenv.schema.scenario import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A name from `dfenv list`, TASK/SITE, or a TOML file.")
]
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


def scenarios_from(
    name: str, overrides: dict[str, Any], forecast: str | None = None, seed: int = 0
) -> list["Scenario"]:
    """The sites that a command describes. `--seed` is the forecaster's too, unless `--set` gives one."""
    from dfenv.schema.loading import load_scenarios

    return load_scenarios(name, _forecast_keys(forecast, seed) | overrides)


def scenario_from(
    name: str, overrides: dict[str, Any], forecast: str | None = None, seed: int = 0
) -> "Scenario":
    """The same for a command that takes one site."""
    from dfenv.schema.loading import load_scenario

    return load_scenario(name, _forecast_keys(forecast, seed) | overrides)


def _forecast_keys(forecast: str | None, seed: int) -> dict[str, Any]:
    return {
        key: value for key, value in {"forecast.method": forecast, "forecast.seed": seed}.items() if value
    }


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
