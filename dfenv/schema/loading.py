"""Loading a scenario by name or from a TOML file."""

import codecs
import os
import re
import tomllib
from collections.abc import Mapping
from importlib.metadata import entry_points
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from pydantic import BaseModel, ValidationError

from dfenv.errors import InputError, suggest
from dfenv.nesting import check_nesting, parse_toml, shortened
from dfenv.schema.markets import Reserve, Trade
from dfenv.schema.scenario import PATH_KEYS, PRICE_COLUMN, Scenario
from dfenv.storage import check_format, matching_files

ScenarioLike: TypeAlias = Scenario | str | os.PathLike[str]
Table: TypeAlias = dict[str, Any]

Model = TypeVar("Model", bound=BaseModel)

FORMAT = 1
MOST_EXTENDED = 32


def load_scenario(
    name_or_path: ScenarioLike = "household", overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """A built-in scenario, a site of a task, a TOML file or another scenario, with `overrides` applied.

    A site is named as in "homes-v1/109". A task's name alone gives its first site, and a caveat says so.
    Overrides have dotted keys, as in `{"battery.capacity_kwh": 13.5}`. Paths in a file are relative to
    that file, and paths in overrides to the working directory.
    """
    if is_task(name_or_path):
        return _first_site(str(name_or_path), overrides)
    if isinstance(name_or_path, Scenario):
        if not overrides:
            return name_or_path
        table = name_or_path.model_dump(exclude_unset=True)
    elif isinstance(name_or_path, str | os.PathLike):
        table = _read(_locate(name_or_path, Path.cwd()), ())
    else:
        raise InputError(
            f"A scenario is a name, a path or a Scenario, not a {type(name_or_path).__name__}. "
            'Make one with dfenv.load_scenario("household", {"data.files": "meter.csv"}).'
        )
    for key, value in (overrides or {}).items():
        for part in reversed(key.split(".")):
            value = {part: value}
        check_nesting(value, shortened(key))
        table = _merge(table, with_absolute_paths(value, Path.cwd()))
    scenario = validated(Scenario, table)
    if scenario.data.prices and not any(isinstance(price, str) for price in scenario.prices.values()):
        # A price file that no price names sets those prices which the scenario leaves open.
        spot = {"tariff": {"import_price": PRICE_COLUMN, "export_price": PRICE_COLUMN}}
        return validated(Scenario, _merge(spot, table))
    return scenario


def load_scenarios(
    name_or_path: ScenarioLike, overrides: Mapping[str, Any] | None = None, split: str = "train"
) -> list[Scenario]:
    """Every site of a task that may be used on `split`; or else the one scenario."""
    if not is_task(name_or_path):
        return [load_scenario(name_or_path, overrides)]
    sites, learnt_from = _task_sites(str(name_or_path))
    taken = [load_scenario(site, overrides) for site in sites[: None if split == "test" else learnt_from]]
    if len(taken) == len(sites):
        return taken
    note = (
        f"This takes {len(taken)} of the {len(sites)} sites of {name_or_path} "
        f"({', '.join(site.site for site in taken)}), as the later ones learn from the test days of earlier "
        "ones. On the test days, a benchmark, a sweep and the suite take all."
    )
    return [_with_caveat(site, note) for site in taken]


def is_task(name: Any) -> bool:
    """Whether `name` has the form of "homes-v1" or "homes-v1/109", and is no file."""
    named = isinstance(name, str) and re.fullmatch(r"([a-z]+-)+v\d+(/[^/.]*)?", name)
    return bool(named) and not Path(name).is_file()


def _task_sites(name: str) -> tuple[list[Scenario], int | None]:
    """The sites that `name` stands for, and how many of them may be learnt from."""
    task, slash, site = name.partition("/")
    sites, learnt_from = next(iter(entry_points(group="dfenv.loaders", name="task"))).load()(task)
    if slash and site not in sites:
        raise InputError(f'{task} has no site "{site}". Choose from: {", ".join(sites)}.')
    return [sites[site]] if slash else list(sites.values()), learnt_from


def _first_site(name: str, overrides: Mapping[str, Any] | None) -> Scenario:
    first, *others = _task_sites(name)[0]
    scenario = load_scenario(first, overrides)
    if not others:
        return scenario
    return _with_caveat(
        scenario,
        f'"{name}/{first.site}" is the first site of the task\'s {1 + len(others)}. Name another as in '
        f'"{name}/{others[0].site}", or run all with dfenv.benchmark, dfenv sweep or dfenv suite.',
    )


def _with_caveat(scenario: Scenario, caveat: str) -> Scenario:
    return scenario.model_copy(update={"caveats": (caveat, *scenario.caveats)})


def built_in_scenarios() -> dict[str, Path]:
    """The files of the scenarios that ship with dfenv, by name."""
    folder = Path(str(files("dfenv.scenarios")))
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_toml(path: Path) -> Table:
    """The content of a TOML file, also as Windows editors save it."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.") from error
    utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")  # what Notepad calls ANSI
    try:
        return parse_toml(text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " "), str(path))
    except tomllib.TOMLDecodeError as error:
        hint = " Put a Windows path in 'single quotes'." if "\\" in text else ""
        raise InputError(f"{path}: not valid TOML: {error}.{hint}") from error


def _locate(name_or_path: str | os.PathLike[str], folder: Path) -> Path:
    known = built_in_scenarios()
    if isinstance(name_or_path, str) and name_or_path in known:
        return known[name_or_path]
    path = folder / Path(name_or_path).expanduser()
    if not path.is_file():
        if path.suffix or os.sep in str(name_or_path):
            raise InputError(f"{name_or_path}: no such scenario file.")
        raise InputError(f'Unknown scenario "{name_or_path}". {suggest(str(name_or_path), known)}')
    if path.suffix.lower() in (".csv", ".parquet", ".xlsx"):
        raise InputError(f"{name_or_path} is data, not a scenario. Pass it with --data, or as data.files.")
    return path.resolve()


def _read(path: Path, children: tuple[Path, ...]) -> Table:
    if path in children:
        raise InputError(f'{path}: "extends" leads back to this file. Remove one of the links.')
    if len(children) > MOST_EXTENDED:
        raise InputError(
            f'{children[0]}: "extends" may lead through at most {MOST_EXTENDED} files. Merge some of them.'
        )
    table = {"name": path.stem, **with_absolute_paths(read_toml(path), path.parent)}
    check_format(table.get("format"), FORMAT, path)
    if "extends" in table:
        if is_task(name := str(table.pop("extends"))) and not (path.parent / name).is_file():
            parent = load_scenario(name).model_dump(exclude_unset=True)
        else:
            parent = _read(_locate(name, path.parent), (*children, path))
        table = _merge({**parent, "description": ""}, table)
    validated(Scenario, table, f"{path}: ")
    return table


def with_absolute_paths(table: Table, folder: Path) -> Table:
    if not isinstance(data := table.get("data"), Mapping):
        return table

    def absolute(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [absolute(item) for item in value]
        return folder / Path(value).expanduser() if isinstance(value, str | os.PathLike) else value

    data = {key: absolute(value) if key in PATH_KEYS else value for key, value in data.items()}
    if isinstance(meters := data.get("meters"), Path | list):
        entries = meters if isinstance(meters, list) else [meters]
        data["meters"] = [
            path for each in entries for path in (matching_files(each) if isinstance(each, Path) else [each])
        ]
    return {**table, "data": data}


def _merge(base: Table, changes: Mapping[str, Any]) -> Table:
    merged = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), dict)
        merged[key] = _merge(merged[key], value) if both_tables else value
    return merged


def validated(model: type[Model], table: Mapping[str, Any], place: str = "") -> Model:
    """`table` as a `model`, or one message about its first fault."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        raise InputError(place + _explain(error.errors()[0], _all_keys(model))) from None


def _explain(problem: Any, keys: list[str]) -> str:
    key = ".".join(part for part in problem["loc"] if isinstance(part, str))
    value = problem["input"]
    if problem["type"] == "extra_forbidden":
        while isinstance(value, Mapping) and value:
            inner, value = next(iter(value.items()))
            key += f".{inner}"
        if names := {"trades": Trade.model_fields, "reserves": Reserve.model_fields}.get(
            key.partition(".")[0]
        ):
            return f'Unknown key "{key}". {suggest(key.rpartition(".")[2], names)}'
        return f'Unknown key "{key}". {_nearest_key(key, keys)}'
    if problem["type"] == "missing":
        return f'"{key}" is missing. Set it.'
    if problem["type"] == "model_type" and not _keys_of(key, keys):
        return f'"{key}" is a table. Set its keys, such as {key}.price.'
    if problem["type"] == "model_type":
        return f'"{key}" is a section. Set one of its keys, such as {_keys_of(key, keys)[0]}.'
    reason = problem["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if isinstance(value, Mapping) and problem["type"] == "value_error":
        return f"{key}: {reason}." if key else f"{reason}."
    shown = (
        repr(value) if isinstance(value, str) else "a DataFrame" if hasattr(value, "columns") else str(value)
    )
    return f"{key} cannot be {shortened(shown)}: {reason}."


def _all_keys(model: type[BaseModel] = Scenario) -> list[str]:
    keys = []
    for name, field in model.model_fields.items():
        if isinstance(field.default, BaseModel):
            keys += [f"{name}.{inner}" for inner in _all_keys(type(field.default))]
        else:
            keys.append(name)
    return keys


def _keys_of(section: str, keys: list[str]) -> list[str]:
    return [key for key in keys if key.rpartition(".")[0] == section]


def _nearest_key(key: str, keys: list[str]) -> str:
    section, _, name = key.rpartition(".")
    if near := [each for each in ("trades", "reserves") if each == key.partition(".")[0] + "s"]:
        return f'Did you mean "{near[0]}.{key.partition(".")[2]}"?'
    misplaced = [known for known in keys if known.endswith(f".{name}") and known.count(".") == 1]
    if len(misplaced) == 1:
        return f'Did you mean "{misplaced[0]}"?'
    return suggest(
        key, _keys_of(section, keys) if section and _keys_of(section, keys) else [*keys, "extends"]
    )
