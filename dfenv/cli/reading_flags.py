"""One flag for each key that says how to read a file, on every command that reads files."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

# By key: the flag's placeholder, its help, and whether it may be repeated.
FLAGS = {
    "timezone": ("ZONE", "The site's zone, such as Europe/Berlin.", False),
    "clock": ("KIND", "The file's times are wall, standard or utc.", False),
    "stamps": ("KIND", "Times mark the start or the end of an interval.", False),
    "date_order": ("ORDER", "dmy, mdy or ymd.", False),
    "time_column": ("NAME", "A column of the date or the time.", True),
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


def with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    """`command` with the flags added. Those that were given reach it as the dictionary `reading`."""

    @functools.wraps(command)
    def flagged(**arguments: Any) -> None:
        given = {key: arguments.pop(key) for key in FLAGS}
        command(**arguments, reading={key: value for key, value in given.items() if value})

    signature = inspect.signature(command)
    parameters = [each for each in signature.parameters.values() if each.name != "reading"]
    for key, (placeholder, text, many) in FLAGS.items():
        option = typer.Option(
            f"--{key.replace('_', '-')}",
            metavar=placeholder,
            help=text,
            rich_help_panel="Reading files (all inferred)",
        )
        kind: Any = list[str] | None if many else str | None
        parameters.append(
            inspect.Parameter(
                key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
            )
        )
    flagged.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    flagged.__annotations__ = {each.name: each.annotation for each in parameters}
    return flagged
