"""The CI's share of CAS(12,12) and CAS(14,14) jobs, in CPU seconds on one thread.

python benchmarks/ci.py [JOB...] [--goal minimum]
python benchmarks/ci.py --chain 12 14 16

Each job starts from UNO orbitals, which are made first and not timed. With FLAGCORE_KERNELS=0 the CI runs
without its compiled kernel. `--chain` times only the steps that a CI repeats, for the full CI of so many
hydrogen atoms, from which the cost of a job can be judged.
"""

import argparse
import json
import resource
import tempfile
import time
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np
from pyscf import ao2mo, gto, scf

import flagcore
from acenes import acene
from flagcore.io.qcschema import read_request
from flagcore_ci.hamiltonian import CiOperator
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


def chain_row(atoms):
    molecule = gto.M(atom=[("H", (0, 0, place)) for place in range(atoms)], symmetry="D2h", verbose=0)
    field = scf.RHF(molecule).run()
    orbitals, electrons = np.asarray(field.mo_coeff), molecule.nelec
    integrals = (
        orbitals.T @ field.get_hcore() @ orbitals,
        ao2mo.restore(1, ao2mo.full(molecule, orbitals), atoms),
    )
    irreps = tuple(field.get_orbsym().tolist())
    operator = CiOperator(flagcore.ActiveHamiltonian(*integrals, electrons, orbital_irreps=irreps))
    vector, cells = np.random.default_rng(0).standard_normal(operator.size), [f"({atoms},{atoms})"]
    pure = vector * (operator.irreps == 0)
    for step, argument in (
        (operator.approximate, vector),
        (operator.approximate, pure),
        (operator.space.densities, vector),
    ):
        started = time.process_time()
        step(argument)
        cells.append(f"{time.process_time() - started:.3g}")
    estimate = flagcore.plugin("active_space_solver", "fci").memory(atoms, electrons, 1)
    cells += [f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f}", f"{estimate / 1e6:.0f}"]
    return "| " + " | ".join(cells) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("jobs", nargs="*", metavar="JOB", help=", ".join(JOBS))
    parser.add_argument("--goal", default="stationary", choices=["stationary", "minimum"])
    parser.add_argument("--chain", nargs="+", type=int, metavar="ATOMS")
    arguments = parser.parse_args()
    if arguments.chain:
        print(
            "| CAS | σ / s | σ in one of two irreps / s | densities / s | Peak MB | Estimate for a job / MB |"
        )
        print("|---|--:|--:|--:|--:|--:|")
        for atoms in sorted(arguments.chain):
            print(chain_row(atoms), flush=True)
        return
    print("| Job | CAS | all / s | CI roots / s | root check / s | CI response / s | CI share | Energy / Eh |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for name in arguments.jobs or JOBS:
        print(table_row(name, arguments.goal), flush=True)


if __name__ == "__main__":
    main()
