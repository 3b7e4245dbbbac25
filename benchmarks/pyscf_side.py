"""PySCF's side of a comparison, as a user would script it: pyscf_side.py WORK JOB MEGABYTES [ORBITALS]."""

import json
import sys
from pathlib import Path

from pyscf import scf

from harness import GRADIENT, pyscf_molecule


def casscf(mol, keywords, orbitals):
    from pyscf import fci, mcscf
    from pyscf.tools import molden

    electrons, size = keywords["active_space"]
    field = scf.RHF(mol)
    start = molden.load(orbitals)[2] if orbitals else field.run().mo_coeff
    cas = mcscf.CASSCF(field, size, electrons).set(conv_tol_grad=GRADIENT)
    if "irrep" in keywords:
        cas.fcisolver.wfnsym = keywords["irrep"]
    if "root" in keywords:  # or the second state would be a triplet
        cas.fcisolver = fci.solver(mol, singlet=True)
        cas.conv_tol_grad /= 10  # as flagcore does for a gradient
    if (states := keywords.get("states", 1)) > 1:
        cas.state_average_([1 / states] * states)
    cas.kernel(start)
    return cas


def metal(mol, keywords):
    """Fitted ROHF, AVAS on the first atom's d or f shell, and exact CASSCF over states of one spin."""
    from pyscf import mcscf
    from pyscf.mcscf import avas

    electrons, size = keywords["active_space"]
    # The orbitals are only a start, so they need not be tight, or even converged.
    # The shell gets the wrong filling from "minao" in FeCl4, and from "atom" in CeCl6.
    guess = "minao" if mol.elements[0] == "Ce" else "atom"
    field = scf.ROHF(mol).density_fit().run(conv_tol=1e-6, init_guess=guess)
    shell, reference = {5: ("3d", "minao"), 7: ("4f", "ano")}[size]
    # A bonding orbital and its antibonding partner share one function's weight, so a half takes one of them.
    *found, start = avas.avas(field, f"{mol.elements[0]} {shell}", threshold=0.5, minao=reference)
    if found != [size, electrons]:
        sys.exit(f"AVAS finds {found[1]} electrons in {found[0]} orbitals, not {electrons} in {size}")
    cas = mcscf.CASSCF(field.undo_df(), size, electrons).set(conv_tol_grad=GRADIENT)
    cas.fix_spin_(ss=mol.spin / 2 * (mol.spin / 2 + 1))
    cas.state_average_([1 / keywords["states"]] * keywords["states"])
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
    keywords = json.loads(Path(path).read_text()).get("keywords", {})
    mol = pyscf_molecule(path, max_memory=float(megabytes), symmetry=keywords.get("symmetry", False))
    if work == "metals":
        answer = metal(mol, keywords)
    elif "active_space" in keywords:
        answer = casscf(mol, keywords, orbitals)
    else:
        answer = rohf(mol, until_stable=work != "direct")
    figures = {"energy": float(answer.e_tot), "converged": bool(answer.converged)}
    if "root" in keywords:
        figures["gradient"] = answer.nuc_grad_method().kernel(state=keywords["root"] - 1).tolist()
    print(json.dumps(figures))


if __name__ == "__main__":
    main(*sys.argv[1:])
