"""Numbers that add nothing to the site's power: gas, totals, codes, and what other columns already say."""

from pathlib import PurePath

import numpy as np

from dfenv.data.reading.context import DAY, HOUR, Context, listed
from dfenv.data.reading.traces import Trace, repeats, share_in, weights
from dfenv.data.reading.vocabulary import GAS, GAS_UNIT, TOTAL, is_other, words

_MAINS = ((49, 61), (100, 130), (200, 255), (380, 420))
"""Hertz and volts."""
SMALL_SHARE = 0.05


def may_be_power(trace: Trace) -> bool:
    return trace.role != "price" and not is_other(trace.name) and not _is_gas(trace)


def refuse_what_no_flag_mends(traces: list[Trace], chosen: list[Trace], context: Context) -> None:
    """Gas and daily values are refused before any question, whose answer would be in vain."""
    candidates = chosen or [each for each in traces if may_be_power(each) and not _is_gas(each)]
    gas = [each.name for each in chosen or traces if _is_gas(each)]
    if gas and (chosen or all(each.constant for each in candidates)):
        raise context.error(
            f"{listed(gas, 3)} measures gas or water, not electricity. Export the electricity meter's data."
        )
    moving = [each for each in candidates if not each.constant] or candidates
    if moving and all(each.coarse for each in moving):
        raise _too_coarse(moving[0])


def _is_gas(trace: Trace) -> bool:
    if trace.unit:
        return False
    title = words(trace.series.surroundings)
    name = trace.name if trace.role or not trace.name.startswith("column ") else PurePath(trace.place).stem
    return bool(GAS.search(words(name)) or (GAS_UNIT.search(title) and "wh" not in title))


def _too_coarse(trace: Trace) -> Exception:
    every = f"a value every {trace.step / HOUR:g} hours" if len(trace.values) > 1 else "a single value"
    hint = " If each row is a car's charging session, use dfenv data --sessions." * bool(trace.step % HOUR)
    return trace.series.context.error(f'"{trace.name}" has {every}. Export hourly or finer data.{hint}')


def without_summaries(traces: list[Trace], chosen: list[Trace]) -> list[Trace]:
    """Leave out values for days or longer, unless they alone tell of what the site gives back."""
    fine = [each for each in (*traces, *chosen) if not each.coarse]
    roles = {each.role for each in fine}
    for each in traces:
        if not each.coarse or each.constant:
            continue
        needed = each.role in ("export", "pv") and not roles & {each.role, "export", "net"}
        if needed and not chosen and not any(repeats(each, other) for other in fine):
            raise _too_coarse(each)
        each.series.context.note(f'left out "{each.name}", whose values are for more than an hour each.')
    return [each for each in traces if not each.coarse]


def unexplained(unknown: list[Trace], named: list[Trace]) -> list[Trace]:
    """Those of the `unknown` series that may hold energy which the `named` ones do not."""
    moving = [each for each in unknown if not each.constant]
    with_unit = [each for each in unknown if each.unit]
    if not named and not any(each.unit for each in moving) and (with_unit or not moving):
        return [*with_unit, *(each for each in moving if not _is_bookkeeping(each, True))] or unknown
    anchored = bool(named or with_unit)
    kept = [each for each in moving if not _is_bookkeeping(each, anchored)] or ([] if named else moving)
    kept = [each for each in kept if not _follows_from(each, named)]
    measured = [each for each in kept if each.unit]
    return [each for each in kept if each.unit or not _follows_from(each, [*named, *measured])]


def without_sub_meters(traces: list[Trace], wholes: list[Trace]) -> list[Trace]:
    """Without those that one of `wholes` holds, as it rises and falls with them and is never less."""
    for whole in (each for each in wholes if not each.sunlit):
        shares = {each: share for each in traces if each is not whole and (share := share_in(each, whole))}
        parts = [each for each, share in shares.items() if share.shown]
        # A small one may drown in the rest. So may the sun, which must not pass for one.
        called_so, sure = TOTAL.search(words(whole.name)), bool(parts)
        parts += [
            each
            for each, share in shares.items()
            if not (share.shown or each.sunlit or whole.two_way)
            and (called_so or (share.possible and (sure or (whole.role and share.size < SMALL_SHARE))))
        ]
        if parts:
            context, names = whole.series.context, [each.name for each in parts]
            flags = context.flags(f"{whole.role or 'load'}_column", whole.name, *names[:3])
            (context.note if called_so else context.warn)(
                f'left out {listed(names)}, as "{whole.name}" seems to hold that. To add them up: {flags}.'
            )
            traces = [each for each in traces if each not in parts]
    return traces


def _is_bookkeeping(trace: Trace, anchored: bool) -> bool:
    """Whether it is a count of rows or of time, the mains' voltage or frequency, or a code.

    Small whole numbers may be energy too, so they pass for a code only if the energy is `anchored` elsewhere.
    """
    if trace.unit:
        return False
    values = trace.values
    low, high = values.quantile([0.02, 0.98])
    raw = trace.series.values[~np.isnan(trace.series.values)]
    if len(raw) > 12 and (stride := np.median(np.diff(raw))) and np.mean(np.diff(raw) == stride) > 0.9:
        return True
    if trace.register:
        return bool(low == high)
    if set(raw) <= {0, 1}:
        return True
    if any(least <= low and high <= most for least, most in _MAINS):
        return True
    if (values % 1).any() or trace.day.peaked:
        return False
    by_calendar = any(
        values.groupby(key).nunique().mean() < 1.1 and key.nunique() < len(key)
        for key in (values.index // DAY, values.index % DAY)
    )
    return anchored and (by_calendar or values.nunique() <= 8)


def _follows_from(trace: Trace, others: list[Trace]) -> bool:
    """Whether it repeats one of `others`, or is their sum, their difference or their cost."""
    if any(repeats(trace, other) for other in others):
        return True
    others = [each for each in others if each.step == trace.step]
    if (found := weights(trace, others)) is None:
        return False
    in_kw = trace.unit and all(each.unit for each in others)
    return not in_kw or bool(np.abs(found - found.round()).max() < 0.03)


def without_repeats(group: list[Trace]) -> list[Trace]:
    """Of series for one quantity, the longest and finest; and of parts beside their sum, the sum."""
    if len(group) < 2:
        return group
    longest = max(len(each.values) * each.step for each in group)

    def rank(trace: Trace) -> tuple[bool, ...] | tuple[int, ...]:
        short = len(trace.values) * trace.step < 0.9 * longest
        return short, not trace.unit, trace.step, trace.register, not (trace.unit and trace.unit.energy)

    kept: list[Trace] = []
    for each in sorted(group, key=rank):
        if same := next((other for other in kept if _restates(each, other)), None):
            each.series.context.note(f'left out "{each.name}", which says the same as "{same.name}".')
        else:
            kept.append(each)
    kept = [each for each in group if each in kept]
    for total in kept if 2 < len(kept) < 12 else ():
        parts = [each for each in kept if each is not total]
        if _is_sum(total, parts):
            names = listed([each.name for each in parts])
            total.series.context.note(f'"{total.name}" is the sum of {names}, which are left out.')
            return [total]
    return kept


def _restates(trace: Trace, other: Trace) -> bool:
    """Two equal columns in one unit may be two equal circuits, so they do not count."""
    if not repeats(trace, other):
        return False
    form, others_form = ((each.unit, each.step, each.register) for each in (trace, other))
    span, others_span = (each.values.index for each in (trace, other))
    inside = others_span[0] - DAY <= span[0] and span[-1] <= others_span[-1] + DAY
    return inside and (form != others_form or abs(trace.values.mean() / other.values.mean() - 1) > 0.1)


def _is_sum(total: Trace, parts: list[Trace]) -> bool:
    """An import is also the net plus the export, so no part may go both ways or be a positive export."""
    found = weights(total, parts)
    if found is None or np.abs(found - 1).max() > 0.03:
        return False
    return not any(
        each.two_way or (each.sunlit and each.values.sum() > 0 and not total.sunlit) for each in parts
    )
