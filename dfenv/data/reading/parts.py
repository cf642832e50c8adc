"""Series that are parts of one quantity: side by side, or one after another in several files."""

import re
from collections import defaultdict
from dataclasses import replace
from itertools import combinations
from pathlib import PurePath
from typing import Any

import numpy as np

from dfenv.data.reading.blocks import differ
from dfenv.data.reading.channels import own_step, usual_step
from dfenv.data.reading.context import DAY, PER_ROW, Series
from dfenv.data.reading.traces import Trace
from dfenv.data.reading.vocabulary import PART, POWER_ROLES, role_of, unit_of, words

_NUMBERED = re.compile(r" \(\d+\)$")


def join_files(series: list[Series]) -> list[Series]:
    """Series of one name become one, unless their values clash or their files' names give other roles."""
    groups: dict[tuple, list[list[Series]]] = defaultdict(list)
    several = len({each.context.place for each in series}) > 1
    for each in series:
        stem = PurePath(each.context.place).stem
        hint = None if role_of(each.name) else role_of(stem)
        daily = several and len(each.stamps) > 1 and Trace(each).coarse
        timing = (
            each.ends,
            each.zone,
            daily,
            *(getattr(each, name) is None for name in ("offsets", "lengths")),
        )
        rivals = groups[each.name, hint if hint in POWER_ROLES else None, unit_of(each.surroundings), timing]
        # Of several meters' monthly files, each belongs with those whose names differ only in their numbers.
        rivals.sort(key=lambda group: _lettered(group[0]) != _lettered(each))
        fitting = [group for group in rivals if not any(differ(each, other) for other in group)]
        if not fitting or (len(rivals) > 1 and _lettered(fitting[0][0]) != _lettered(each)):
            rivals.append([each])
        else:
            fitting[0].append(each)
    joined: list[Series] = []
    order = {id(each): place for place, each in enumerate(series)}
    for group in sorted(
        (group for rivals in groups.values() for group in rivals), key=lambda group: order[id(group[0])]
    ):
        whole = _in_one(sorted(group, key=lambda each: np.median(each.stamps)))
        # A flag must be able to tell apart what runs side by side.
        namesakes = [each for each in joined if _NUMBERED.sub("", each.name) == whole.name]
        if any(_overlap(each, whole) > 0.5 for each in namesakes):
            whole = replace(whole, name=f"{whole.name} ({len(namesakes) + 1})")
        joined.append(whole)
    return joined


def _lettered(series: Series) -> str:
    return re.sub(r"\d", "", series.context.place)


def _in_one(group: list[Series]) -> Series:
    if any(each.elapsed is not None for each in group):
        group = [replace(each, elapsed=each.stamps % DAY) if each.elapsed is None else each for each in group]
    rising = [slice(None, None, -1 if np.mean(np.diff(each.stamps) < 0) > 0.9 else 1) for each in group]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(each, name)[way] for each, way in zip(group, rising, strict=True)])
        for name in PER_ROW
        if getattr(group[0], name) is not None
    }
    return replace(group[0], **arrays)


def are_parts(names: list[str]) -> bool:
    """Whether the names are those of one quantity's tariffs, phases or circuits."""
    texts = [words(_NUMBERED.sub("", name)) for name in names]
    if len(set(texts)) < len(texts):
        return False
    for letters in ("abc", "rst"):
        marks = [re.findall(rf"\b[{letters}]\b", text) for text in texts]
        if sorted(marks) == [[letter] for letter in letters]:
            return len({" ".join(re.sub(rf"\b[{letters}]\b", "", text).split()) for text in texts}) == 1
    stems = {" ".join(re.sub(r"\d+", "", PART.sub("", text)).split()) for text in texts}
    return all(map(PART.search, texts)) and (
        len(stems) == 1
        or any("controlled" in text for text in texts)
        or all(re.search("off ?peak|peak|shoulder", text) for text in texts)
    )


def follow_one_another(group: list[Series]) -> bool:
    """Whether series are one quantity at different times: tariffs in turn, or successive exports."""
    places = {each.context.place for each in group}
    apart = len(places) == len(group) and not are_parts([each.name for each in group])
    return all(_overlap(a, b) < (0.5 if apart else 0.05) for a, b in combinations(group, 2))


def _overlap(first: Series, second: Series) -> float:
    known = [each.stamps[~np.isnan(each.values)] for each in (first, second)]
    return float(np.isin(*known).sum() / max(min(map(len, known)), 1))


def zero_while_off(series: Series, others: list[Series]) -> Series:
    """In a column with no zeros, blanks are zeros if they keep coming beside values of the `others`."""
    blank = np.isnan(series.values)
    if (
        blank.mean() < 0.1
        or (series.values == 0).any()
        or Trace(series).register
        or own_step(series) > usual_step(series.stamps)
    ):
        return series
    measured = [
        each.stamps[~np.isnan(each.values)] for each in others if each.context.place == series.context.place
    ]
    alone = len(others) == 1 and blank.mean() > 0.5  # as in a charger's own file
    off = blank & (alone | np.isin(series.stamps, np.concatenate([[], *measured])))
    days = series.stamps // DAY
    if Trace(series).sunlit:  # the sun rises every day, so a whole day of blanks was not measured
        off &= np.isin(days, days[~blank])
    if len(np.intersect1d(days[off], days[~blank])) < max(0.5 * len(np.unique(days[~blank])), 2):
        return series
    (series.context.warn if alone else series.context.note)(
        f'"{series.name}" has no zeros, so its {off.sum()} blanks count as zero.'
    )
    return replace(series, values=np.where(off, 0.0, series.values))
