"""PySCF's side of a comparison, as a user would script it: pyscf_side.py WORK JOB MEGABYTES [ORBITALS]."""

import json
import sys
from pathlib import Path

from pyscf import mcscf, scf
from pyscf.tools import molden

from harness import pyscf_molecule

GRADIENT = 7e-6
"""The paper's norm is √2 times PySCF's, so this is its 1e-5."""


def casscf(mol, active_space, orbitals):
    field = scf.RHF(mol)
    start = molden.load(orbitals)[2] if orbitals else field.run().mo_coeff
    cas = mcscf.CASSCF(field, active_space[1], active_space[0]).set(conv_tol_grad=GRADIENT)
    cas.kernel(start)
    return cas


def rohf(mol, until_stable):
    field = scf.ROHF(mol).run(conv_tol_grad=GRADIENT)
    if not field.converged:
        field = field.newton().run(field.mo_coeff, field.mo_occ)
    for _ in range(10 if until_stable else 0):
        orbitals, _, stable, _ = field.stability(return_status=True)
        if stable:
            break
        field = field.newton().run(orbitals, field.mo_occ)
    return field


def main(work, path, megabytes, orbitals=None):
    mol = pyscf_molecule(path, max_memory=float(megabytes))
    active_space = json.loads(Path(path).read_text()).get("keywords", {}).get("active_space")
    answer = casscf(mol, active_space, orbitals) if active_space else rohf(mol, until_stable=work != "direct")
    print(json.dumps({"energy": float(answer.e_tot), "converged": bool(answer.converged)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
