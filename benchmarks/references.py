"""Makes the shipped results of the reference agents, and the picture of their leaderboard.

python -m benchmarks.references [TASK]...                     runs the tasks' own agents again
python -m benchmarks.references --add DIR --command ROW=TEXT  adds the rows of a finished suite, as learnt
python -m benchmarks.references --figure FILE                 draws the shipped rows, and runs nothing
"""

import argparse
from pathlib import Path

from dfenv.reports.standings import Standings
from dfenv.reports.suite_figures import draw_overview
from dfenv.reports.suite_folder import read_document
from dfenv.tasks.catalogue import TASKS, task_named
from dfenv.tasks.ranking import add_references, shipped_document
from dfenv.tasks.suite import run_suite

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("tasks", nargs="*", metavar="TASK")
    parser.add_argument("--add", type=Path, metavar="DIR")
    parser.add_argument("--command", action="append", default=[], metavar="ROW=TEXT")
    parser.add_argument("--figure", type=Path, metavar="FILE")
    given = parser.parse_args()
    if given.add:
        add_references(read_document(given.add), dict(each.split("=", 1) for each in given.command))
    elif given.tasks or not given.figure:
        outcome = run_suite(list(map(task_named, given.tasks or TASKS)), None, Path("runs/references"))
        for problem in outcome.problems.values():
            raise problem
        add_references(outcome.document)
    if given.figure:
        draw_overview(Standings(shipped_document())).savefig(given.figure)
