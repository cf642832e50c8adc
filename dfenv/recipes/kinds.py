"""Finding the recipe of each table under `[stores]`."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, SerializeAsAny

from dfenv import plugins
from dfenv.fields import Named
from dfenv.model.outcome import COLUMNS, PER_STORE
from dfenv.recipes.general import General
from dfenv.recipes.recipe import Recipe

_TAKEN = {*COLUMNS, "load_kw", "pv_kw", "prosumption_kw", "peak_kw", "co2_ahead"}


def _recipe(table: Any) -> Recipe:
    if isinstance(table, Recipe):
        table = {"kind": type(table), **table.model_dump(exclude_unset=True)}
    if not isinstance(table, Mapping):
        raise ValueError("it is a table. Set its keys, such as capacity_kwh")
    kind = table.get("kind") or General
    found = plugins.find(kind, "recipe") if isinstance(kind, str) else kind
    if not (isinstance(found, type) and issubclass(found, Recipe)):
        raise ValueError(f'the kind "{kind}" is no subclass of dfenv.Recipe')
    return found.model_validate(table)


def _named(recipes: dict[str, Recipe]) -> Named:
    taken = set(_TAKEN)
    for name in recipes:
        if not re.fullmatch(r"\w[\w -]*", name):
            raise ValueError(f'the name "{name}" may hold only letters, digits, spaces, - and _')
        for column in (f"{name}_{part}" for part in (*PER_STORE, "ahead")):
            if column in taken:
                raise ValueError(f'the store "{name}" needs the column {column}, which is taken. Rename it')
            taken.add(column)
    return Named(recipes)


Recipes = Annotated[
    dict[str, Annotated[SerializeAsAny[Recipe], BeforeValidator(_recipe)]], AfterValidator(_named)
]
