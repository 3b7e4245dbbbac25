"""The CI's share of CAS(12,12) and CAS(14,14) jobs, in CPU seconds on one thread.

python benchmarks/ci.py [JOB...] [--goal minimum]

Each job starts from UNO orbitals, which are made first and not timed. With FLAGCORE_KERNELS=0 the CI runs
without its compiled kernel.
"""

import argparse
import json
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import flagcore
from acenes import acene
from flagcore.io.qcschema import read_request
from harness import case_path
from speed import uno_orbitals

JOBS = {
    "biphenyl": lambda: json.loads(case_path("casscf/biphenyl").read_text()),
    "anthracene": lambda: acene(3),
}


def timed_solver(seconds):
    """The default solver, which adds the time of its three kinds of work to `seconds`."""

    def timed(kind, function):
        def call(*arguments):
            started = time.process_time()
            result = function(*arguments)
            seconds[kind] += time.process_time() - started
            return result

        return call

    solver = flagcore.plugin("active_space_solver", "fci")
    response = solver.response
    solver.solve = timed("roots", solver.solve)
    solver.lowest_roots = timed("check", solver.lowest_roots)
    solver.response = lambda *arguments: timed("response", response(*arguments))
    return solver


def table_row(name, goal):
    job, seconds = JOBS[name](), Counter()
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch) / "job.json").write_text(json.dumps(job))
        guess = {"file": str(uno_orbitals(path, Path(scratch)))}
        keywords = {"guess": guess, "goal": goal, "threads": 1, "max_memory": 6000}
        task = read_request(job, keywords=[keywords]).job
        task = replace(task, keywords={**task.keywords, "active_space_solver": timed_solver(seconds)})
        started = time.process_time()
        result = flagcore.run(task)
        total = time.process_time() - started
    cells = [name, "({},{})".format(*job["keywords"]["active_space"]), f"{total:.1f}"]
    cells += [f"{seconds[kind]:.1f}" for kind in ("roots", "check", "response")]
    cells += [f"{seconds.total() / total:.0%}", result.failure or f"{result.energy:.8f}"]
    return "| " + " | ".join(cells) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--goal", default="stationary", choices=["stationary", "minimum"])
    arguments = parser.parse_args()
    print("| Job | CAS | all / s | CI roots / s | root check / s | CI response / s | CI share | Energy / Eh |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for name in arguments.jobs or JOBS:
        print(table_row(name, arguments.goal), flush=True)


if __name__ == "__main__":
    main()
