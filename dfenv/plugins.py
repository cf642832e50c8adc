"""Finding agents and forecasters by name: `name:key=value,...` or `module.Class:key=value,...` or a file."""

import hashlib
import inspect
import os
import pickle
import sys
import tomllib
from functools import cache, partial
from importlib import import_module, invalidate_caches
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from typing import Any, Literal, TypeVar, cast

from dfenv.errors import InputError, suggest
from dfenv.nesting import parse_toml, shortened

Kind = Literal["agent", "forecaster", "price_forecaster", "charge", "recipe"]
Plugin = TypeVar("Plugin")


class Carried(str):
    """A spec that carries its plug-in, pickled, and so needs no module to import."""

    pickled: bytes

    @classmethod
    def of(cls, plugin: Any) -> "Carried":
        """Its name tells objects apart by their state."""
        import cloudpickle  # few runs need it

        pickled = cloudpickle.dumps(plugin)
        return cls.named(f"{type(plugin).__name__} ({hashlib.sha256(pickled).hexdigest()[:8]})", pickled)

    @classmethod
    def named(cls, name: str, pickled: bytes) -> "Carried":
        spec = cls(name)
        spec.pickled = pickled
        return spec


@cache
def registered(kind: Kind) -> dict[str, EntryPoint]:
    """The entry points of the group `dfenv.agents` or `dfenv.forecasters`, by name."""
    return {point.name: point for point in entry_points(group=f"dfenv.{kind}s")}


def parse_value(text: str) -> Any:
    """A number, boolean, date or list if `text` is one in TOML; otherwise the text itself."""
    text = text.strip()
    if text in ("True", "False"):
        return text == "True"
    try:
        return parse_toml(f"value = {text}", f'The value "{shortened(text)}"')["value"]
    except tomllib.TOMLDecodeError:
        pass
    try:
        return float(text)  # such as .5, which TOML forbids
    except ValueError:
        return text


def build(spec: str, kind: Kind, base: type[Plugin]) -> Plugin:
    """The agent or forecaster that `spec` names."""
    if isinstance(spec, Carried):
        return cast(Plugin, pickle.loads(spec.pickled))
    factory = find(split_spec(spec)[0], kind)
    options = parse_options(spec)
    _check_options(spec, factory, options)
    try:
        plugin = factory(**options)
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f'{kind} "{spec}": {cause}') from error
    if not isinstance(plugin, base):
        raise InputError(f'{kind} "{spec}" is a {type(plugin).__name__}. Subclass dfenv.{base.__name__}.')
    return plugin


def number(name: str, value: Any, low: float, high: float) -> float:
    """The option `name` as a float, refused unless it lies between `low` and `high`."""
    try:
        if not isinstance(value, bool) and low <= value <= high:
            return float(value)
    except TypeError:
        pass
    raise InputError(f"{name} must be a number from {low:g} to {high:g}, not {value!r}.")


def flag(name: str, value: Any) -> bool:
    """The option `name`, refused unless it is true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return value


def choice(name: str, value: Any, *known: str) -> str:
    """The option `name`, refused unless it is one of `known`."""
    if value not in known:
        raise InputError(f"{name} cannot be {value!r}. {suggest(str(value), known)}")
    return str(value)


def split_spec(spec: str) -> tuple[str, str]:
    """The name and the options. A path may hold colons of its own."""
    cuts = [len(spec), *(place for place, letter in enumerate(spec) if letter == ":")]
    cut = next((cut for cut in cuts if os.path.isfile(spec[:cut])), cuts[min(1, len(cuts) - 1)])  # noqa: PTH113
    return spec[:cut].strip(), spec[cut + 1 :]


def files_of(spec: str) -> list[Path]:
    """The files that a spec names, whose content therefore matters."""
    values = [split_spec(spec)[0], *parse_options(spec).values()]
    return [Path(each) for each in values if isinstance(each, str) and os.path.isfile(each)]  # noqa: PTH113


def find(name: str, kind: Kind) -> Any:
    """The class or function that `name` stands for."""
    if name in registered(kind):
        return registered(kind)[name].load()
    if name.endswith(".py") and os.path.isfile(name):  # noqa: PTH113
        raise InputError(
            f"{name} is a module. From its folder, name the class in it, as in "
            f"{Path(name).stem}.My{kind.title()}."
        )
    if os.path.isfile(name) or "/" in name or Path(name).suffix in (".npz", ".zip", ".forecaster"):  # noqa: PTH113
        for loader in entry_points(group="dfenv.loaders", name=kind):
            return partial(loader.load(), name)
    module_name, _, attribute = name.rpartition(".")
    if not all(part.isidentifier() for part in (*module_name.split("."), attribute)):
        raise InputError(
            f'Unknown {kind} "{name}". {suggest(name, registered(kind))} '
            "Name one of your own as my_module.MyClass."
        )
    module = _import_from_working_directory(module_name, f'{kind} "{name}"')
    if not callable(getattr(module, attribute, None)):
        classes = [key for key, value in vars(module).items() if inspect.isclass(value)]
        raise InputError(
            f'{kind} "{name}": {module_name} has no class "{attribute}". {suggest(attribute, classes)}'
        )
    return getattr(module, attribute)


def _import_from_working_directory(module_name: str, place: str) -> Any:
    folder = str(Path.cwd())
    invalidate_caches()
    sys.path.insert(0, folder)
    try:
        return import_module(module_name)
    except Exception as error:
        raise InputError(
            f"{place}: cannot import {module_name} from {folder} ({type(error).__name__}: {error})."
        ) from error
    finally:
        sys.path.remove(folder)
        # It stays, last, for the module's own later imports and for pickle.
        if folder not in sys.path:
            sys.path.append(folder)


def split_values(text: str) -> list[str]:
    """The pieces between the commas that lie outside any list."""
    items: list[list[str]] = []
    depth = 0
    for piece in filter(str.strip, text.split(",")):
        if not depth:
            items.append([])
        items[-1].append(piece)
        depth = max(depth + piece.count("[") - piece.count("]"), 0)
    return [",".join(pieces) for pieces in items]


def parse_options(spec: str) -> dict[str, Any]:
    options = {}
    for item in split_values(split_spec(spec)[1]):
        key, equals, value = item.partition("=")
        if not equals:
            raise InputError(f'"{spec}": "{item}" has no value. Write options as name:key=value,key=value.')
        options[key.strip()] = parse_value(value)
    return options


def options_of(factory: Any) -> dict[str, Any] | None:
    """The options that `factory` takes, with their defaults; None if it takes any.

    A class that passes `**options` on also takes those of its bases.
    """
    found: dict[str, Any] = {}
    stages = (
        [each for each in factory.__mro__[:-1] if "__init__" in vars(each)]
        if inspect.isclass(factory)
        else []
    )
    for stage in stages or [factory]:
        parameters = inspect.signature(stage).parameters.values()
        found |= {
            each.name: each.default
            for each in parameters
            if each.name not in found and each.kind is not each.VAR_KEYWORD
        }
        if not any(each.kind is each.VAR_KEYWORD for each in parameters):
            return found
    return None


def _check_options(spec: str, factory: Any, options: dict[str, Any]) -> None:
    known = options_of(factory)
    for key in options:
        if known is not None and key not in known:
            raise InputError(f'"{spec}": unknown option "{key}". {suggest(key, known)}')
