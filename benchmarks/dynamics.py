"""Steps of dynamics in S1, each with its gradient and all couplings: dynamics.py flagcore|pyscf JOB ORBITALS

Both codes integrate the same trajectory from the same orbitals. This prints the mean seconds of the warm steps.
"""

import json
import sys
import time
from itertools import combinations
from pathlib import Path

import numpy as np

from harness import ROOT, pyscf_molecule

MOLECULES = {"ethylene": ("ethylene", 0, [2, 2]), "methaniminium": ("ch2nh2-planar", 1, [6, 4])}
STATES, STEPS, COLD = 3, 12, 4
TIME_STEP = 20.67
"""Half a femtosecond."""
MASSES = {"H": 1837.2, "C": 21874.7, "N": 25526.0}


def job(name):
    """Off its symmetric geometry, as a sampled start would be."""
    import flagcore

    file, charge, space = MOLECULES[name]
    molecule = flagcore.Molecule.from_xyz(ROOT / f"cases/faults/{file}.xyz", charge)
    geometry = molecule.geometry + np.random.default_rng(0).normal(0, 0.05, molecule.geometry.shape)
    state = {"molecular_charge": charge, "molecular_multiplicity": 1}
    return {
        "molecule": {"symbols": molecule.symbols, "geometry": geometry.ravel().tolist(), **state},
        "driver": "energy",
        "model": {"method": "casscf", "basis": "6-31g*"},
        "keywords": {"active_space": space, "states": STATES},
    }


def with_flagcore(document, orbitals, _):
    import flagcore

    own, keywords = (
        document["molecule"],
        {**document["keywords"], "goal": "stationary", "guess": {"file": orbitals}},
    )
    molecule = flagcore.Molecule(own["symbols"], own["geometry"], own["molecular_charge"])
    surface = flagcore.Surface(flagcore.Job(molecule, "casscf", document["model"]["basis"], keywords))

    def step(geometry):
        point = surface.at(geometry)
        found = point.derivatives([2], combinations(range(1, STATES + 1), 2))
        return point.result.state_energies[1], found.gradients[2], point.result.converged

    return step


def with_pyscf(document, orbitals, path):
    from pyscf import mcscf, scf
    from pyscf.tools import molden

    first, (electrons, size) = pyscf_molecule(path), document["keywords"]["active_space"]
    last = {"orbitals": molden.load(orbitals)[2], "ci": None}

    def step(geometry):
        """Without the SCF that its scanner would run at each geometry."""
        mol = first.set_geom_(geometry, unit="bohr", inplace=False)
        values, axes = np.linalg.eigh(last["orbitals"].T @ mol.intor("int1e_ovlp") @ last["orbitals"])
        cas = mcscf.CASSCF(scf.RHF(mol), size, electrons).set(conv_tol_grad=7e-7)
        cas.fix_spin_(shift=1, ss=0)  # with the default shift, ethylene's third root is the triplet
        cas.state_average_([1 / STATES] * STATES).kernel(
            last["orbitals"] @ (axes / np.sqrt(values)) @ axes.T, last["ci"]
        )
        last.update(orbitals=cas.mo_coeff, ci=cas.ci)
        integrals, couplings = cas.ao2mo(), cas.nac_method()
        for pair in combinations(range(STATES), 2):
            couplings.kernel(state=pair, eris=integrals)
        return cas.e_states[1], cas.nuc_grad_method().kernel(state=1, eris=integrals), cas.converged

    return step


def main(code, path, orbitals):
    document = json.loads(Path(path).read_text())
    step = {"flagcore": with_flagcore, "pyscf": with_pyscf}[code](document, orbitals, path)
    geometry = np.reshape(document["molecule"]["geometry"], (-1, 3))
    masses = np.array([[MASSES[symbol]] for symbol in document["molecule"]["symbols"]])
    velocities = np.random.default_rng(1).standard_normal(geometry.shape) * np.sqrt(3e-3 / masses)
    for number in range(STEPS):
        if number == COLD:
            started = time.perf_counter()
        energy, gradient, converged = step(geometry)
        velocities = velocities - TIME_STEP * gradient / masses  # the leapfrog rule
        geometry = geometry + TIME_STEP * velocities
    seconds = (time.perf_counter() - started) / (STEPS - COLD)
    print(json.dumps({"seconds": seconds, "energy": float(energy), "converged": bool(converged)}))


if __name__ == "__main__":
    main(*sys.argv[1:])
