"""`dfenv list`."""

import inspect
from typing import Any

from rich.table import Table

from dfenv.cli import options
from dfenv.cli.terminal import console, print_json
from dfenv.plugins import Kind, options_of, registered


def list_everything(as_json: options.AsJson = False) -> None:
    """Show the scenarios, tasks, agents, forecasters and environments."""
    import gymnasium
    from gymnasium.envs.registration import load_env_creator

    from dfenv.schema.loading import built_in_scenarios, load_scenario
    from dfenv.tasks.catalogue import TASKS

    environments = {name: spec for name, spec in gymnasium.registry.items() if spec.namespace == "dfenv"}
    document = {
        "scenarios": {
            name: {"description": load_scenario(name).description} for name in built_in_scenarios()
        },
        "tasks": {
            name: {"description": f"Replaced by {task.replaced_by}" if task.replaced_by else task.description}
            for name, task in TASKS.items()
        },
        "agents": _plugins("agent"),
        "forecasters": _plugins("forecaster"),
        "price_forecasters": _plugins("price_forecaster"),
        "environments": {
            name: {"description": _summary(load_env_creator(str(spec.entry_point)))}
            for name, spec in environments.items()
        },
    }
    if as_json:
        print_json(document)
        return
    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    for heading, entries in document.items():
        table.add_row(heading.capitalize().replace("_", " "), style="bold")
        for name, entry in entries.items():
            table.add_row(f"  {name}", entry["description"])
            if entry.get("options"):
                table.add_row(
                    "", ", ".join(f"{key}={value}" for key, value in entry["options"].items()), style="dim"
                )
        table.add_row()
    console().print(table)


def _plugins(kind: Kind) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for name, point in registered(kind).items():
        try:
            factory = point.load()
        except Exception as error:  # another package's broken plug-in must not hide the rest
            entries[name] = {"description": f"Cannot be loaded: {error}", "options": {}}
            continue
        defaults = options_of(factory) or {}
        plain = {key: value for key, value in defaults.items() if isinstance(value, str | int | float | None)}
        entries[name] = {"description": _summary(factory), "options": plain}
    return entries


def _summary(thing: Any) -> str:
    return (inspect.getdoc(thing) or "").partition("\n")[0]
