"""Asking which column is what. Only a name gives a role beforehand: a peak by day may be a kitchen's."""

import numpy as np

from dfenv.data.reading.context import HOUR, Context
from dfenv.data.reading.traces import Trace
from dfenv.errors import InputError

MOST_SHOWN = 16


def ask(doubt: str, open_ones: list[Trace], settled: dict[str, list[Trace]], context: Context) -> InputError:
    """A refusal for `doubt`, which shows the `open_ones` beside those whose roles are `settled`."""
    roles = {
        each: f"; {'as given' if getattr(context.options, f'{role}_column') else 'by its name'}, the {role}"
        for role, group in settled.items()
        for each in group
        if each not in open_ones
    }
    traces = [*roles, *open_ones]
    several = len({each.place for each in traces}) > 1
    lines = [
        f'  "{each.name}"{f" in {each.place}" * several}: {_described(each)}{roles.get(each, "")}'
        for each in traces[:MOST_SHOWN]
    ]
    lines += [f"  and {len(traces) - MOST_SHOWN} more"] * (len(traces) > MOST_SHOWN)
    load, pv, net, drawn, given, none = (
        context.flag(f"{role}_column", "NAME") for role in ("load", "pv", "net", "import", "export", "ignore")
    )
    advice = (
        f"Say what each is: {load} and {pv}; or for a grid meter {net}, or {drawn} with {given}. Columns of "
        f"one role are added up. Leave one out with {none}."
    )
    if len({each.place for each in open_ones}) > 1:
        advice += " If each file is another home's, a run takes them with --meters."
    if context.kind is None and not roles and not any(each.unit or each.role for each in open_ones):
        advice += f" If they are prices, choose one with {context.flag('price_column', 'NAME')}."
    return context.error("\n".join([f"{doubt}{_told_apart(open_ones)}.", *lines, advice]))


def _described(trace: Trace) -> str:
    given, values = trace.series.values[~np.isnan(trace.series.values)], trace.values
    total = f"{values.sum():,.6g} in all"
    if trace.unit:
        total = f"{values.sum() * trace.factors[0] * trace.step / HOUR:,.6g} kWh in all"
    traits = [
        (trace.unit.name if trace.unit else "no unit") + ", counting up" * trace.register,
        total,
        f"first {' '.join(f'{each:g}' for each in given[:3])}",
        *["of both signs"] * trace.two_way,
        *[f"highest around {trace.day.centre:.0f}:00, and nothing half a day later"] * trace.day.peaked,
        *[f"blank in {1 - len(given) / len(trace.series.values):.0%} of its rows"]
        * (len(given) < 0.9 * len(trace.series.values)),
    ]
    return ", ".join(traits)


def _told_apart(traces: list[Trace]) -> str:
    columns = dict.fromkeys(name for each in traces for name in each.series.told_by)
    return "".join(f'; the column "{name}" tells their rows apart' for name in columns)
