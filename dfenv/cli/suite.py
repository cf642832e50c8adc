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

LEGEND = (
    "Against the leader: the difference to the best agent without hindsight, with its interval over the "
    "same days.\n"
    "Score: 0 without a battery, and 1 with hindsight."
)


def suite(
    names: Annotated[
        list[str] | None, typer.Argument(metavar="[TASK]... | verify DIR", help="Default: every task.")
    ] = None,
    agent: options.Agents = None,
    seed: options.Seed = 0,
    out: options.SweepFolder = Path("runs/suite"),
    workers: options.Workers = None,
    as_json: options.AsJson = False,
) -> None:
    """Run agents on named tasks, and rank them beside the reference agents. Or verify a stored result."""
    from dfenv.tasks.catalogue import TASKS, task_named
    from dfenv.tasks.suite import DOCUMENT, run_suite

    if names and names[0] == "verify":
        _verify(names[1:], as_json)
        return
    tasks = [task_named(name) for name in dict.fromkeys(names or TASKS)]
    for task in tasks:
        task.scenarios()  # so that any question comes before the progress bar
    try:
        with Steps() as steps:
            advance = steps.begin(", ".join(task.name for task in tasks))
            document, problems = run_suite(
                tasks, list(dict.fromkeys(agent or ())), out, seed, workers, advance
            )
    except KeyboardInterrupt:
        say(f"Interrupted. Finished runs are kept in {out}: repeat the command to go on.")
        raise typer.Exit(INTERRUPTED) from None
    _show(document, out, as_json)
    status = 0 if any(document["tasks"].values()) else BAD_INPUT
    for (name, _), problem in problems.items():
        if isinstance(problem, UnsuitableError) and not status:
            say(f"{name}: {problem}")
        else:
            say(f"Error: {name}: {problem}", "red")
    say(
        f"Saved in {out}: {DOCUMENT}, the leaderboard and every decision. Check it with: dfenv suite verify "
        f"{out}"
    )
    failures = [
        exit_status(problem) for problem in problems.values() if not isinstance(problem, UnsuitableError)
    ]
    raise typer.Exit(max(failures, default=status))


def _show(document: dict[str, Any], out: Path, as_json: bool) -> None:
    import pandas as pd

    from dfenv.reports.files import save_table
    from dfenv.reports.tables import as_cells
    from dfenv.tasks.catalogue import TASKS
    from dfenv.tasks.ranking import boards

    tables, overall, notes = boards(document)
    if tables:
        save_table(pd.concat(tables, names=["Task"]), out / "leaderboard")
        save_table(overall, out / "overall")
    if as_json:
        print_json({"tasks": document["tasks"], "overall": overall["Overall"].dropna().to_dict()})
    elif tables:
        for name, table in tables.items():
            task, metrics = TASKS[name], document["tasks"][name]
            if 1 < len(task.sites) <= 4:
                by_site = {
                    label: {site: own["task_score"] for site, own in each["sites"].items()}
                    for label, each in metrics.items()
                }
                table = table.iloc[:, :-1].join(pd.DataFrame(by_site).T).join(table.iloc[:, -1])
            print_cells(
                as_cells(table),
                f"{name}: {task.unit}; {'higher' if task.higher_is_better else 'lower'} is better",
            )
        if len(tables) > 1:
            print_cells(as_cells(overall.rename(columns=lambda name: name.removesuffix("-v1"))), "Scores")
        console().print(LEGEND, style="dim", soft_wrap=True)
    for note in notes:
        say(note, "yellow")


def _verify(folders: list[str], as_json: bool) -> None:
    from dfenv.tasks.suite import verify

    if len(folders) != 1:
        raise InputError("Name one folder: dfenv suite verify DIR.")
    runs = verify(Path(folders[0]))
    if as_json:
        print_json({"verified": runs})
    else:
        print(f"Confirmed: the decisions of all {runs} runs give the stored figures.")
