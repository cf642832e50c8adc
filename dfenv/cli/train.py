"""`dfenv train`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from dfenv.cli import options
from dfenv.cli.flags import with_site_flags
from dfenv.cli.terminal import INTERRUPTED, Steps, print_json, say
from dfenv.plugins import parse_value


@with_site_flags
def train(
    scenario: options.ScenarioName = "household",
    algo: Annotated[
        str, typer.Option(metavar="NAME", help="apg, imitation, ppo, sac, td3 or auto.")
    ] = "auto",
    out: Annotated[Path, typer.Option(metavar="POLICY", help="The policy's file.")] = Path("policy.npz"),
    forecast: options.ForecastSpec = None,
    env: Annotated[
        str | None,
        typer.Option(metavar="ID", help="Feeder, DayAhead or Intraday. Default: by the scenario's terms."),
    ] = None,
    base_agent: Annotated[
        str, typer.Option(metavar="SPEC", help="The agent to learn offsets from, or none.")
    ] = "default",
    steps: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Environment steps to learn from.")
    ] = None,
    seed: options.Seed = 0,
    option: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="A setting of the algorithm, as in learning_rate=3e-4."),
    ] = None,
    randomize: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=LOW,HIGH", help="Draw a scenario key anew for each episode."),
    ] = None,
    feature: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Add to the observation, as in forecast_quantiles."),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume/--restart", help="Go on from a checkpoint of the same run.")
    ] = True,
    as_json: options.AsJson = False,
    *,
    overrides: dict[str, Any],
) -> None:
    """Train a policy, and save the one that is cheapest on the validation days."""
    from dfenv.agents.training import train
    from dfenv.tasks.catalogue import TASKS

    chosen = options.scenarios_from(scenario, overrides, forecast)
    changes = {key: parse_value(text) for key, text in map(options.split_setting, option or ())}
    ranges: dict[str, Any] = {
        key: parse_value(f"[{text}]") for key, text in map(options.split_setting, randomize or ())
    }
    try:
        with Steps() as progress:
            advance = progress.begin("Training")
            trained = train(
                chosen,
                algo,
                out,
                env=env,
                base_agent=None if base_agent.lower() == "none" else base_agent,
                steps=steps,
                seed=seed,
                randomize=ranges,
                features=feature or (),
                settings=changes,
                resume=resume,
                on_progress=lambda share, cost: advance(share, f"best validation cost {cost:.2f} a day"),
            )
    except KeyboardInterrupt:
        say("Interrupted. Repeat the command to go on from the last checkpoint.")
        raise typer.Exit(INTERRUPTED) from None
    costs = trained.curve["validation_cost_per_day"]
    if as_json:
        print_json(
            {
                "policy": str(out),
                "validation_cost_per_day": costs.min(),
                "notes": trained.notes,
                "curve": trained.curve.to_dict("records"),
            }
        )
    else:
        print(f"Cost a day on the validation days: {costs.iloc[0]:.2f} untrained, {costs.min():.2f} trained.")
    for note in trained.notes:
        say(note)
    say(f"Saved {out}, with its learning curve and logs in {out}.training")
    command = (
        f"dfenv suite {scenario}" if scenario in TASKS else "dfenv run, with the same scenario and data, and"
    )
    say(f"Compare it on the test days: {command} --agent {out}")
