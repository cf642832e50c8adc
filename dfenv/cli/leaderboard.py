"""The leaderboard that `dfenv run` prints."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from rich import box
from rich.table import Table

from dfenv.cli.terminal import cell, console
from dfenv.evaluation.terms import describe_terms
from dfenv.plugins import registered


class Column(NamedTuple):
    header: str
    metric: str
    form: str
    meaning: str


def print_leaderboard(document: Mapping[str, Any]) -> None:
    """Print a run's agents, the best first, with what the columns mean. Doubts about the data come first."""
    from dfenv.data.reading.context import WARNING  # numpy is slow to load

    scenario, agents = document["scenario"], document["agents"]
    battery, screen = scenario["battery"], console()
    each = f" in each of {document['homes']} homes" if "homes" in document else ""
    days = next(iter(agents.values()))["days"]
    screen.print(
        f"\n{document['source']}: {days} days, {document['first_day']} to {document['last_day']}",
        style="bold",
    )
    screen.print(
        f"Battery {battery['capacity_kwh']:g} kWh, {battery['power_kw']:g} kW{each}; "
        f"{scenario['forecast']['method']} forecast; " + describe_terms(scenario)
    )
    for note in document["notes"]:
        if WARNING in note:
            screen.print(note, style="yellow", soft_wrap=True)

    columns = _columns(document)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("Agent", overflow="fold")
    for column in columns:
        table.add_column(column.header, justify="right", no_wrap=True)
    for name, metrics in sorted(agents.items(), key=lambda item: item[1]["objective_per_day"]):
        table.add_row(name, *(cell(metrics.get(column.metric), column.form) for column in columns))
    screen.print(table)
    for column in columns:
        screen.print(f"{column.header}: {column.meaning}", style="dim")
    screen.print()
    for name in agents:
        if summary := describe_agent(name):
            screen.print(f"{name}: {summary}", style="dim")
    screen.print()
    for note in document["notes"]:
        if WARNING not in note:
            screen.print(note, soft_wrap=True)


def describe_agent(spec: str) -> str:
    """The first line of an installed agent's documentation."""
    point = registered("agent").get(spec.partition(":")[0])
    return (
        re.sub(r" \(\w+, .*\)", "", (point.load().__doc__ or "").strip().partition("\n")[0]) if point else ""
    )


def _columns(document: Mapping[str, Any]) -> list[Column]:
    from dfenv.reports.leaderboard import OBJECTIVES, own_charges  # pandas is slow to load

    market = document["scenario"]["market"]
    bill = "the bill per day, in the tariff's currency; lower is better."
    columns = [Column("Cost/day", "total_cost_per_day", ",.2f" if market["day_ahead"] else ",.3f", bill)]
    if market["day_ahead"]:
        factor = (
            f"the price of missing the schedule. The bill multiplies it by {market['imbalance_factor']:g}."
        )
        columns += [
            Column("Schedule", "schedule_cost_per_day", ",.2f", "the part paid for the committed energy."),
            Column("Imbalance", "imbalance_cost_per_day", ",.2f", factor),
            Column(
                "Tracking", "tracking_ratio", ".0%", "the share of intervals in which the schedule was kept."
            ),
        ]
    for place, header, metric, meaning in (
        (
            2,
            "Settled",
            "imbalance_energy_cost_per_day",
            "the part for energy off the schedule, at the long and short price.",
        ),
        (len(columns), "Meter fee", "meter_cost_per_day", "the part for fees on what the meter imports."),
    ):
        if any(each[metric] for each in document["agents"].values()):
            columns.insert(place, Column(header, metric, ",.2f", meaning))
    if document["scenario"]["objective"] == "bandwidth":
        band = "each day's highest minus lowest exchange, on average; lower is better. The score is on this."
        columns.insert(0, Column("Band kW", "bandwidth_kw", ",.1f", band))
    if document["scenario"]["tariff"]["demand_charge"]:
        columns.append(
            Column("Demand", "demand_cost_per_day", ",.2f", "the demand charge's part of the bill.")
        )
    if document["scenario"]["tariff"]["co2_kg_per_kwh"] is not None:
        place = 0 if document["scenario"]["objective"] == "co2" else len(columns)
        columns.insert(place, Column("CO2 kg", "co2_kg_per_day", ",.1f", "what a day's imports emit."))
    metrics = next(iter(document["agents"].values()))
    if any(name.endswith("_shortfall_kwh") for name in metrics):
        columns.append(
            Column("Lacking", "shortfall_cost_per_day", ",.2f", "the bill's part for what stores lacked.")
        )
    if any("apart_cost_per_day" in each for each in document["agents"].values()):
        columns.insert(
            1, Column("Apart", "apart_cost_per_day", ",.2f", "the bill if each home is on its own.")
        )
    parts = {
        f"{name}_cost_per_day": meaning
        for key, meaning in (
            ("trades", "the part paid in that trade, for the change to the schedule."),
            ("reserves", "the part for that reserve: its fines less what it earns."),
        )
        for name in document["scenario"].get(key, ())
    }
    for name, header in own_charges(metrics).items():
        columns.append(
            Column(header, name, ",.2f", parts.get(name, "a charge of your own, and part of the bill."))
        )
    if document["scenario"]["objective"] not in OBJECTIVES:
        columns.insert(
            0, Column("Objective", "objective_per_day", ",.3f", "your own, per day. The score is on this.")
        )
    if document["scenario"]["grid"]["curtail_pv"]:
        columns += [
            Column("Own supply", "self_sufficiency", ".1%", "the share of the load that was not imported."),
            Column("Curtailed", "curtailment_ratio", ".2%", "the share of the PV that was given up."),
        ]
    columns.append(Column("Peak kW", "peak_kw", ",.1f", "the largest exchange with the grid, either way."))
    if any(metrics["overload_kwh"] for metrics in document["agents"].values()):
        overload = "the penalty per day for passing the line's limit. The score counts it."
        columns.append(Column("Overload", "overload_cost_per_day", ",.2f", overload))
    return [
        *columns,
        Column(
            "Score",
            "score",
            ".2f",
            "0 is no battery on the linear forecast, 1 is hindsight.",
        ),
    ]
