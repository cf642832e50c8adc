"""Which series is the load, the PV or the grid exchange. What may be energy is never just dropped."""

import re
from collections import defaultdict
from itertools import combinations
from pathlib import PurePath

import numpy as np

from dfenv.data.reading.accounting import (
    may_be_power,
    refuse_what_no_flag_mends,
    unexplained,
    without_repeats,
    without_sub_meters,
    without_summaries,
)
from dfenv.data.reading.context import Context, Series, listed
from dfenv.data.reading.markets import market_volumes
from dfenv.data.reading.naming import find_column
from dfenv.data.reading.parts import are_parts, follow_one_another
from dfenv.data.reading.questions import ask
from dfenv.data.reading.traces import Trace, rests_while
from dfenv.data.reading.vocabulary import (
    BATTERY,
    OWN_NAMES,
    PART,
    POWER_ROLES,
    TOTAL,
    is_other,
    role_of,
    roles_in_title,
    words,
)

_DRAWN = {"load", "net", "import"}
Roles = dict[str, list[Trace]]


def assign_power_roles(series: list[Series], context: Context) -> dict[str, list[Series]]:
    """For each role, the series that add up to it."""
    traces = [Trace(each) for each in series if not np.isnan(each.values).all()]
    chosen = _chosen(traces, context)
    taken = [each for group in chosen.values() for each in group]
    refuse_what_no_flag_mends(traces, taken, context)
    rest = without_summaries(_may_be_the_sites([each for each in traces if each not in taken], taken), taken)
    found: Roles = defaultdict(list)
    for each in rest:
        if each.role:
            found[each.role].append(each)
    named = [*taken, *(each for each in rest if each.role)]
    unknown = _place_unnamed([each for each in rest if not each.role], named, found, chosen, context)

    roles = dict(chosen)
    for role in _open_roles(chosen, found):
        roles[role] = _one_quantity(found[role], role, {**found, **roles}, context)
    _account_for(unknown, roles, chosen, context)
    if "load" in chosen and "pv" not in roles and "export" not in roles:
        for each in (each for each in found.get("export", ()) if not each.idle):
            context.warn(
                f'the export "{each.name}" is left out. To keep it, name the load with '
                f"{context.flag('import_column', 'NAME')}."
            )
    if "load" not in roles and (batteries := [e.name for e in traces if BATTERY.search(words(e.name))]):
        context.note(
            f"there is a battery ({listed(batteries)}) but no load, so the exchange still holds that "
            "battery's work."
        )
    return {role: [each.series for each in roles[role]] for role in POWER_ROLES if role in roles}


def _may_be_the_sites(traces: list[Trace], taken: list[Trace]) -> list[Trace]:
    """What charges is a battery beside a site's meters, and the load in a charger's own file."""
    volumes = {id(each) for each in market_volumes([each.series for each in traces])}
    traces = [each for each in traces if id(each.series) not in volumes]
    found = [each for each in traces if may_be_power(each)]
    if taken or any(each.unit or each.role for each in found):
        return found
    return found + [
        each
        for each in traces
        if each.unit and each not in found and not is_other(re.sub(r"\bcharg\w*", "", words(each.name)))
    ]


def _chosen(traces: list[Trace], context: Context) -> Roles:
    """The series that the options name."""
    chosen = {
        role: list(dict.fromkeys(each for name in wanted for each in _called(name, traces, context)))
        for role in POWER_ROLES
        if (wanted := getattr(context.options, f"{role}_column"))
    }
    for (role, group), (other, others) in combinations(chosen.items(), 2):
        if twice := [each.name for each in group if each in others]:
            raise context.error(
                f"{listed(twice)} is given as the {role} and as the {other}. Give it one role."
            )
    return chosen


def _called(wanted: str, traces: list[Trace], context: Context) -> list[Trace]:
    """By the exact name; else by a part of it, signs included; else by its words."""

    def plain(name: str) -> str:
        return " ".join(name.casefold().replace("−", "-").split())

    if exact := [each for each in traces if plain(each.name) == plain(wanted)]:
        return exact
    part = re.compile(rf"(?<!\w){re.escape(plain(wanted))}(?!\w)")
    holding = [each for each in traces if part.search(plain(each.name))]
    if len(holding) > 1 and (columns := holding[0].series.told_by):
        raise context.error(
            f'"{wanted}" fits {listed([each.name for each in holding])}, whose rows the column '
            f"{listed(list(columns))} tells apart. Give one of these names in full."
        )
    if len(holding) == 1 and re.search(r"[-+]", plain(wanted)):
        return holding
    name = traces[find_column([each.name for each in traces], wanted, context)].name
    return [each for each in traces if each.name == name]


def _open_roles(chosen: Roles, found: Roles) -> list[str]:
    closed = set(chosen)
    if {"load", "net"} & closed:  # naming the load or the grid settles both
        closed |= {"load", "net", "import", "export"}
    elif "import" in closed:
        closed |= {"load", "net"}
    if "load" not in closed and found.get("pv") and any(each.unit for each in found.get("load", ())):
        # The load and the PV say it all, so a doubt about the grid is not worth a question.
        closed |= {
            role
            for role in ("net", "import", "export")
            if (found.get("import") or found.get("net"))
            and len(found.get(role, ())) > 1
            and not are_parts([each.name for each in found[role]])
        }
    return [role for role in POWER_ROLES if role not in closed and found.get(role)]


def _place_unnamed(
    unknown: list[Trace], named: list[Trace], found: Roles, chosen: Roles, context: Context
) -> list[Trace]:
    """Add to `found` each file's only series without a role, where one is lacking. Returns the others."""
    left, places = [], dict.fromkeys(each.place for each in unknown)
    drawn = _DRAWN & {*chosen, *found}
    for place in places:
        beside = [each for each in named if each.place == place]
        group = [each for each in unknown if each.place == place]
        if any(each.name in OWN_NAMES - {"pv_kw"} for each in beside):
            continue  # a tidy file may carry further columns, for a scenario to name
        group = without_repeats(unexplained(group, beside))
        wholes = [each for each in beside if each.role in _DRAWN]
        if wholes or not are_parts([each.name for each in group]):
            group = without_sub_meters(group, wholes or group)
        if any(each.unit for each in (*group, *beside)) and all(each.unit for each in beside):
            group = _without_unitless(group, beside)
        if not group:
            continue
        lone = len(group) == 1 or are_parts([each.name for each in group])
        if beside:
            draws = not group[0].day.peaked or any(rests_while(group[0].values, e.values) for e in beside)
            fits = not drawn and draws and (group[0].unit or not beside[0].unit)
            role = ("net" if group[0].two_way else "load") if lone and fits else None
        else:
            role = _hinted_role(group[0], len(places) > 1 or bool(named)) if lone else None
        if role is None or (role in _DRAWN and _DRAWN & set(chosen)):
            left += group
            continue
        group[0].series.context.note(
            f'"{group[0].name}" does not say what it is, and is taken as {role}. To change: '
            f"{context.flag('load_column', 'NAME')}, or the like."
        )
        found[role] += group
    return left


def _without_unitless(group: list[Trace], beside: list[Trace]) -> list[Trace]:
    """Beside units, a column with none is no energy; unless it is like the sun, or takes turns with one."""
    measured = [each for each in (*group, *beside) if each.unit]
    others = [
        each
        for each in group
        if not (
            each.unit
            or each.day.peaked
            or any(((own.values * each.values) == 0).mean() > 0.9 for own in measured if not own.idle)
        )
    ]
    for each in others:
        context = each.series.context
        context.warn(
            f'left out "{each.name}", which has no unit. If it is a further load, name each load with '
            f"{context.flag('load_column', 'NAME')}."
        )
    return [each for each in group if each not in others]


def _hinted_role(trace: Trace, accompanied: bool) -> str | None:
    """By the title, or else the file's name, as far as the values agree. None if they are in doubt."""
    title, name = roles_in_title(trace.series.surroundings), role_of(PurePath(trace.place).stem)
    if trace.two_way:
        return "net"
    if title and title <= {"pv", "export"}:
        return min(title) if trace.day.peaked or trace.idle else None
    named_so = not title and (name == "pv" or (name == "export" and accompanied))
    if named_so and (trace.day.peaked or (accompanied and trace.idle)):
        return name
    said = title if title else {name}
    if trace.day.peaked and (trace.sunlit or trace.day.focus > 0.7) and not (said and said <= _DRAWN):
        return None
    return "import" if "import" in said else "load"


def _account_for(unknown: list[Trace], roles: Roles, chosen: Roles, context: Context) -> None:
    """Ask about the series that may hold energy which `roles` lack, and name those that cannot."""
    held = set(roles)
    gives_back = bool(held & {"pv", "export", "net"})
    closed = "load" in held and bool(held & {"net", "import"}) and gives_back

    def matters(trace: Trace) -> bool:
        if _DRAWN & set(chosen):
            return "import" in chosen and not gives_back and trace.sunlit
        if not held & _DRAWN:
            given = [each.values for group in roles.values() for each in group]
            return not (given and trace.sunlit) or any(rests_while(trace.values, each) for each in given)
        return not closed and bool(trace.unit or not gives_back or not _have_units(roles))

    if doubts := [each for each in unknown if matters(each)]:
        names = listed([each.name for each in doubts])
        doubt = f"cannot tell what {names} measures"
        if len(doubts) > 1 and not held & _DRAWN:
            doubt = f"cannot tell which of {names} is the load"
        elif doubts[0].day.peaked and not held:
            doubt += ": it is zero for a part of every day, as PV or an export is and a load is not"
        raise ask(doubt, doubts, roles, doubts[0].series.context)
    for each in unknown:
        if each.sunlit and not gives_back:
            each.series.context.warn(
                f'"{each.name}" is left out, though it follows the sun. If it is PV or an export, pass '
                f"{context.flag('pv_column', each.name)} or {context.flag('export_column', each.name)}."
            )
        else:
            each.series.context.note(f'left out "{each.name}", which does not say what it is.')


def _have_units(roles: Roles) -> bool:
    return all(each.unit for group in roles.values() for each in group)


def _one_quantity(group: list[Trace], role: str, roles: Roles, context: Context) -> list[Trace]:
    """Of several series with one role, those to add: tariffs and phases, or else their total."""

    def add_up(traces: list[Trace]) -> bool:
        return are_parts([each.name for each in traces]) or follow_one_another([e.series for e in traces])

    if len(group) == 1 or add_up(group):
        return group
    group = without_repeats([each for each in group if not each.idle] or group[:1])
    if len(group) == 1 or add_up(group):
        return group
    parted = any(PART.search(words(each.name)) for each in group)
    preferences = (
        [each for each in group if each.unit],
        [each for each in group if each.unit and each.unit.energy],
        [each for each in group if parted and not PART.search(words(each.name))],
        [each for each in group if TOTAL.search(words(each.name))],
    )
    for preferred in preferences:
        others = [each for each in group if each not in preferred]
        if preferred and others and all(_is_within(each, preferred) for each in others):
            context.note(
                f"for the {role}, left out {listed([each.name for each in others])}. To change: "
                f"{context.flag(f'{role}_column', 'NAME')}."
            )
            return _one_quantity(preferred, role, roles, context)
    if role in _DRAWN and len(group := without_sub_meters(group, group)) == 1:
        return group
    raise ask(f"{listed([each.name for each in group])} could each be the {role}", group, roles, context)


def _is_within(trace: Trace, wholes: list[Trace]) -> bool:
    """Whether it may be a part of `wholes`, or another measure of them, such as the demand."""
    if trace.sunlit and not any(each.sunlit for each in wholes):
        return False
    whole_kw = sum(each.values.abs() * each.factors[0] for each in wholes)
    own, whole = trace.values.abs().align(whole_kw, join="inner")
    if own.empty or any(each.step != trace.step or each.register != trace.register for each in wholes):
        mean_kw = sum(each.values.abs().mean() * each.factors[0] for each in wholes)
        return any(trace.values.abs().mean() * factor < 1.2 * mean_kw for factor in trace.factors)
    if (own.std() and whole.std()) and own.corr(whole) > 0.8:
        return True
    return bool(trace.unit and (own * trace.factors[0] > 1.05 * whole + 0.01).mean() < 0.02)
