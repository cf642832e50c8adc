"""`dfenv dispatch`."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from dfenv.cli import options
from dfenv.cli.flags import with_site_flags
from dfenv.cli.terminal import Steps, console, print_json, print_table
from dfenv.plugins import parse_value

FORMAT = 1


@with_site_flags
def dispatch(
    scenario: options.ScenarioName = "household",
    agent: Annotated[
        str, typer.Option(metavar="SPEC", help="An agent, or a saved policy.")
    ] = "expected-cost",
    energy_kwh: Annotated[float, typer.Option(metavar="E", help="What the battery holds now.")] = ...,  # type: ignore[assignment]
    schedule: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Today's schedule; after the gate, give tomorrow's too."),
    ] = None,
    now: Annotated[
        str | None, typer.Option(metavar="TIME", help="The interval's start. Default: the data's end.")
    ] = None,
    store: Annotated[
        list[str] | None, typer.Option(metavar="NAME=KWH", help="What a further store holds.")
    ] = None,
    peak_kw: Annotated[float, typer.Option(metavar="KW", help="The demand charge's peak so far.")] = 0.0,
    forecast: options.ForecastSpec = None,
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """The setpoint for the interval after the data's end."""
    import pandas as pd

    from dfenv.live.once import dispatch_once

    chosen = options.scenario_from(scenario, overrides, forecast)
    stores_kwh = {name: parse_value(text) for name, text in map(options.split_setting, store or ())}
    with Steps() as steps:
        steps.begin("Reading the data, fitting and deciding", measured=False)
        made = dispatch_once(agent, chosen, energy_kwh, schedule or [], now, stores_kwh, peak_kw)
    powers = {"grid_kw": made.grid_kw, "battery_kw": made.battery_kw}
    powers |= {"curtailed_kw": made.curtailed_kw} if chosen.grid.curtail_pv else {}
    powers |= {f"{name}_kw": power_kw for name, power_kw in made.stores_kw.items()}
    time, keys = (
        made.time.isoformat(" "),
        ("grid_kw", "battery_kw", "min_grid_kw", "max_grid_kw", "curtail_below_kw"),
    )
    held = {key: value for key in keys if (value := getattr(made.setpoint, key)) is not None}
    if as_json:
        orders = {name: [_finite(kw) for kw in order] for name, order in made.setpoint.orders.items()}
        setpoint = {key: _finite(value) for key, value in held.items()} | {"stores_kw": orders}
        bids = {
            name: {"time": [each.isoformat(" ") for each in own.index], "kw": own.tolist()}
            for name, own in made.bids_kw.items()
        }
        further = {"bids": bids} if chosen.markets else {}
        print_json(
            {"format": FORMAT, "time": time, **powers, "setpoint": setpoint, **further, "notes": made.notes}
        )
        return
    console().print(*made.notes, sep="\n", soft_wrap=True)
    title = f"{agent}: hold " + ", ".join(f"{key} = {value:,.3f}" for key, value in held.items())
    print_table(pd.DataFrame(powers, pd.Index([time], name="time")), title, ",.3f")
    for name, bids_kw in made.bids_kw.items():
        print_table(bids_kw.to_frame(), f"The gate of {name} is now", ",.3f")


def _finite(power_kw: float) -> float | None:
    return power_kw if math.isfinite(power_kw) else None
