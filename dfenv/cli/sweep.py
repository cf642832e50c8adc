"""`dfenv sweep` and `dfenv report`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dfenv.cli import options
from dfenv.cli.flags import with_site_flags
from dfenv.cli.terminal import AGENT_FAILED, INTERRUPTED, Steps, console, print_cells, print_json, say
from dfenv.plugins import split_values

MOST_BOARDS_SHOWN = 12


@with_site_flags
def sweep(
    scenario: Annotated[
        str, typer.Argument(metavar="SCENARIO", help="A scenario, a task, or a sweep's TOML file.")
    ] = "household",
    sites: options.Sites = None,
    agent: options.Agents = None,
    forecast: options.Forecasters = None,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,...", help="Values of a scenario key.")
    ] = None,
    seed: Annotated[list[int] | None, typer.Option(metavar="N", help="A seed; repeat it.")] = None,
    split: Annotated[str | None, typer.Option(metavar="NAME", help="test, validation or train.")] = None,
    out: options.SweepFolder = Path("runs/sweep"),
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """Run sites × agents × forecasters × scenario values × seeds. Repeat it to finish what is missing."""
    from dfenv.reports.content import read_content
    from dfenv.reports.page import write_page
    from dfenv.reports.tables import as_cells
    from dfenv.schema.loading import read_toml, validated
    from dfenv.sweeps.plan import Plan, Sweep, read_plan
    from dfenv.sweeps.runner import read_results, run_sweep

    is_plan = Path(scenario).is_file() and set(read_toml(Path(scenario))) & (
        set(Plan.model_fields) - {"format", "agents"}
    )
    table: dict[str, Any] = read_plan(Path(scenario)) if is_plan else {"scenario": scenario}
    given = {"sites": sites, "agents": agent, "forecasters": forecast, "seeds": seed, "split": split}
    table |= {key: value for key, value in given.items() if value}
    table["set"] = table.get("set", {}) | overrides
    varied = {
        key: list(map(options.setting_value, split_values(text)))
        for key, text in map(options.split_setting, vary or ())
    }
    chosen = Sweep(validated(Plan, {**table, "vary": table.get("vary", {}) | varied}))
    try:
        with Steps() as steps:
            reused = run_sweep(chosen, out, workers, cluster, steps.begin(f"{len(chosen):,} runs"))
    except KeyboardInterrupt:
        say(f"Interrupted. Finished runs are kept in {out}: repeat the command to go on.")
        raise typer.Exit(INTERRUPTED) from None

    errors = read_results(out, ["error"])["error"].dropna()
    counts = {"runs": len(chosen), "reused": reused, "failed": len(errors)}
    content = read_content(out) if len(errors) < len(chosen) else None
    if content:
        write_page(content, out)
    if as_json:
        print_json({**counts, "results": str(out / "results.parquet")})
    elif content:
        for label, board in list(content.boards.items())[:MOST_BOARDS_SHOWN]:
            shown = board.drop(
                columns=["Schedule", "Imbalance", "Tracking", "p, sites", "IQM low", "IQM high"],
                errors="ignore",
            )
            print_cells(as_cells(shown), ", ".join(filter(None, (content.title, label))))
        console().print(*content.notes, sep="\n", soft_wrap=True)
    say(
        "{runs:,} runs: {reused:,} were there already, {failed:,} failed.".format(**counts)
        + f" Saved in {out}"
    )
    if len(errors):
        say(f"Error: {errors.iloc[0]}", "red")
        raise typer.Exit(AGENT_FAILED)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run, a sweep or a suite.")],
) -> None:
    """Rebuild a folder's HTML report, and export its tables and figures."""
    from dfenv.reports.page import report

    say(f"Wrote {report(folder)}, and its tables and figures; see {folder / 'exports'}")
