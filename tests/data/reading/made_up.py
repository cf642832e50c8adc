"""Exports of known sites, under headers in no language; and a user who does what refusals say.

That user copies every flag that a message spells out, and knows only what it asks for in so many words.
"""

import re
import shlex
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import dfenv

MOST_ROUNDS = 4
SITES = [
    "load",
    "net",
    "load and pv",
    "import and export",
    "tariffs",
    "phases",
    "sub-meters",
    "a circuit off",
]
SPRINGS = {"Europe/London": "2023-03-23", "America/Chicago": "2023-03-09", "Australia/Sydney": "2023-09-28"}
AUTUMNS = {
    "Europe/Helsinki": "2023-10-26",
    "America/New_York": "2023-11-02",
    "Pacific/Auckland": "2023-03-30",
}


def pick(random, options):
    return options[random.integers(len(options))]


def word(random):
    return "".join(pick(random, "zxwjv") + pick(random, "uoy") for _ in range(5)).title()


@dataclass
class Export:
    text: str
    truth: pd.Series
    described: dict = field(default_factory=dict)
    """The options that say all there is to say of it."""


def drawn_time(random, minutes):
    """Six days: on a clock with no zone, or over a change of the clocks."""
    zone, first = pick(random, [(None, "2023-05-13")] * 6 + [*SPRINGS.items(), *AUTUMNS.items()])
    first = pd.Timestamp(first, tz=zone)
    return pd.date_range(first, first + pd.DateOffset(days=6), freq=f"{minutes}min", inclusive="left")


def spelt_time(random, time):
    """The columns that tell the time, and the options that describe them."""
    step, date, (a, b, c, d) = time[1] - time[0], time.strftime("%Y-%m-%d"), (word(random) for _ in range(4))
    period = (time - time.normalize()) // step + pick(random, [0, 1])
    spellings = [
        ({a: time.strftime("%Y-%m-%d %H:%M")}, {"time_column": [a]}),
        ({a: date, b: period}, {"time_column": [a], "period_column": [b]}),
        ({a: date, b: 100 * time.hour + time.minute}, {"time_column": [a], "period_column": [b]}),
        (
            {a: time.year, b: time.month, c: time.day, d: time.strftime("%H:%M")},
            {"time_column": [a, b, c, d]},
        ),
        (
            {a: time.day, b: time.month, c: time.year, d: period},
            {"time_column": [a, b, c], "period_column": [d]},
        ),
        (
            {a: time.strftime("%Y:%j"), b: time.strftime("%Hx%M")},
            {"time_column": [a, b], "time_format": "%Y:%j %Hx%M"},
        ),
    ]
    if (parts := pd.Timedelta(hours=1) // step) > 1:
        hours = {a: date, b: (time - time.normalize()) // pd.Timedelta(hours=1) + 1}
        for inner in (time.minute, time.minute * parts // 60 + 1):
            spellings.append((hours | {c: inner}, {"time_column": [a], "period_column": [b, c]}))
    columns, described = pick(random, spellings)
    return pd.DataFrame(columns), described | ({"timezone": str(time.tz)} if time.tz else {})


def quantities(random, time):
    """By their roles, the columns that count; those that they hold already; and the net power."""
    load = random.gamma(3, 0.25, len(time)) * (1 + 0.8 * (time.hour >= 17))
    sun = np.maximum(np.sin((time.hour + time.minute / 60 - 6) * np.pi / 12), 0)
    pv = 4 * sun.to_numpy() * random.uniform(0.5, 1, len(time))
    day, shares = (time.hour >= 7) & (time.hour < 22), random.dirichlet([3, 3, 3], len(time)).T
    kitchen, boiler = (
        random.uniform(1, 3, len(time)) * on for on in ((time.hour // 4 == 3), random.random(len(time)) < 0.3)
    )
    return {
        "load": ({"load": [load]}, [], load),
        "net": ({"net": [load - pv]}, [], load - pv),
        "load and pv": ({"load": [load], "pv": [pv]}, [], load - pv),
        "import and export": (
            {"import": [np.maximum(load - pv, 0)], "export": [np.maximum(pv - load, 0)]},
            [],
            load - pv,
        ),
        "tariffs": ({"load": [load * day, load * ~day]}, [], load),
        "phases": ({"load": list(load * shares)}, [load] * pick(random, [0, 1]), load),
        "sub-meters": ({"load": [load + kitchen + boiler]}, [kitchen, boiler], load + kitchen + boiler),
        "a circuit off": ({"load": [load, np.where(boiler, boiler, np.nan)]}, [], load + boiler),
    }[pick(random, SITES)]


def other_numbers(random, first):
    count = len(first)
    return [
        230 + random.normal(0, 2, count),
        np.arange(count),
        np.full(count, 871234567),
        random.integers(1, 4, count),
        0.31 * first,
        15 + 5 * np.sin(np.arange(count) / 37) + random.random(count),
    ]


def made_up_meter(random):
    minutes, unit = pick(random, [15, 30, 60]), pick(random, ["kW", "kWh", "W", "Wh"])
    time = drawn_time(random, minutes)
    (roles, held, net), (times, described) = quantities(random, time), spelt_time(random, time)
    scale = (minutes / 60 if unit.endswith("h") else 1) * (1 if unit.startswith("k") else 1000)
    suffix, columns = pick(random, [f" ({unit})", f"_{unit}", ""]), {}
    for role, group in roles.items():
        for values in group:
            known = (
                len(columns) == 0 and role != "net" and random.random() < 0.3
            )  # it must not push others out
            described.setdefault(f"{role}_column", []).append(
                name := "Consumption" if known else word(random)
            )
            columns[name + suffix] = values * scale
    layout = pick(random, ["wide", "wide", "wide", "long", "stacked", "side by side", "across"])
    layout = layout if times.shape[1] == 1 or layout == "long" else "wide"
    totals = pick(random, [None, "midnight", "last minute", "undated"])
    totals = (
        totals
        if unit.endswith("h") and times.shape[1] == 1 and layout in ("wide", "long", "stacked")
        else None
    )
    if layout == "wide":
        columns |= {word(random) + suffix: each * scale for each in held}
        first = next(iter(columns.values()))
        if len(columns) == 1 and first.min() >= 0 and unit.endswith("h") and not totals:
            columns[word(random) + suffix] = 5000 + np.cumsum(first) - first
        if not totals:
            columns |= {word(random): each for each in other_numbers(random, first) if random.random() < 0.3}
    table = pd.DataFrame(columns).round(6).set_axis(pd.MultiIndex.from_frame(times))
    table = table.iloc[:, random.permutation(table.shape[1])]
    if totals:
        label = {"midnight": "{} 00:00", "last minute": "{} 23:59", "undated": word(random)}[totals]
        days = table.set_axis(times.iloc[:, 0]).groupby(time.strftime("%Y-%m-%d").to_numpy())
        table = pd.concat(
            [each for day, rows in days for each in (rows, rows.sum().to_frame(label.format(day)).T)]
        )
        table = table.rename_axis(times.columns[0])
    if layout == "long":
        table = table.rename_axis(columns=word(random)).melt(value_name=word(random), ignore_index=False)
        blocks = [table.reset_index().iloc[np.arange(len(table)).reshape(len(columns), -1).T.ravel()]]
    elif layout == "stacked":
        blocks = [table[[name]].reset_index() for name in table]
    elif layout == "side by side":
        days = (
            table.iloc[:, :1]
            .groupby(time.strftime("%Y-%m-%d 00:00").to_numpy())
            .agg("sum" if "h" in unit else "mean")
        )
        days = days.set_axis([word(random) + suffix], axis=1).rename_axis(times.columns[0]).reset_index()
        blocks = [pd.concat([days, table.reset_index()][:: pick(random, [1, -1])], axis=1)]
    elif layout == "across":
        blocks = [table.set_axis(times.iloc[:, 0]).T.rename_axis(word(random)).reset_index()]
        described["transpose"] = True
    else:
        blocks = [table.reset_index()]
    if layout in ("side by side", "across"):
        del described["time_column"]
    separator = pick(random, ",;\t")
    text = "\n".join(block.to_csv(sep=separator, index=False, float_format="%.6f") for block in blocks)
    return Export(text, pd.Series(net, time), described | {"unit": unit})


def made_up_prices(random):
    """Several zones, side by side or row by row; perhaps with a volume, and an overflow."""
    time = drawn_time(random, pick(random, [15, 30, 60]))
    (times, described), zones = spelt_time(random, time), [word(random) for _ in range(pick(random, [1, 3]))]
    prices = pd.DataFrame(random.normal(80, 40, (len(time), len(zones))).round(2), columns=zones)
    truth, header = pd.Series(prices[zones[0]].to_numpy() / 1000, time), "(EUR/MWh)"
    if random.random() < 0.3:
        prices.iloc[50, 0], truth.iloc[50] = 214748364.7, np.nan
    if random.random() < 0.5:
        table = pd.concat([times, prices.add_suffix(f" {header}")], axis=1)
    else:
        label = pick(random, ["Node ID", word(random)])
        rows = [times.assign(**{label: zone, f"{header[1:-1]}": prices[zone]}) for zone in zones]
        table = pd.concat(rows).sort_index(kind="stable")
        zones[0] = zones[0] if len(zones) > 1 else "EUR"
    if random.random() < 0.4:
        table["Volume (MWh)"] = random.normal(0, 300, len(table)).round(1)
    return Export(table.to_csv(index=False), truth, described | {"price_column": zones[0]})


def follow(message, described):
    """The options that the message's advice leads to."""
    if "Say what each is" in message:
        return {
            key: value
            for key, value in described.items()
            if re.fullmatch("(load|pv|net|import|export)_column", key)
        }
    printed = re.findall(r"(?:--set [\w.]+\.|--)([\w-]+)[ =](\"[^\"]*\"|'[^']*'|[^\s,;]*[^\s,;.])", message)
    options = {key: described[key] for flag, _ in printed if (key := flag.replace("-", "_")) in described}
    assert options, f"no way on: {message}"
    if "period_column" in options and "parts of each hour" in message:
        return {"period_column": shlex.split(dict(printed)["period-column"])}
    return options


def read_by_advice(read, described, **options):
    """What `read(**options)` gives once it has been told all that it asks for."""
    for _ in range(MOST_ROUNDS):
        try:
            return read(**options)
        except dfenv.InputError as error:
            options |= follow(str(error), described)
    return read(**options)
