"""`dfenv forecast`."""

from typing import Annotated, Any

import typer

from dfenv.cli import options
from dfenv.cli.flags import with_site_flags
from dfenv.cli.terminal import Steps, console, exit_status, print_cells, print_json, say
from dfenv.errors import AgentError, InputError
from dfenv.storage import make_folder


@with_site_flags
def forecast(
    scenario: options.ScenarioName = "household",
    forecast: options.Forecasters = None,
    agent: Annotated[
        str | None, typer.Option(metavar="SPEC", help="The agent that prices the forecasts.")
    ] = None,
    split: Annotated[str, typer.Option(metavar="NAME", help="test, validation or train.")] = "test",
    seed: options.Seed = 0,
    out: options.RunFolder = None,
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """Fit, save and backtest forecasters: their quality beside what they cost."""
    from dfenv.evaluation.backtest import DEFAULT_FORECASTERS, default_agent, run_backtest, save_fitted
    from dfenv.evaluation.run_folder import run_document, save_run
    from dfenv.forecasts.forecaster import Forecaster
    from dfenv.plugins import build
    from dfenv.reports.content import read_content
    from dfenv.reports.page import write_page
    from dfenv.reports.tables import as_cells

    chosen = options.scenario_from(scenario, overrides, seed=seed)
    specs = dict.fromkeys(forecast or (*DEFAULT_FORECASTERS, chosen.forecast.method))
    forecasters = {spec: build(spec, "forecaster", Forecaster) for spec in specs}
    agent, tested, failed = agent or default_agent(chosen), [], {}
    make_folder(folder := out or options.new_folder(f"forecast-{chosen.name}"))
    with Steps() as steps:
        for place, (spec, forecaster) in enumerate(forecasters.items(), start=1):
            steps.begin(f"[{place}/{len(specs)}] {spec}", measured=False)
            try:
                tested.append(run_backtest(spec, forecaster, chosen, agent, split))
                save_fitted(tested[-1], folder)
            except (AgentError, InputError) as error:
                failed[spec] = error
    if not tested:
        raise next(iter(failed.values()))

    results = [each.result for each in tested]
    document = run_document(tested[0].trial, results, {spec: str(error) for spec, error in failed.items()})
    document |= {"priced_by": agent, "forecasts": {each.result.agent: each.pictures for each in tested}}
    saved = save_run(folder, document, results)
    content = read_content(folder)
    saved += [write_page(content, folder).name, "forecasters"]
    if as_json:
        print_json(document)
    else:
        measures = content.boards[""].drop(columns=["± 95%", "p, days"], errors="ignore")
        print_cells([list(row) for row in zip(*as_cells(measures), strict=True)], content.title)
        console().print(*document["notes"], sep="\n", soft_wrap=True)
    for spec, problem in failed.items():
        say(f'Error in "{spec}": {problem}', "red")
    say(f"Saved in {folder}: {', '.join(saved)}")
    raise typer.Exit(max(map(exit_status, failed.values()), default=0))
