"""The study of arXiv:2404.14655, with flagcore's plugins at the paper's settings, on fitted integrals.

    python benchmarks/paper.py [--workers N] [--figures FOLDER] [PART...]

It prints the tables. Run it again to resume. It counts iterations, so the machine need not be idle.
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import get_args

import numpy as np

import paper_tables
from flagcore import minimise, run
from flagcore.base.resources import controlled_threads
from flagcore.io.qcschema import read_request
from flagcore.results.comparison import compare
from flagcore.setup.hosts import set_up
from flagcore_classic.scf import Coupling
from harness import ROOT, Log, case_path, names_in

PAPER = {"goal": "stationary", "transport": "parallel", "line_search": "hager-zhang", "max_iterations": 500}
ALGORITHMS = {
    "RSD": "rsd",
    "RCG": "rcg",
    "R-LBFGS (dynamic)": "lbfgs",
    "R-LBFGS (fixed)": {"name": "lbfgs", "strategy": "fixed"},
    "SCI (DIIS)": "super-ci",
    "SCI (no DIIS)": {"name": "super-ci", "diis": False},
    "NEO": "neo",
}
LARGE_CI, SLOWEST = ["casscf/biphenyl", "casscf/fluorene"], ["RSD", "SCI (no DIIS)"]
SHIFTED = {"name": "sylvester", "form": "shifted"}
IRREPS = ["Ag", "B1g", "B2g", "B3g", "Au", "B1u", "B2u", "B3u"]


def job(name, **keywords):
    keywords = {"integrals": "fitted", "threads": 1, **keywords}
    return read_request(json.loads(case_path(name).read_text()), keywords=[keywords]).job


def summary(result):
    history = [[row.energy, row.gradient_norm] for row in result.history]
    counts = {"iterations": result.iterations, "evaluations": sum(result.evaluations.values())}
    return {"energy": result.energy, "converged": result.converged, **counts, "history": history}


def optimised(setup, start, **keywords):
    return minimise(setup.plan.reported.model, start, **{**PAPER, "threads": 1, **keywords})


def casscf(log, name):
    setup, starts = set_up(job(name)), {}

    def measure(guess, solver):
        if guess not in starts:
            starts[guess] = setup.start(guess)
        # NEO's preconditioner only steers its inner iterations.
        return summary(
            optimised(
                setup, starts[guess], solver=solver, preconditioner="auto" if solver == "neo" else "diagonal"
            )
        )

    for guess in ("uno", "rhf"):
        for label, solver in ALGORITHMS.items():
            if not (name in LARGE_CI and label in SLOWEST):
                log.row(f"{name}|{guess}|{label}", lambda guess=guess, solver=solver: measure(guess, solver))


def titanium(log, part):
    setup = set_up(job("rohf/Ti2O4"))
    start = setup.start("core")
    if part != "core":
        good = optimised(setup, start, solver="scf-diis", gradient_tolerance=0.1)
        log.row("Ti2O4|good guess", lambda: summary(good))
        start = good.point
    if part == "diis":
        runs = {name: {"name": "scf-diis", "coupling": name} for name in get_args(Coupling)}
    else:
        runs = {label: ALGORITHMS[label] for label in ("RSD", "RCG", "R-LBFGS (dynamic)")}
    for label, solver in runs.items():
        log.row(
            f"Ti2O4|{part}|{label}",
            lambda solver=solver: summary(optimised(setup, start, solver=solver, preconditioner=SHIFTED)),
        )


def irrep(log, name):
    """With exact integrals."""

    def measure():
        result = run(job("rohf/Ti2O4", integrals="accelerated", symmetry="D2h", irrep=name, goal="lowest"))
        opens = result.orbitals.irreps[result.partition.slices[1]]
        minima = [minimum.energy for minimum in result.minima]
        return {
            **summary(result),
            "open": opens,
            "stable": result.stable,
            "minima": minima,
            "notes": result.notes,
        }

    log.row(f"irrep|{name}", measure)


def pyridine(log, _):
    setup = set_up(job("casscf/pyridine"))
    start = setup.start("rhf")
    for transport in ("parallel", "none"):
        log.row(
            f"transport|{transport}",
            lambda t=transport: summary(
                optimised(setup, start, solver="lbfgs", preconditioner="diagonal", transport=t)
            ),
        )

    def two_minima():
        found = run(
            replace(setup.job, keywords={**setup.job.keywords, "goal": "lowest", "guess": "rhf"})
        ).minima[:2]
        values = compare(found[0].orbitals, found[1].orbitals, setup.context.integrals.overlap).singular_values
        return {
            "energies": [minimum.energy for minimum in found],
            "singular_values": np.round(values[:10], 6).tolist(),
        }

    log.row("two minima", two_minima)


PARTS = {
    "pyridine": (pyridine, [None]),
    "irreps": (irrep, IRREPS),
    "ti2o4": (titanium, ["core", "good", "diis"]),
    "casscf": (casscf, names_in("casscf")),
}


def perform(task):
    path, part, item = task
    with controlled_threads(1):
        PARTS[part][0](Log(path), item)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--log", type=Path, default=ROOT / "benchmarks/results/paper.jsonl")
    parser.add_argument("--figures", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    tasks = [(arguments.log, part, item) for part in arguments.parts or PARTS for item in PARTS[part][1]]
    with ProcessPoolExecutor(arguments.workers, get_context("spawn")) as pool:
        list(pool.map(perform, tasks))
    paper_tables.report(Log(arguments.log).rows, arguments.figures)


if __name__ == "__main__":
    main()
