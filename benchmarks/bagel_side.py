"""BAGEL's side of a comparison: density-fitted CASSCF, with a Molden file as its basis and its start."""

import json
import re
from math import sqrt
from pathlib import Path
from statistics import mean

from harness import GRADIENT, active_space, pyscf_molecule

NAME, PROGRAM = "BAGEL", "BAGEL"
AUXILIARY_BASIS = "cc-pvdz-jkfit"
OTHER_THREADS = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
"""Its own threads may spin against those of the BLAS."""


def prepare(path, orbitals, folder):
    """Writes the input into `folder`, and returns the command to run there."""
    mol, (electrons, size) = pyscf_molecule(path), active_space(path)
    closed = (mol.nelectron - electrons) // 2
    rotations = closed * size + (closed + size) * (mol.nao - closed - size)
    molecule = {"basis": "molden", "molden_file": str(orbitals), "restart": True, "df_basis": AUXILIARY_BASIS}
    casscf = {
        "charge": mol.charge,
        "nspin": mol.spin,
        "nclosed": closed,
        "nact": size,
        # It tests the root mean square of a gradient that is twice PySCF's.
        "thresh": 2 * GRADIENT / sqrt(rotations),
    }
    steps = [{"title": "molecule", **molecule}, {"title": "casscf", **casscf}]
    if root := json.loads(Path(path).read_text())["keywords"].get("root"):
        method = {**steps.pop(), "nstate": root, "thresh": casscf["thresh"] / 10}
        steps.append({"title": "force", "target": root - 1, "method": [method]})
    (folder / "job.json").write_text(json.dumps({"bagel": steps}))
    return [PROGRAM, "job.json"]


def variables(path, folder, threads, megabytes):
    """BAGEL has no limit on its memory."""
    return {"BAGEL_NUM_THREADS": str(threads)}


def answer(output):
    iterations = output.partition("=== CASSCF iteration")[2].partition("* Second-order")[0]
    rows = re.findall(r"^ +(\d+) +\d+ +(-\d+\.\d+) +\S+e[-+]\d+", iterations, re.MULTILINE)
    if not rows:
        return None
    found = {
        "energy": mean(float(energy) for step, energy in rows if step == rows[-1][0]),
        "converged": "optimization converged" in output,
    }
    forces = re.findall(r"^ +[xyz] +(-?\d+\.\d+)", output.partition("Nuclear energy gradient")[2], re.MULTILINE)
    return found | ({"gradient": list(map(float, forces))} if forces else {})
