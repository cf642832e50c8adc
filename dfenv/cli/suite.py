"""`dfenv suite`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dfenv.cli import options
from dfenv.cli.terminal import (
    BAD_INPUT,
    INTERRUPTED,
    Steps,
    console,
    exit_status,
    print_cells,
    print_json,
    say,
)
from dfenv.errors import InputError, UnsuitableError


def suite(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[TASK]... | verify DIR", help="Default: every task.")
    ] = None,
    agent: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[NAME=]SPEC",
            help='An agent, as in my_module.MyAgent; or the seeds of one, as in "mine=runs/{task}/*.zip".',
        ),
    ] = None,
    seed: Annotated[
        list[int] | None, typer.Option(min=0, metavar="N", help="A seed; repeat it. Default: 0.")
    ] = None,
    split: Annotated[str, typer.Option(metavar="NAME", help="test or validation.")] = "test",
    out: options.SweepFolder = Path("runs/suite"),
    workers: options.Workers = None,
    as_json: options.AsJson = False,
) -> None:
    """Run agents on named tasks, and rank them beside the reference agents. Or verify a stored result."""
    from dfenv.tasks.catalogue import TASKS, task_named
    from dfenv.tasks.suite import run_suite, save_unless_failed

    if names and names[0] == "verify":
        _verify(names[1:], as_json)
        return
    for name in (name for name in names or () if name not in TASKS and Path(name).is_file()):
        raise InputError(
            f"{name} is a file, not a task. To rank several policies as one row, quote their pattern: "
            f'--agent "mine={Path(name).with_stem("*")}".'
        )
    tasks = [task_named(name) for name in dict.fromkeys(names or TASKS)]
    for task in tasks:
        task.scenarios()  # so that any question comes before the progress bar
    try:
        with Steps() as steps:
            advance = steps.begin(", ".join(task.name for task in tasks))
            outcome = run_suite(tasks, agent or None, out, seed or [0], workers, advance, split)
            saved = save_unless_failed(outcome, out)
    except KeyboardInterrupt:
        say(f"Interrupted. Finished runs are kept in {out}: repeat the command to go on.")
        raise typer.Exit(INTERRUPTED) from None
    if outcome.any_ran:
        _show(outcome.document, as_json)
    elif as_json:
        print_json({"tasks": outcome.document["tasks"], "overall": {}})
    for (name, _), problem in outcome.problems.items():
        if isinstance(problem, UnsuitableError) and outcome.any_ran:
            say(f"{name}: {problem}")
        else:
            say(f"Error: {name}: {problem}", "red")
    if saved:
        say(
            f"Saved in {out}: report.html, suite.json, the leaderboard and every decision. Check it with: "
            f"dfenv suite verify {out}"
        )
    elif outcome.any_ran:
        say(f"Not every agent ran, so {out} keeps its earlier result. Finished runs are kept for a repeat.")
    raise typer.Exit(max(map(exit_status, outcome.failures), default=0 if outcome.any_ran else BAD_INPUT))


def _show(document: dict[str, Any], as_json: bool) -> None:
    import pandas as pd

    from dfenv.reports.standings import LEGEND, Standings, board
    from dfenv.reports.tables import as_cells

    standings = Standings(document)
    if as_json:
        print_json({"tasks": document["tasks"], "overall": standings.overall_scores})
    else:
        shown = {"±"}
        for name, rows in standings.rows.items():
            table = board(rows)
            if rows["baseline"].equals(rows["leader"]):
                table = table.drop(columns=["Against the baseline", "± baseline"])
            if rows["seeds"].max() == 1:
                table = table.drop(columns="Seeds")
            by_site = pd.DataFrame(
                {
                    label: {site: own["task_score"] for site, own in each["sites"].items()}
                    for label, each in document["tasks"][name].items()
                }
            )
            if 1 < len(by_site) <= 4:
                table = table.iloc[:, :-1].join(by_site.T).join(table.iloc[:, -1])
            print_cells(as_cells(table), standings.heading(name))
            shown |= set(table)
        if len(standings.rows) > 1:
            overall = standings.overall.rename(columns=lambda name: name.removesuffix("-v1"))
            print_cells(as_cells(overall), "Scores")
            shown.add("Overall")
        for term in filter(shown.__contains__, LEGEND):
            console().print(f"{term}: {LEGEND[term]}", style="dim", soft_wrap=True)
    for caveat in standings.caveats:
        say(caveat, "yellow")
    for note in standings.notes:
        say(note)


def _verify(folders: list[str], as_json: bool) -> None:
    from dfenv.tasks.verification import verify

    if len(folders) != 1:
        raise InputError("Name one folder: dfenv suite verify DIR.")
    runs, unconfirmed = verify(Path(folders[0]))
    if as_json:
        print_json({"verified": runs, "unconfirmed": unconfirmed})
        return
    print(f"Confirmed: the decisions of all {runs} runs give the stored figures.")
    if unconfirmed:
        print(f"Not confirmed, as another installation made them: {'; '.join(unconfirmed)}.")
