"""DMRG-SCF on the π space of acenes in 6-31G, and PySCF's CASSCF driving the same block2.

python benchmarks/dmrg.py tetracene --peer
python benchmarks/dmrg.py pentacene

flagcore starts from the geometry with default options. PySCF is handed the same UNO orbitals for free, and the
bond dimension at which flagcore ended. Run it again to resume.
"""

import argparse
import json
import resource
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import psutil

import flagcore
from acenes import RINGS, acene
from flagcore.io.qcschema import read_request
from flagcore_dmrg import dmrg
from harness import ROOT, Log, timed
from speed import pyscf_environment, uno_orbitals

MEGABYTES = 8000


def peak_megabytes():
    """Of this process and its living children, as if their peaks had coincided."""
    statuses = (Path(f"/proc/{child.pid}/status").read_text() for child in psutil.Process().children())
    children = sum(int(status.split("VmHWM:")[1].split()[0]) for status in statuses)
    return (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss + children) / 1024


def own_run(name, bond_dimension):
    solver, started = dmrg(bond_dimension=bond_dimension), time.perf_counter()

    def show(event):
        print(
            f"{time.perf_counter() - started:6.0f} s, {solver.worker.sweeps} sweeps: {event}", file=sys.stderr
        )

    job = read_request(acene(RINGS[name], max_memory=MEGABYTES)).job
    result = flagcore.run(
        replace(job, keywords={**job.keywords, "active_space_solver": solver}), observers=[show]
    )
    kept = ("energy", "energy_error", "converged", "gradient_norm", "iterations", "ci", "natural_occupations")
    return {
        **{key: result.as_dict()[key] for key in kept},
        "seconds": time.perf_counter() - started,
        "sweeps": solver.worker.sweeps,
        "megabytes": peak_megabytes(),
    }


def peer_run(name, bond_dimension):
    with tempfile.TemporaryDirectory() as scratch:
        (path := Path(scratch) / "job.json").write_text(
            json.dumps(acene(RINGS[name], active_space_solver="dmrg"))
        )
        orbitals = uno_orbitals(path, Path(scratch), "active_space_solver.bond_dimension=50")
        command = [
            sys.executable,
            Path(__file__).with_name("pyscf_dmrg_side.py"),
            path,
            orbitals,
            bond_dimension,
        ]
        seconds, megabytes, output = timed(command, pyscf_environment())
    return {**json.loads(output.splitlines()[-1]), "seconds": seconds, "megabytes": megabytes}


def table_row(name, program, row):
    cells = [name, program, f"{row['energy']:.8f}", "yes" if row["converged"] else "**no**", row["sweeps"]]
    return "| " + " | ".join(map(str, [*cells, round(row["seconds"]), round(row["megabytes"])])) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("job", choices=RINGS)
    parser.add_argument("--peer", action="store_true")
    parser.add_argument("--bond-dimension", type=int, metavar="M", help="a limit other than the default")
    parser.add_argument("--log", type=Path, default=ROOT / "benchmarks/results/dmrg.jsonl")
    arguments = parser.parse_args()
    log, name = Log(arguments.log), arguments.job
    key = f"{name} {arguments.bond_dimension or ''}".strip()
    own = log.row(f"flagcore {key}", partial(own_run, name, arguments.bond_dimension))
    print(
        "| Job | Optimiser | Energy / Eh | Converged | Sweeps | Seconds | Peak MB "
        "|\n|---|---|--:|---|--:|--:|--:|"
    )
    print(table_row(name, "flagcore", own), flush=True)
    if arguments.peer:
        peer = log.row(f"pyscf {key}", partial(peer_run, name, own["ci"]["bond_dimension"]))
        print(table_row(name, "PySCF", peer))
    print(f"\nflagcore: {own['ci']}, and an error of about {own['energy_error']:.0e} Eh")


if __name__ == "__main__":
    main()
