"""`dfenv plan`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dfenv.cli import options
from dfenv.cli.flags import with_site_flags
from dfenv.cli.terminal import Steps, console, print_json, print_table, say
from dfenv.plugins import parse_value
from dfenv.storage import written_whole

FORMAT = 1


@with_site_flags
def plan(
    scenario: options.ScenarioName = "household",
    agent: Annotated[
        str, typer.Option(metavar="SPEC", help="An agent, or a saved policy.")
    ] = "expected-cost",
    energy_kwh: Annotated[float, typer.Option(metavar="E", help="What the battery holds at the gate.")] = ...,  # type: ignore[assignment]
    schedule: Annotated[
        Path | None, typer.Option(metavar="TODAY", help="Today's schedule, as written yesterday.")
    ] = None,
    today: Annotated[
        str | None, typer.Option(metavar="DATE", help="Default: the schedule's day, or the data's last.")
    ] = None,
    store: Annotated[
        list[str] | None, typer.Option(metavar="NAME=KWH", help="What a further store holds.")
    ] = None,
    peak_kw: Annotated[float, typer.Option(metavar="KW", help="The demand charge's peak so far.")] = 0.0,
    gate: Annotated[
        str | None, typer.Option(metavar="NAME", help="A trade or a reserve. Default: the day-ahead market.")
    ] = None,
    tomorrow: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The plan that the gate before this one wrote.")
    ] = None,
    forecast: options.ForecastSpec = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV file to write; a picture goes beside it.")
    ] = None,
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """Tomorrow's schedule, from data that ends at or before today's gate."""
    from dfenv.evaluation import planning

    chosen = options.scenario_from(scenario, overrides, forecast)
    stores_kwh = {name: parse_value(text) for name, text in map(options.split_setting, store or ())}
    with Steps() as steps:
        steps.begin("Reading the data, fitting and planning", measured=False)
        made = planning.plan(
            agent,
            chosen,
            energy_kwh,
            schedule,
            today=today,
            stores_kwh=stores_kwh,
            peak_kw=peak_kw,
            gate=gate,
            tomorrow=tomorrow,
        )
    table = made.table.set_axis(made.table.index.map(lambda moment: moment.isoformat(" "))).rename_axis(
        "time"
    )
    noon = made.table.index[len(table) // 2]
    whose = f"{agent} for {made.source}" + f" in {gate}" * bool(gate)
    title = f"{whose}, {noon:%A %d %B %Y}: expected cost {made.cost:,.2f}"
    if as_json:
        filled = table.reset_index().astype(object).where(table.reset_index().notna(), None)
        columns = {name: values.tolist() for name, values in filled.items()}
        print_json({"format": FORMAT, **columns, "expected_cost": made.cost, "notes": made.notes})
    else:
        console().print(*made.notes, sep="\n", soft_wrap=True)
        print_table(table, title, ",.3f")
    if out:
        from dfenv.evaluation.week import draw_plan  # matplotlib is slow to load

        with written_whole(out) as path:
            table.to_csv(path)
        with written_whole(
            picture := out.with_name(f"{out.stem}{'-plan' * (out.suffix == '.png')}.png")
        ) as path:
            draw_plan(made.table, title).savefig(path)
        say(f"Saved {out} and {picture}")
