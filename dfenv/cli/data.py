"""`dfenv data`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from dfenv.cli import options
from dfenv.cli.flags import with_reading_flags
from dfenv.cli.terminal import console, print_json, print_table, say
from dfenv.errors import InputError

if TYPE_CHECKING:
    from dfenv.schema.scenario import ReadingOptions


@with_reading_flags
def data(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Meter data, prices or weather.")],
    out: Annotated[
        Path | None, typer.Option(metavar="CLEAN", help="Write the clean table, as CSV or Parquet.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="PNG", help="Where to draw it. Default: a new folder in runs/.")
    ] = None,
    save: Annotated[
        Path | None,
        typer.Option(metavar="SCENARIO", help='Write the files and these flags into its table "data".'),
    ] = None,
    sessions: Annotated[
        bool, typer.Option("--sessions", help="The files are a car's charging sessions.")
    ] = False,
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

    for target in filter(None, (out, plot, save)):
        if target.resolve() in [file.resolve() for file in files]:
            raise InputError(
                f"{target} is one of the files to read. Choose another name, so that it is not lost."
            )
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise InputError(f"{plot}: a picture's name ends in .png, .pdf or .svg.")
    told = validated(ReadingOptions, reading)
    if sessions:
        _sessions(files, told, save, as_json, bool(out or plot))
        return
    found = Reader(files, Context(told)).read()
    if save:
        _save(save, found.kind, files, told)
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


def _save(path: Path, kind: str, files: list[Path], told: "ReadingOptions") -> None:
    from dfenv.schema.saving import save_data

    save_data(path, kind, files, told)
    say(f"Wrote the [data] table of {path}")


def _sessions(
    files: list[Path], told: "ReadingOptions", save: Path | None, as_json: bool, draws: bool
) -> None:
    from zoneinfo import ZoneInfo

    import pandas as pd

    from dfenv.data.reading.context import Context
    from dfenv.data.reading.sessions import read_sessions, summarise_sessions

    if draws:
        raise InputError("--out and --plot are for series over time. Leave them out with --sessions.")
    context = Context(told)
    drivers = summarise_sessions(
        read_sessions(files, context, ZoneInfo(told.timezone) if told.timezone else None)
    )
    if save:
        _save(save, "sessions", files, told)
    if as_json:
        print_json({"drivers": drivers, "notes": context.notes})
        return
    print_table(pd.DataFrame(drivers).T.rename_axis("driver").infer_objects(), files[0].name, ",.1f")
    console().print(*(f"- {note}" for note in context.notes), sep="\n", soft_wrap=True)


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
