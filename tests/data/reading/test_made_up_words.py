"""A known site, under headers in no language and among other numbers, is read right or refused.

A refusal's flags must lead to the right answer. The user copies them, and knows only what a message asks
for in so many words: the unit, and which columns stand for NAME.
"""

import re
import shlex
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pytest

import dfenv

MOST_ROUNDS = 3
SITES = ["load", "net", "load and pv", "import and export", "tariffs", "phases"]


def pick(random, options):
    return options[random.integers(len(options))]


def word(random):
    return "".join(pick(random, "zxqjv") + pick(random, "uoy") for _ in range(4)).title()


@dataclass
class Export:
    text: str
    net_kw: pd.Series
    unit: str
    drawn: list[str] = field(default_factory=list)
    """The made-up words of the columns that add up to what the site draws."""


def quantities(random, time):
    """What is drawn, what is given back, and the net power."""
    load = random.gamma(3, 0.25, len(time)) * (1 + 0.8 * (time.hour >= 17))
    sun = np.maximum(np.sin((time.hour + time.minute / 60 - 6) * np.pi / 12), 0)
    pv = 4 * sun.to_numpy() * random.uniform(0.5, 1, len(time))
    day, shares = (time.hour >= 7) & (time.hour < 22), random.dirichlet([3, 3, 3], len(time)).T
    return {
        "load": ([load], [], load),
        "net": ([load - pv], [], load - pv),
        "load and pv": ([load], [pv], load - pv),
        "import and export": ([np.maximum(load - pv, 0)], [np.maximum(pv - load, 0)], load - pv),
        "tariffs": ([load * day, load * ~day], [], load),
        "phases": (list(load * shares), [], load),
    }[pick(random, SITES)]


def other_numbers(random, columns):
    first, count = next(iter(columns.values())), len(next(iter(columns.values())))
    return [
        230 + random.normal(0, 2, count),
        np.arange(count),
        np.full(count, 871234567),
        random.integers(1, 4, count),
        0.31 * first,
        15 + 5 * np.sin(np.arange(count) / 37) + random.random(count),
    ]


def made_up_export(random):
    minutes, unit = pick(random, [15, 30, 60]), pick(random, ["kW", "kWh", "W", "Wh"])
    time = pd.date_range("2023-05-13", periods=6 * 1440 // minutes, freq=f"{minutes}min")
    drawn, given, net = quantities(random, time)
    scale = (minutes / 60 if unit.endswith("h") else 1) * (1 if unit.startswith("k") else 1000)
    suffix = pick(random, [f" ({unit})", f"_{unit}", ""])
    names = [word(random) for _ in (*drawn, *given)]
    if random.random() < 0.3:  # one known word must not push the unknown ones out
        place = random.integers(len(names))
        names[place] = "Consumption" if place < len(drawn) else "Production"
    columns = {name + suffix: values * scale for name, values in zip(names, (*drawn, *given), strict=True)}
    layout = pick(random, ["wide", "wide", "long", "stacked", "side by side"])
    totals = pick(random, [None, "midnight", "last minute", "undated"]) if unit.endswith("h") else None
    if layout == "wide":
        if len(drawn) > 1 and random.random() < 0.5:
            columns[word(random) + suffix] = sum(drawn) * scale
        if len(drawn) == 1 and drawn[0].min() >= 0 and unit.endswith("h") and not totals:
            columns[word(random) + suffix] = 5000 + np.cumsum(drawn[0] * scale)
        if not totals:
            columns |= {
                word(random): each for each in other_numbers(random, columns) if random.random() < 0.3
            }
    table = pd.DataFrame(columns, time.strftime("%Y-%m-%d %H:%M"))
    table = table.iloc[:, random.permutation(table.shape[1])]
    if totals and layout != "side by side":
        label = {"midnight": "{} 00:00", "last minute": "{} 23:59", "undated": word(random)}[totals]
        days = table.groupby(table.index.str[:10])
        table = pd.concat(
            [each for day, rows in days for each in (rows, rows.sum().to_frame(label.format(day)).T)]
        )
    table = table.rename_axis(word(random)).round(6)

    if layout == "long":
        blocks = [table.rename_axis(columns=word(random)).stack().rename(word(random)).reset_index()]
    elif layout == "stacked":
        blocks = [table[[name]].reset_index() for name in table]
    elif layout == "side by side":
        days = (
            table.iloc[:, :1].groupby(table.index.str[:10] + " 00:00").agg("sum" if "h" in unit else "mean")
        )
        days = days.set_axis([word(random) + suffix], axis=1).rename_axis(table.index.name).reset_index()
        blocks = [pd.concat([days, table.reset_index()][:: pick(random, [1, -1])], axis=1)]
    else:
        blocks = [table.reset_index()]
    separator = pick(random, ",;\t")
    text = "\n".join(block.to_csv(sep=separator, index=False, float_format="%.6f") for block in blocks)
    return Export(text, pd.Series(net, time), unit, names[: len(drawn)])


def follow(message, export):
    """The options that the message's first advice gives."""
    advice = re.search(r"Pass (--.*?)(?:, |\. |\.$)", message)
    assert advice, f"no way on: {message}"
    if advice[1].startswith("--unit"):
        return {"unit": export.unit}
    options, tokens = {}, shlex.split(advice[1])
    for flag, value in zip(tokens[::2], tokens[1::2], strict=True):
        options.setdefault(flag[2:].replace("-", "_"), []).extend(
            export.drawn if value == "NAME" else [value]
        )
    return options


def rounds_to_read(seed, folder):
    """How many refusals come before the file is read; its net power must then be right."""
    random, options = np.random.default_rng(seed), {}
    export = made_up_export(random)
    path = folder / pick(random, ["export.csv", "data.csv", "solar.csv"])
    path.write_text(export.text, encoding="utf-8")
    for rounds in range(MOST_ROUNDS + 1):
        try:
            table = dfenv.read_data(path, **options)
        except dfenv.InputError as error:
            options |= follow(str(error), export)
            continue
        net_kw = table["net_kw"] if "net_kw" in table else table["load_kw"] - table.get("pv_kw", 0)
        assert list(net_kw.index) == list(export.net_kw.index)
        np.testing.assert_allclose(net_kw, export.net_kw, atol=1e-4)
        return rounds
    return MOST_ROUNDS + 1


@pytest.mark.parametrize("seed", range(60))
def test_an_unknown_dialect_is_read_right_or_its_flags_lead_there(tmp_path, seed):
    assert rounds_to_read(seed, tmp_path) <= MOST_ROUNDS
