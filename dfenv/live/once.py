"""One setpoint, from an operator that lives no longer."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dfenv.live.duty import Dispatch
from dfenv.live.operator import Operator
from dfenv.schema.scenario import Scenario


def dispatch_once(
    agent: str,
    scenario: Scenario,
    energy_kwh: float,
    schedules: Sequence[Path],
    now: str | None,
    stores_kwh: Mapping[str, float],
    peak_kw: float,
) -> Dispatch:
    operator = Operator(agent, scenario, energy_kwh, now=now, stores_kwh=stores_kwh, peak_kw=peak_kw)
    for schedule in schedules:
        operator.keep(schedule)
    made = operator.dispatch()
    notes = [note.replace("keep()", "--schedule").replace("plan()", "dfenv plan") for note in made.notes]
    return replace(made, notes=(*notes, *operator.notes))
