"""The flags that name files and say how to read them, added to every command that needs them."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from dfenv.cli.options import setting_value, split_setting

Command = Callable[..., None]

# By scenario key: the flag, its placeholder and its help.
FILES = {
    "files": ("--data", "FILE", "The site's load and PV. Default: synthetic."),
    "meters": ("--meters", "PATH", "For a site of many meters: a file of each, a pattern or a folder."),
    "weather": ("--weather", "FILE", "Weather: forecasts by issue time, or else taken as known in advance."),
    "prices": ("--prices", "FILE", "Prices over time."),
    "sessions": ("--sessions", "FILE", "A car's charging sessions."),
}
# By key: the flag's placeholder, its help, and whether it may be repeated.
READING = {
    "timezone": ("ZONE", "The site's zone, such as Europe/Berlin.", False),
    "clock": ("KIND", "The file's times are wall, standard or utc.", False),
    "stamps": ("KIND", "Times mark the start or the end of an interval.", False),
    "date_order": ("ORDER", "dmy, mdy or ymd.", False),
    "time_column": ("NAME", "A column that is part of the time; repeat it for each.", True),
    "time_format": ("CODES", "How those are spelt, with a space between them: %d.%m.%Y %H:%M.", False),
    "period_column": ("NAME", "A column that numbers the periods of each day, or of each hour.", True),
    "duration_column": ("NAME", "The column of how long each row lasts.", False),
    "duration_unit": ("UNIT", "seconds, minutes, hours or days.", False),
    "transpose": ("BOOL", "true if the times run across the header.", False),
    "series_column": ("NAME", "A column that tells the rows of meters, zones or cars apart.", True),
    "ignore_column": ("NAME", "A column to leave out.", True),
    "load_column": ("NAME", "A column of load; repeat it to add several.", True),
    "pv_column": ("NAME", "A column of PV.", True),
    "net_column": ("NAME", "A column of import minus export.", True),
    "import_column": ("NAME", "A column of import from the grid.", True),
    "export_column": ("NAME", "A column of export to the grid.", True),
    "price_column": ("NAME", "The column of prices, such as a bidding zone.", False),
    "unit": ("UNIT", "W, kW, MW, Wh, kWh or MWh.", False),
    "price_unit": ("UNIT", "Such as EUR/kWh, ct/kWh or EUR/MWh.", False),
    "cumulative": ("BOOL", "true if values are the readings of a register.", False),
    "net_sign": ("KIND", "Which is positive in a net column: import or export.", False),
    "home": ("ID", "The home or meter to read; repeat it, or give all, to add several.", True),
    "max_gap_hours": ("HOURS", "The longest gap that is filled and still scored.", False),
    "decimal": ("MARK", "point or comma.", False),
    "separator": ("CHARACTER", "Between fields; also tab or space.", False),
    "encoding": ("NAME", "Such as utf-8 or cp1250.", False),
    "header_row": ("N", "The row of the columns' names, from 1.", False),
    "sheet": ("NAME", "The sheet of a workbook.", False),
}


def with_reading_flags(command: Command) -> Command:
    """`command` with the flags added. Those that were given reach it as the dictionary `reading`."""
    return _with_flags(command, "reading", _reading_flags(), dict)


def with_site_flags(command: Command) -> Command:
    """`command` with the files, `--set` and the reading flags. They reach it as a scenario's `overrides`.

    A command that takes `sites` has those in place of `--data`.
    """
    has_sites = "sites" in inspect.signature(command).parameters
    flags: dict[str, Any] = {
        key: Annotated[list[Path] | None, typer.Option(flag, metavar=placeholder, help=text)]
        for key, (flag, placeholder, text) in FILES.items()
        if not (has_sites and key == "files")
    }
    text = "Change a key of the scenario, as in battery.capacity_kwh=13.5."
    flags["settings"] = Annotated[list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help=text)]

    def overrides(settings: list[str] | None = None, **data: Any) -> dict[str, Any]:
        changes = {key: setting_value(text) for key, text in map(split_setting, settings or ())}
        return {f"data.{key}": value for key, value in data.items()} | changes

    return _with_flags(command, "overrides", flags | _reading_flags(), overrides)


def _reading_flags() -> dict[str, Any]:
    flags = {}
    for key, (placeholder, text, many) in READING.items():
        kind: Any = list[str] | None if many else str | None
        panel = "Reading files (all inferred)"
        flags[key] = Annotated[
            kind,
            typer.Option(f"--{key.replace('_', '-')}", metavar=placeholder, help=text, rich_help_panel=panel),
        ]
    return flags


def _with_flags(command: Command, name: str, flags: dict[str, Any], collect: Callable[..., Any]) -> Command:
    """`command` with `flags` in place of its parameter `name`, which gets what `collect` makes of them."""

    @functools.wraps(command)
    def flagged(**arguments: Any) -> None:
        given = {key: value for key in flags if (value := arguments.pop(key))}
        command(**arguments, **{name: collect(**given)})

    signature = inspect.signature(command)
    parameters = [each for each in signature.parameters.values() if each.name != name]
    first, *rest = (each.replace(kind=inspect.Parameter.KEYWORD_ONLY) for each in parameters)
    added = [inspect.Parameter(key, first.kind, default=None, annotation=kind) for key, kind in flags.items()]
    flagged.__signature__ = signature.replace(parameters=[first, *added, *rest])  # type: ignore[attr-defined]
    flagged.__annotations__ = {each.name: each.annotation for each in (*parameters, *added)}
    return flagged
