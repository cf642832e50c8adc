"""`dfenv study`."""

from typing import Annotated, Any

import typer

from dfenv.cli import options
from dfenv.cli.reading_flags import with_reading_flags
from dfenv.cli.terminal import Steps, console, print_json, print_table, reporting_bad_input

app = typer.Typer(no_args_is_help=True, help="Answer one question with many runs.")


@app.command("line-limit")
@reporting_bad_input
@with_reading_flags
def line_limit(
    scenario: options.ScenarioName = "line-limited",
    data: options.DataFiles = None,
    weather: options.WeatherFiles = None,
    prices: options.PriceFiles = None,
    agent: options.Agents = None,
    forecast: options.ForecastSpec = None,
    settings: options.Settings = None,
    split: Annotated[
        str, typer.Option(metavar="NAME", help="test; or before-test, to choose settings.")
    ] = "test",
    as_json: options.AsJson = False,
    *,
    reading: dict[str, Any],
) -> None:
    """The smallest line limit that each agent can keep, week by week."""
    from dfenv.evaluation.line_limit import line_limits
    from dfenv.evaluation.runs import DEFAULT_AGENTS
    from dfenv.simulation.case import Case

    chosen = options.scenario_from(scenario, data, weather, prices, forecast, settings, reading)
    with Steps() as steps:
        table = line_limits(
            agent or chosen.agents or DEFAULT_AGENTS, chosen, split, steps.begin("Lowering the limit")
        )
    table.index, notes = table.index.astype(str), Case(chosen).notes
    if as_json:
        agents = {name: {"mean_kw": kw.mean(), "weeks_kw": kw.to_dict()} for name, kw in table.items()}
        print_json({"agents": agents, "notes": notes})
        return
    table.loc["mean"] = table.mean()
    print_table(table, "The smallest line limit in kW, for the week from each date")
    console().print(*notes, sep="\n")
