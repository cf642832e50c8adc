"""The `dfenv` command. Each command loads what it needs when it runs, so that `--help` is quick."""

import typer

import dfenv
from dfenv.cli import datasets, study
from dfenv.cli.data import data
from dfenv.cli.dispatch import dispatch
from dfenv.cli.forecast import forecast
from dfenv.cli.listing import list_everything
from dfenv.cli.plan import plan
from dfenv.cli.run import run
from dfenv.cli.suite import suite
from dfenv.cli.sweep import report, sweep
from dfenv.cli.terminal import reporting_bad_input
from dfenv.cli.train import train

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
app.command("run")(reporting_bad_input(run))
app.command("plan")(reporting_bad_input(plan))
app.command("dispatch")(reporting_bad_input(dispatch))
app.command("suite")(reporting_bad_input(suite))
app.add_typer(datasets.app, name="datasets")
app.command("data")(reporting_bad_input(data))
app.command("train")(reporting_bad_input(train))
app.command("forecast")(reporting_bad_input(forecast))
app.command("sweep")(reporting_bad_input(sweep))
app.command("report")(reporting_bad_input(report))
app.add_typer(study.app, name="study")
app.command("list")(reporting_bad_input(list_everything))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"dfenv {dfenv.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", help="Show the version.", callback=_show_version, is_eager=True
    ),
) -> None:
    """Benchmark control policies for a site with load, PV and a battery that commits to a grid schedule."""


def main() -> None:
    app(prog_name="dfenv")
