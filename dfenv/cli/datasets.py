"""`dfenv datasets`."""

from typing import Annotated

import typer

from dfenv.cli import options
from dfenv.cli.terminal import console, print_json, reporting_bad_input, say
from dfenv.datasets.catalogue import catalogue, data_folder, data_set

app = typer.Typer(no_args_is_help=True, help="Real data: list it, and fetch it.")


@app.command("list")
@reporting_bad_input
def list_data_sets(as_json: options.AsJson = False) -> None:
    """Show each data set with its size, credit and licence."""
    from dfenv.datasets.fetching import is_fetched  # pandas is slow to load

    if as_json:
        keys = ("description", "credit", "licence", "size")
        print_json(
            {
                name: {key: getattr(each, key) for key in keys} | {"fetched": is_fetched(name)}
                for name, each in catalogue().items()
            }
        )
        return
    for name, each in catalogue().items():
        console().print(str(each) + "\n  It is fetched." * is_fetched(name), soft_wrap=True)
    say(f"The data folder is {data_folder()}. Set DFENV_DATA to choose another.")


@app.command("fetch")
@reporting_bad_input
def fetch(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="From `dfenv datasets list`.")],
) -> None:
    """Download data sets, check them, and make their tidy files."""
    from dfenv.datasets.fetching import fetch

    for wanted in list(map(data_set, names)):
        first, *others = fetch(wanted.name)
        say(f"Ready: {first}" + f", and {len(others)} more" * bool(others))
