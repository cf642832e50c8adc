"""`dfenv run`."""

import gc
from typing import Any

import typer

from dfenv.cli import options
from dfenv.cli.flags import with_site_flags
from dfenv.cli.leaderboard import print_leaderboard
from dfenv.cli.terminal import Steps, exit_status, print_json, say
from dfenv.errors import AgentError, InputError, UnsuitableError
from dfenv.storage import make_folder


@with_site_flags
def run(
    scenario: options.ScenarioName = "household",
    agent: options.Agents = None,
    forecast: options.ForecastSpec = None,
    seed: options.Seed = 0,
    out: options.RunFolder = None,
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """Compare agents on the test period of a site."""
    from dfenv.evaluation.run_folder import run_document, save_run
    from dfenv.evaluation.runs import DEFAULT_AGENTS, Trial, controllers
    from dfenv.reports.content import read_content
    from dfenv.reports.page import write_page
    from dfenv.simulation.case import Case

    chosen = options.scenario_from(scenario, overrides, forecast, seed=seed)
    results, failed = [], {}
    specs = list(dict.fromkeys(agent or chosen.agents or DEFAULT_AGENTS))
    with Steps(specs) as steps:
        contestants = controllers(specs)
        steps.begin("Reading the data and fitting the forecaster", measured=False)
        trial = Trial(Case(chosen), "test", seed)
        make_folder(folder := out or options.new_folder(chosen.name))
        for place, controller in enumerate(contestants, start=1):
            progress = steps.begin(f"[{place}/{len(contestants)}] {controller.name}")
            try:
                results.append(trial.run(controller, progress))
            except (AgentError, InputError) as error:
                failed[controller.name] = error

    trial.case.forecasts.empty_cache()  # its memory then serves the report
    document = run_document(trial, results, {name: str(error) for name, error in failed.items()})
    if as_json:
        print_json(document)
    elif results:
        print_leaderboard(document)
    status = 0
    for problem in failed.values():
        if isinstance(problem, UnsuitableError) and not agent:
            say(str(problem))
        else:
            say(f"Error: {problem}", "red")
            status = max(status, exit_status(problem))
    saved = save_run(folder, document, results)
    if results:
        results.clear()  # the report reads its own copy
        gc.collect()
        saved.append(write_page(read_content(folder), folder).name)
    say(f"Saved in {folder}: {', '.join(saved)}")
    raise typer.Exit(status)
