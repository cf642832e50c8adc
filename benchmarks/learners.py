"""Trains the reference rows `learnt` and `ppo`: `python -m benchmarks.learners ROW [TASK]... [--seed N]...`.

The policies go to runs/ROW/TASK/, and one that is there already is kept. To ship them as rows:

dfenv suite --agent "ROW=runs/ROW/{task}/*" --out runs/suite
python -m benchmarks.references --add runs/suite --command "ROW=python -m benchmarks.learners ROW {task}"
"""

import argparse
import time
from pathlib import Path

import torch
from stable_baselines3 import PPO

import dfenv
from dfenv.tasks.catalogue import TASKS

PPO_STEPS = 50_000


def learnt(task: str, seed: int, path: Path) -> None:
    dfenv.train(task, seed=seed).agent.model.save(path)


def ppo(task: str, seed: int, path: Path) -> None:
    PPO("MlpPolicy", dfenv.task(task).make_env(), seed=seed).learn(PPO_STEPS).save(path)


ROWS = {"learnt": (learnt, "npz"), "ppo": (ppo, "zip")}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("row", choices=ROWS)
    parser.add_argument("tasks", nargs="*", metavar="TASK")
    parser.add_argument("--seed", type=int, action="append")
    given = parser.parse_args()
    torch.set_num_threads(1)
    train, suffix = ROWS[given.row]
    for task in given.tasks or [name for name, each in TASKS.items() if not each.replaced_by]:
        for seed in given.seed or range(3):
            if not (path := Path("runs", given.row, task, f"{seed}.{suffix}")).exists():
                path.parent.mkdir(parents=True, exist_ok=True)
                began = time.process_time()
                train(task, seed, path)
                print(f"{path}: {time.process_time() - began:.0f} s of a core", flush=True)
