"""Which series is the load, the PV, the grid exchange or the price."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from pathlib import PurePath
from typing import Any

import numpy as np

from dfenv.data.reading.context import Context, Series, listed
from dfenv.data.reading.timing import find_column
from dfenv.data.reading.vocabulary import (
    BATTERY,
    PART,
    TOTAL,
    is_other,
    role_of,
    unit_of,
    words,
)

POWER_ROLES = ("load", "pv", "net", "import", "export")


def assign_power_roles(series: list[Series], context: Context) -> dict[str, list[Series]]:
    """For each role, the series that add up to it."""
    names = [each.name for each in series]
    given = {role: getattr(context.options, f"{role}_column") for role in POWER_ROLES}
    roles = {
        role: [series[find_column(names, name, context)] for name in wanted]
        for role, wanted in given.items()
        if wanted
    }
    taken = {id(each) for group in roles.values() for each in group}
    # Naming the load or the grid settles both.
    open_roles = (
        set(POWER_ROLES)
        - set(roles)
        - (
            {"load", "net", "import", "export"}
            if {"load", "net"} & set(roles)
            else {"load", "net"}
            if "import" in roles
            else set()
        )
    )

    found, unnamed = defaultdict(list), defaultdict(list)
    for each in (each for each in series if id(each) not in taken):
        if role := role_of(each.name):
            found[role].append(each)
        elif not is_other(each.name):
            unnamed[each.context.place].append(each)
    for place, group in unnamed.items():
        if any(
            each.context.place == place
            for role in POWER_ROLES
            for each in (*found[role], *roles.get(role, ()))
        ):
            continue
        group = (
            [each for each in group if unit_of(each.name)]
            or [each for each in group if np.ptp(each.values[~np.isnan(each.values)])]
            or group
        )
        if len(group) > 1 and not all(PART.search(words(each.name)) for each in group):
            raise group[0].context.error(
                f"cannot tell which of {listed([each.name for each in group])} is the load. Pass "
                f"{context.flag('load_column', 'NAME')}."
            )
        hints = (
            role_of(PurePath(place).stem),
            role_of(re.sub(r"(?i)\b(?:solar )?home\b", "", group[0].surroundings)),
        )
        role = next(
            (hint for hint in hints if hint in POWER_ROLES),
            "net" if np.nanmean(group[0].values < 0) > 0.02 else "load",
        )
        group[0].context.note(
            f'"{group[0].name}" does not say what it is, and is taken as {role}. To change: '
            f"{context.flag('load_column', 'NAME')}, or the like."
        )
        found[role] += group

    if "load" in open_roles and any(unit_of(each.name) for each in found["load"]):
        open_roles -= {
            role
            for role in ("net", "import", "export")
            if found["pv"]
            and (found["import"] or found["net"])
            and len(found[role]) > 1
            and not _are_parts(found[role])
        }
    roles |= {
        role: _one_quantity(found[role], role, context)
        for role in POWER_ROLES
        if role in open_roles and found[role]
    }
    if "load" not in roles and (batteries := [name for name in names if BATTERY.search(words(name))]):
        context.note(
            f"there is a battery ({listed(batteries)}) but no load, so the exchange still holds that "
            "battery's work."
        )
    return roles


def join_files(series: list[Series]) -> list[Series]:
    """Series of one name become one, unless their files' names give them different roles."""
    groups = defaultdict(list)
    for each in series:
        hint = None if role_of(each.name) else role_of(PurePath(each.context.place).stem)
        timing = (each.ends, each.zone, each.offsets is None, each.lengths is None)
        groups[each.name, hint if hint in POWER_ROLES else None, unit_of(each.surroundings), timing].append(
            each
        )
    joined = []
    for group in groups.values():
        group.sort(key=lambda each: np.median(each.stamps))
        rising = [slice(None, None, -1 if np.mean(np.diff(each.stamps) < 0) > 0.9 else 1) for each in group]
        fields = [
            name for name in ("stamps", "values", "offsets", "lengths") if getattr(group[0], name) is not None
        ]
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(each, name)[way] for each, way in zip(group, rising, strict=True)])
            for name in fields
        }
        joined.append(replace(group[0], **arrays))
    return joined


def _are_parts(group: list[Series]) -> bool:
    stems = {" ".join(re.sub(r"\d+", "", PART.sub("", words(each.name))).split()) for each in group}
    return all(PART.search(words(each.name)) for each in group) and (
        len(stems) == 1
        or any("controlled" in words(each.name) for each in group)
        or all(re.search("off ?peak|peak|shoulder", words(each.name)) for each in group)
    )


def follow_one_another(group: list[Series]) -> bool:
    """Whether series are one quantity at different times: tariffs in turn, or successive exports."""
    apart = len({each.context.place for each in group}) == len(group) and not _are_parts(group)
    return all(_overlap(a, b) < (0.5 if apart else 0.05) for a, b in combinations(group, 2))


def _overlap(first: Series, second: Series) -> float:
    known = [each.stamps[~np.isnan(each.values)] for each in (first, second)]
    return float(np.isin(*known).sum() / max(min(map(len, known)), 1))


def _one_quantity(group: list[Series], role: str, context: Context) -> list[Series]:
    """Of several series with one role, those to add: tariffs and phases, or else their total."""
    if len(group) == 1 or _are_parts(group) or follow_one_another(group):
        return group
    wholes = [each for each in group if not PART.search(words(each.name))]
    preferences = (
        [each for each in group if unit_of(each.name)],
        [each for each in group if (unit := unit_of(each.name)) and unit.energy],
        wholes if any(PART.search(words(each.name)) for each in group) else [],
        [each for each in group if TOTAL.search(words(each.name))],
    )
    for preferred in preferences:
        if 0 < len(preferred) < len(group):
            others = listed([each.name for each in group if not any(each is kept for kept in preferred)])
            context.note(
                f"for the {role}, left out {others}. To change: {context.flag(f'{role}_column', 'NAME')}."
            )
            return _one_quantity(preferred, role, context)
    raise context.error(
        f"{listed([each.name for each in group])} could each be the {role}. Pass "
        f"{context.flag(f'{role}_column', 'NAME')}, "
        "once for each that should be added up."
    )
