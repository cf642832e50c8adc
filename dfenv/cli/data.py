"""`dfenv data`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dfenv.cli import options
from dfenv.cli.flags import with_reading_flags
from dfenv.cli.terminal import console, print_json, say
from dfenv.errors import InputError


@with_reading_flags
def data(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Meter data, prices or weather.")],
    out: Annotated[
        Path | None, typer.Option(metavar="CLEAN", help="Write the clean table, as CSV or Parquet.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Where to draw it. Default: a new folder in runs/.")
    ] = None,
    as_json: options.AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """Show how some files are understood, draw them, and write a clean one."""
    from dfenv.data.reading.context import Context
    from dfenv.data.reading.reader import Reader
    from dfenv.data.reading.summary import draw, summarise, write_clean
    from dfenv.schema.loading import validated
    from dfenv.schema.scenario import ReadingOptions
    from dfenv.storage import written_whole

    for target in filter(None, (out, plot)):
        if target.resolve() in [file.resolve() for file in files]:
            raise InputError(
                f"{target} is one of the files to read. Choose another name, so that it is not lost."
            )
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{plot}: a picture's name ends in .png, .pdf or .svg.")
    found = Reader(files, Context(validated(ReadingOptions, reading))).read()
    summary, title = summarise(found), ", ".join(file.name for file in files[:3])
    if out:
        write_clean(found, out)
        say(f"Wrote {out}")
    if as_json:
        print_json(summary)
    else:
        _print(title, summary)
    if plot or not as_json:
        with written_whole(plot := plot or options.new_folder("data") / "data.png") as path:
            draw(found, title).savefig(path)
        say(f"Drew {plot}")


def _print(title: str, summary: dict[str, Any]) -> None:
    from dfenv.data.reading.context import WARNING

    screen = console()
    screen.print(title, style="bold")
    screen.print(f"{summary['start']} to {summary['end']}, every {summary['step_minutes']:g} minutes")
    screen.print(f"Time zone: {summary['timezone'] or 'none'}\n")
    for name, origin in summary["columns"].items():
        total = (
            f"{summary[name + 'h']:,.3f} kWh"
            if name + "h" in summary
            else f"mean {summary.get('mean_' + name, 0):.6g}"
        )
        screen.print(f"{name}: {total}, from {origin}", soft_wrap=True)
    if summary["unused"]:
        screen.print(f"Not used: {', '.join(summary['unused'])}", style="dim", soft_wrap=True)
    screen.print()
    for note in summary["notes"]:
        screen.print(f"- {note}", style="yellow" if WARNING in note else None, soft_wrap=True)
