"""`dfenv study`."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from dfenv.cli import options
from dfenv.cli.flags import with_site_flags
from dfenv.cli.terminal import Steps, console, print_json, print_table, reporting_bad_input, say
from dfenv.errors import InputError
from dfenv.storage import make_folder, matching_files

app = typer.Typer(no_args_is_help=True, help="Answer one question with many runs.")


@app.command("line-limit")
@reporting_bad_input
@with_site_flags
def line_limit(
    scenario: options.ScenarioName = "line-limited",
    agent: options.Agents = None,
    forecast: options.ForecastSpec = None,
    split: Annotated[
        str, typer.Option(metavar="NAME", help="test; or before-test, to choose settings.")
    ] = "test",
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """The smallest line limit that each agent can keep, week by week."""
    from dfenv.evaluation.line_limit import line_limits
    from dfenv.evaluation.runs import DEFAULT_AGENTS

    chosen = options.scenario_from(scenario, overrides, forecast)
    with Steps() as steps:
        table = line_limits(
            agent or chosen.agents or DEFAULT_AGENTS, chosen, split, steps.begin("Lowering the limit")
        )
    table.index, notes = table.index.astype(str), table.attrs["notes"]
    if as_json:
        agents = {name: {"mean_kw": kw.mean(), "weeks_kw": kw.to_dict()} for name, kw in table.items()}
        print_json({"agents": agents, "notes": notes})
        return
    table.loc["mean"] = table.mean()
    print_table(table, "The smallest line limit in kW, for the week from each date")
    console().print(*notes, sep="\n")


@app.command("sizing")
@reporting_bad_input
@with_site_flags
def sizing(
    scenario: options.ScenarioName = "household",
    sites: options.Sites = None,
    agent: options.Agents = None,
    capacity: Annotated[
        list[float] | None, typer.Option(metavar="KWH", help="A battery size; repeat it.")
    ] = None,
    power: Annotated[
        list[float] | None, typer.Option(metavar="KW", help="A battery's power; repeat it.")
    ] = None,
    price_per_kwh: Annotated[float | None, typer.Option(metavar="PRICE", help="Of capacity.")] = None,
    price_per_kw: Annotated[float | None, typer.Option(metavar="PRICE", help="Of power.")] = None,
    lifetime: Annotated[int | None, typer.Option(metavar="YEARS", help="Default: 15.")] = None,
    capacity_loss: Annotated[
        float | None, typer.Option(metavar="SHARE", help="A year. Default: 0.02.")
    ] = None,
    interest: Annotated[float | None, typer.Option(metavar="RATE", help="A year. Default: 0.05.")] = None,
    forecast: options.ForecastSpec = None,
    out: options.SweepFolder = Path("runs/sizing"),
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """The cost per day against the battery's size; or, with its prices, each size's net present value."""
    from dfenv.reports.figures import draw_curves
    from dfenv.sweeps import studies

    chosen = options.scenario_from(scenario, overrides, forecast)
    terms = {"price_per_kwh": price_per_kwh, "price_per_kw": price_per_kw, "lifetime": lifetime}
    terms |= {"capacity_loss": capacity_loss, "interest": interest}
    if given := {name: value for name, value in terms.items() if value is not None}:
        files = [file for site in sites or () for file in matching_files(Path(site))]
        if len(files) > 1 or cluster or len(agent or ()) > 1:
            raise InputError(
                "A net present value is for one site and one agent. Leave out the others, and --cluster."
            )
        if files:
            chosen = options.scenario_from(scenario, overrides | {"data.files": files}, forecast)
        _business_case(
            chosen, agent[0] if agent else None, capacity or (), power or (), given, workers, out, as_json
        )
        return
    if power:
        raise InputError(
            "--power needs --price-per-kwh or --price-per-kw. For one power, set battery.power_kw."
        )
    with Steps() as steps:
        running = studies.Running(sites or (), workers, cluster, steps.begin("Running"))
        study = studies.sizing(chosen, out, agent or (), capacity or (), running)
    title = f"Cost per day by battery size: {study.source}"
    _present(study, draw_curves({"cost per day": study.table}, title), out / "sizing", title, as_json)


def _business_case(
    scenario: Any,
    agent: str | None,
    capacities_kwh: Sequence[float],
    powers_kw: Sequence[float],
    terms: dict[str, Any],
    workers: int | None,
    out: Path,
    as_json: bool,
) -> None:
    from dfenv.evaluation.sizing import Investment, net_present_values
    from dfenv.reports.figures import draw_present_values
    from dfenv.sweeps.studies import Study

    investment = Investment(**terms)
    with Steps() as steps:
        sizes = capacities_kwh, powers_kw
        table, notes = net_present_values(
            scenario, agent, *sizes, investment, workers, steps.begin("Running")
        )
    make_folder(out)
    money = f" in {scenario.tariff.currency}" * bool(scenario.tariff.currency)
    title = f"Net present value{money} by battery size: {table.attrs['source']}"
    study = Study(table.reset_index("power_kw"), table.attrs["source"], notes)
    _present(study, draw_present_values(table, title), out / "sizing", title, as_json)


@app.command("security-level")
@reporting_bad_input
@with_site_flags
def security_level(
    scenario: options.ScenarioName = "household",
    sites: options.Sites = None,
    agent: Annotated[
        str, typer.Option(metavar="SPEC", help="An agent that takes eps_energy.")
    ] = "chance-mpc",
    eps: Annotated[list[float] | None, typer.Option(metavar="E", help="A value of ε; repeat it.")] = None,
    forecast: options.ForecastSpec = None,
    out: options.SweepFolder = Path("runs/security-level"),
    workers: options.Workers = None,
    cluster: options.Cluster = None,
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """Cost and tracking against ε, which is chosen on the validation days."""
    from dfenv.reports.figures import draw_curves
    from dfenv.sweeps import studies

    chosen = options.scenario_from(scenario, overrides, forecast)
    with Steps() as steps:
        running = studies.Running(sites or (), workers, cluster, steps.begin("Running"))
        study = studies.security_level(chosen, out, agent, eps or (), running)
    table, title = study.table, f"{agent} by security level: {study.source}"
    panels = {"cost per day": table.filter(like="cost"), "tracking ratio": table.filter(like="tracking")}
    _present(
        study, draw_curves(panels, title, table["chosen"].idxmax()), out / "security-level", title, as_json
    )


@app.command("savings")
@reporting_bad_input
@with_site_flags
def savings(
    scenario: options.ScenarioName = "microgrid",
    agent: Annotated[
        str, typer.Option(metavar="SPEC", help="The agent with real forecasts.")
    ] = "economic-mpc",
    tariff: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="ft, ft-dc, tou, tou-dc, rtp or co2.")
    ] = None,
    capacity: Annotated[
        list[float] | None, typer.Option(metavar="KWH", help="A battery size; repeat it.")
    ] = None,
    forecast: options.ForecastSpec = None,
    out: options.RunFolder = None,
    workers: options.Workers = None,
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """What optimising saves over the rule, with real forecasts and with foresight, by tariff and size."""
    from dfenv.data.assembly import load_site
    from dfenv.evaluation.savings import savings
    from dfenv.reports.figures import draw_curves
    from dfenv.sweeps.studies import Study

    chosen = options.scenario_from(scenario, overrides, forecast)
    source = load_site(chosen).source
    with Steps() as steps:
        table, notes = savings(chosen, agent, tariff or (), capacity or (), workers, steps.begin("Running"))
    make_folder(folder := out or options.new_folder("savings"))
    title = f"Savings over self-consumption: {source}"
    panels = {name: table[name].unstack("tariff") for name in table.columns[1:3]}
    _present(
        Study(table.reset_index("capacity_kwh"), source, notes),
        draw_curves(panels, title),
        folder / "savings",
        title,
        as_json,
    )


@app.command("value")
@reporting_bad_input
@with_site_flags
def value(
    scenario: options.ScenarioName = "single-price",
    agent: Annotated[str | None, typer.Option(metavar="SPEC", help="Default: expected-cost.")] = None,
    battery_price: Annotated[
        float | None, typer.Option(min=0, metavar="PRICE", help="Of the whole battery, for its payback.")
    ] = None,
    forecast: options.ForecastSpec = None,
    out: options.RunFolder = None,
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """What the battery, perfect forecasts and reacting to imbalance prices are worth, in money a year."""
    from dfenv.data.assembly import load_site
    from dfenv.evaluation.terms import describe_terms
    from dfenv.evaluation.value import worth
    from dfenv.reports.figures import draw_leaderboard
    from dfenv.sweeps.studies import Study

    chosen = options.scenario_from(scenario, overrides, forecast)
    site = load_site(chosen)
    with Steps() as steps:
        table, notes = worth(chosen, agent, battery_price, steps.begin("Running"))
    make_folder(folder := out or options.new_folder("value"))
    title = f"{site.source} on {chosen.name}\n{describe_terms(chosen.model_dump())}"
    _present(
        Study(table, site.source, [title.replace("\n", ": ") + ".", *notes]),
        draw_leaderboard(table, title),
        folder / "value",
        title,
        as_json,
    )


def _present(study: Any, figure: Any, stem: Path, title: str, as_json: bool) -> None:
    from dfenv.reports.files import save_figure, save_table

    save_table(study.table, stem)
    save_figure(figure, stem)
    if as_json:
        print_json(
            {"table": json.loads(study.table.reset_index().to_json(orient="records")), "notes": study.notes}
        )
    else:
        print_table(study.table, title)
        console().print(*study.notes, sep="\n")
    say(f"Saved as {stem}.csv, .md, .tex, .png and .pdf")
