"""Drawing an episode as it runs."""

import numpy as np
import pandas as pd
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from dfenv.envs.batch import Batch
from dfenv.model.outcome import SCHEDULE_KW
from dfenv.simulation.drawing import SCHEDULE, draw_trajectory
from dfenv.simulation.trajectory import named, trajectory


def render(batch: Batch, index: int = 0) -> np.ndarray:
    """Yesterday, today and tomorrow in one lane, as an RGB image. Of the future, only the schedule."""
    state, view = batch.state, batch.view(index)
    case, episode = batch.case(index), state.episodes[index]
    steps, now = case.steps_per_day, max(episode["now"], episode["first"])
    first = max(episode["first"], case.calendar.starts[case.calendar.days[now] - 1])
    past = np.arange(first, now)

    outcomes = np.full((3 * steps, state.log.shape[2]), np.nan)
    outcomes[: len(past)] = state.log[index, (past - episode["first"]) % state.log.shape[1]]
    ahead_kw = view.schedule_kw[: episode["stop"] - now]
    outcomes[len(past) : len(past) + len(ahead_kw), SCHEDULE_KW] = ahead_kw
    table = trajectory(
        case.site, first + np.arange(3 * steps), named(outcomes, batch.sites.fullest), case.scenario
    )
    table.loc[table.index[len(past) :], "prosumption_kw"] = np.nan

    figure = Figure(figsize=(8, 4.48), dpi=100)
    figure.subplots_adjust(left=0.08, right=0.94, top=0.84, bottom=0.08, hspace=0.15)
    power, energy = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    draw_trajectory(power, energy, table, pd.Timedelta(hours=view.step_hours), view.battery.capacity_kwh)
    for axes in (power, energy):
        axes.axvline(table.index[len(past)].tz_localize(None), color=SCHEDULE, linewidth=0.6)
    power.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize="small")
    due = f", {view.gate.market if view.gate else 'schedule'} due" if view._at_gate else ""
    title = f"{case.site.source}: {view.time:%Y-%m-%d %H:%M}{due}"
    figure.suptitle(title, x=0.08, ha="left", fontsize="medium", parse_math=False)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[..., :3].copy()
