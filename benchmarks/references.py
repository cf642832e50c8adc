"""Rebuilds the shipped results of the reference agents: `python -m benchmarks.references [TASK]...`."""

import json
import sys
from pathlib import Path

from dfenv.tasks.catalogue import TASKS
from dfenv.tasks.ranking import REFERENCES, references
from dfenv.tasks.suite import run_suite

if __name__ == "__main__":
    tasks = [TASKS[name] for name in sys.argv[1:] or TASKS]
    document, problems = run_suite(tasks, [], Path("runs/references"), 0, None, lambda share: None)
    for problem in problems.values():
        raise problem
    kept = ("definition", "data", "see_future", "daily")
    records = references() | {
        name: {key: record[key] for key in kept} for name, record in document["records"].items()
    }
    lines = [
        f"{json.dumps(name)}: {json.dumps(records[name], separators=(',', ':'))}"
        for name in TASKS
        if name in records
    ]
    REFERENCES.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
