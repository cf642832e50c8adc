"""Agents and forecasters as they travel to a worker, and the hashes of the code behind a result."""

import hashlib
import inspect
import sys
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle

import dfenv
from dfenv import plugins
from dfenv.errors import InputError
from dfenv.model.outcome import OBJECTIVES
from dfenv.schema.loading import load_scenario
from dfenv.schema.scenario import Scenario
from dfenv.simulation.charges import Charge
from dfenv.storage import content_hash


@cache
def code_hash() -> str:
    """A hash of dfenv's own code and shipped policy."""
    folders = [path for path in Path(dfenv.__file__).parent.iterdir() if path.name not in ("cli", "reports")]
    paths = [
        path
        for folder in sorted(folders)
        for path in ([folder] if folder.is_file() else sorted(folder.rglob("*")))
    ]
    return hashlib.sha256(
        b"".join(path.read_bytes() for path in paths if path.suffix in (".py", ".npz"))
    ).hexdigest()


class Packed(NamedTuple):
    plugin: Any
    pickled: bytes
    source: str
    """A hash of the files that define it."""


def packed(spec: str, kind: plugins.Kind, base: type) -> Packed:
    plugin: Any = plugins.build(spec, kind, base)
    modules = _own_modules(sys.modules[type(plugin).__module__], {})
    files = [*(Path(str(module.__file__)) for module in modules.values()), *plugins.files_of(spec)]
    local = [module for module in modules.values() if "site-packages" not in str(module.__file__)]
    for module in local:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickled = cloudpickle.dumps(plugin)
    except Exception as error:
        raise InputError(
            f'{kind} "{spec}" cannot be sent to a worker ({error}). Open its resources in fit.'
        ) from error
    finally:
        for module in local:
            cloudpickle.unregister_pickle_by_value(module)
    return Packed(plugin, pickled, "".join(map(content_hash, files)))


def carrying(scenario: Scenario) -> tuple[Scenario, str]:
    """The scenario with its own terms pickled into it, and a hash of the code of those and its recipes."""
    recipes = (_own_modules(sys.modules[type(each).__module__], {}) for each in scenario.stores.values())
    sources = [content_hash(Path(module.__file__)) for modules in recipes for module in modules.values()]

    def carried(spec: str) -> str:
        if spec in OBJECTIVES or isinstance(spec, plugins.Carried):
            return spec
        _, pickled, source = packed(spec, "charge", Charge)
        sources.append(source)
        return plugins.Carried.named(spec, pickled)

    changes: dict[str, Any] = {}
    if scenario.objective not in OBJECTIVES:
        changes["objective"] = carried(scenario.objective)
    if scenario.tariff.charges:
        changes["tariff.charges"] = list(map(carried, scenario.tariff.charges))
    return load_scenario(scenario, changes), "".join(sources)


def _own_modules(module: Any, found: dict[str, Any]) -> dict[str, Any]:
    """A plug-in's module, and those that it uses from the working directory."""
    if (
        module.__name__.partition(".")[0] != "dfenv"
        and getattr(module, "__file__", None)
        and module.__name__ not in found
    ):
        found[module.__name__] = module
        for value in vars(module).values():
            used = inspect.getmodule(value) if inspect.ismodule(value) or callable(value) else None
            file = Path(getattr(used, "__file__", None) or "/")
            if (
                file.is_relative_to(Path.cwd())
                and "site-packages" not in file.parts
                and not file.is_relative_to(sys.base_prefix)
            ):
                _own_modules(used, found)
    return found
