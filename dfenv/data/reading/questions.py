"""The flags to suggest where the roles of columns are in doubt. They never leave out an export."""

from dfenv.data.reading.context import Context
from dfenv.data.reading.traces import Trace, rests_while, weights
from dfenv.errors import InputError


def ask(doubt: str, open_ones: list[Trace], settled: dict[str, list[Trace]], context: Context) -> InputError:
    """A refusal for `doubt`, with the roles that the values of the `open_ones` suggest."""
    roles = {role: [each for each in group if each not in open_ones] for role, group in settled.items()}
    roles = {role: group for role, group in roles.items() if group}
    sunlit = [each for each in open_ones if each.sunlit and not each.two_way]
    if sunlit:  # in UTC, an import that rests by day may pass for the sun of the other side of the world
        sun = max(sunlit, key=lambda each: (each.day.at_noon, each.day.focus))
        sunlit = [each for each in sunlit if each is sun or not rests_while(each.values, sun.values)]
    drawn = [*roles.pop("load", ()), *roles.pop("import", ())]
    drawn += [each for each in open_ones if each not in sunlit]
    for role, group in _sunlit_roles(sunlit, drawn).items():
        roles.setdefault(role, []).extend(group)
    given = [*roles.get("export", ()), *roles.get("pv", ())]
    drawn = [each for each in drawn if not (each.two_way and _is_balance(each, drawn, given))]

    metered = any(rests_while(each.values, other.values) for each in drawn for other in given)
    main = "import" if metered or ("export" in roles and "pv" not in roles) else "load"
    main = "net" if len(drawn) == 1 and drawn[0].two_way else main
    if drawn and main != "import":
        roles.pop("export", None)  # the net holds it, and so does the load beside its PV
    flags = [context.flag(f"{role}_column", each.name) for role, group in roles.items() for each in group]
    if drawn:
        flags.insert(0, context.flag(f"{main}_column", drawn[0].name if len(drawn) == 1 else "NAME"))
    advice = f"Pass {' '.join(flags)}"
    if len(drawn) > 1:
        advice += ", with the first flag once for each column that should be added up"
    elif sunlit:
        advice += ", as the values suggest"
    others = ", ".join(context.flag(f"{role}_column", "NAME") for role in ("load", "pv", "net", "import"))
    return context.error(
        f"{doubt}{_told_apart(open_ones)}. {advice}. Any column can be given its role with {others} or "
        f"{context.flag('export_column', 'NAME')}; an export goes with an import, and not with a load."
    )


def _sunlit_roles(sunlit: list[Trace], drawn: list[Trace]) -> dict[str, list[Trace]]:
    """Beside an export, the import rests. Where there are both, the PV is never below the export."""
    if not sunlit:
        return {}
    metered = any(rests_while(each.values, other.values) for each in drawn for other in sunlit)
    largest = max(sunlit, key=lambda each: each.values.abs().sum() * each.factors[0])
    rest = [each for each in sunlit if each is not largest]
    if len(rest) == 1 and (rest[0].values != 0).sum() < 0.95 * (largest.values != 0).sum():
        return {"export": rest, "pv": [largest]}
    return {"export" if metered else "pv": sunlit}


def _is_balance(trace: Trace, drawn: list[Trace], given: list[Trace]) -> bool:
    others = [each for each in drawn if not each.two_way]
    return bool(others) and weights(trace, [*others, *given]) is not None


def _told_apart(traces: list[Trace]) -> str:
    columns = dict.fromkeys(name for each in traces for name in each.series.told_by)
    return "".join(f'; the column "{name}" tells their rows apart' for name in columns)
