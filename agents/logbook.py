"""What a training run keeps: the best policy, a checkpoint, the learning curve and TensorBoard logs."""

import json
import math
from pathlib import Path
from time import perf_counter
from typing import Any, Self

import pandas as pd

from dfenv.agents.learner import Learner
from dfenv.agents.network import Network
from dfenv.errors import InputError, extra
from dfenv.storage import make_folder, written_whole

FORMAT = 1
COST = "validation_cost_per_day"


class Logbook:
    """Keeps a run in memory and, given `out`, on disk. `state.json` is written last, and names the rest."""

    def __init__(self, out: Path | None, identity: str, resume: bool) -> None:
        if out and out.is_dir():
            raise InputError(f"{out} is a folder. Name the policy's file, as in {out / 'policy.npz'}.")
        self.out, self._identity, self._resume = out, identity, resume
        self.folder = out and out.with_name(f"{out.name}.training")
        self.best_cost = math.inf
        self.best_network: Network
        self._rounds: list[dict[str, float]] = []
        self._board: Any = None
        self.notes: list[str] = []
        """On what it found in its place."""

    def __enter__(self) -> Self:
        self._began = perf_counter()
        if self.folder:
            make_folder(self.folder)
            with extra("rl", "Training"):
                from torch.utils.tensorboard import SummaryWriter
            self._board = SummaryWriter(str(self.folder / "tensorboard" / self._identity[:8]))
        return self

    def __exit__(self, *failure: object) -> None:
        if self._board:
            self._board.close()
        if self.folder and self._rounds:
            _draw(self.curve, self.best_network.about, self.folder / "curve.png")

    @property
    def curve(self) -> pd.DataFrame:
        return pd.DataFrame(self._rounds)

    def restore(self, learner: Learner) -> bool:
        """Go on from the checkpoint, if there is one of this very run."""
        if self.out and self.out.exists():
            self.notes = [f"It replaced the earlier policy in {self.out}."]
        if not (self.out and self.folder and self._resume and (self.folder / "state.json").exists()):
            return False
        try:
            state = json.loads((self.folder / "state.json").read_text(encoding="utf-8"))
            if state["identity"] != self._identity:
                if state["finished"]:
                    return False
                raise InputError(
                    f"{self.folder} holds an unfinished run with other data or settings. Repeat its "
                    "command to finish it, choose another --out, or pass --restart to give it up."
                )
            self.best_network = Network.load(self.folder / state["best"])
            self._rounds, learner.steps = state["rounds"], state["rounds"][-1]["steps"]
            learner.load(self.folder / state["checkpoint"])
        except InputError:
            raise
        except (OSError, KeyError, ValueError, RuntimeError) as error:
            raise InputError(
                f"The checkpoint in {self.folder} is damaged ({error}). Pass --restart."
            ) from error
        self.best_cost = self.best_network.about[COST]
        self._began -= self._rounds[-1]["seconds"]
        self.best_network.save(self.out)
        self.notes = [f"It went on from its checkpoint at {learner.steps:,} steps."]
        return True

    def add(self, learner: Learner, network: Network, cost: float) -> None:
        """Close a round."""
        self._rounds.append({"steps": learner.steps, "seconds": perf_counter() - self._began, COST: cost})
        if improved := cost < self.best_cost:
            self.best_cost, self.best_network = cost, network
        if not (self.out and self.folder):
            return
        self._board.add_scalar(COST, cost, learner.steps)
        self._board.flush()
        files = {name: f"{name}-{self._identity[:8]}-{learner.steps}" for name in ("best", "checkpoint")}
        self.best_network.save(self.folder / files["best"])
        with written_whole(self.folder / files["checkpoint"]) as path:
            learner.save(path)
        if improved:
            network.save(self.out)
        with written_whole(self.folder / "curve.csv") as path:
            self.curve.to_csv(path, index=False)
        finished = learner.steps >= learner.task.total_steps
        state = {
            "format": FORMAT,
            "identity": self._identity,
            "finished": finished,
            "rounds": self._rounds,
            **files,
        }
        with written_whole(self.folder / "state.json") as path:
            path.write_text(json.dumps(state), encoding="utf-8")
        for name, current in files.items():
            for earlier in set(self.folder.glob(f"{name}-*")) - {self.folder / current}:
                earlier.unlink()


def _draw(curve: pd.DataFrame, about: dict[str, Any], path: Path) -> None:
    from matplotlib.figure import Figure  # slow to load
    from matplotlib.ticker import EngFormatter

    figure = Figure(figsize=(7, 4), dpi=110, layout="constrained")
    axes, best = figure.subplots(), curve.loc[curve[COST].idxmin()]
    axes.plot(curve["steps"], curve[COST], marker=".", label="after each round")
    axes.plot(best["steps"], best[COST], "o", label=f"the saved policy: {best[COST]:.2f}")
    axes.set(xlabel="steps", ylabel="cost a day on the validation days")
    axes.xaxis.set_major_formatter(EngFormatter())
    sources = about["sources"]
    axes.set_title(
        f"{about['algo']} on {sources[0] if len(sources) == 1 else f'{len(sources)} sites'}", parse_math=False
    )
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False)
    with written_whole(path) as scratch:
        figure.savefig(scratch)
