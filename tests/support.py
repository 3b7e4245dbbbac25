"""Small jobs, and judges that use PySCF alone."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci, gto, mcscf, scf

import flagcore
from flagcore.io.qcschema import read_request
from flagcore.setup.hosts import set_up

ROOT = Path(__file__).parents[1]
REFERENCES = json.loads((ROOT / "cases/references.json").read_text())
SAMPLES = ROOT.parent / "shared/samples"

needs_samples = pytest.mark.skipif(
    not SAMPLES.exists(), reason="the sample files of other codes are not distributed"
)
needs_psi4 = pytest.mark.skipif(not shutil.which("psi4"), reason="there is no command psi4")

WATER = "O 0 0.02 0.22; H 0.1 1.43 -0.89; H 0 -1.5 -0.85"
AMIDOGEN = "N 0.02 -0.03 0.25; H 0.31 1.50 -0.90; H -0.22 -1.55 -0.85"


def document(name):
    return json.loads((ROOT / f"cases/{name}.json").read_text())


def case(name, **keywords):
    return read_request(document(name), keywords=[keywords]).job


def job(atoms, method, basis, charge=0, multiplicity=None, **keywords):
    """`atoms` reads "O 0 0 0; H 0 0 1.8", in bohr."""
    rows = [row.split() for row in atoms.split(";")]
    molecule = flagcore.Molecule([row[0] for row in rows], [row[1:] for row in rows], charge, multiplicity)
    return flagcore.Job(molecule, method, basis, keywords)


def off_the_minimum(job, size=0.1):
    """The job's problem, and a point without any symmetry."""
    setup = set_up(job)
    problem = setup.plan.reported
    return problem, problem.retract(setup.start(), size * unit_vector(problem.partition, 7)).end


def unit_vector(partition, seed):
    vector = np.random.default_rng(seed).standard_normal(partition.dimension)
    return vector / (np.linalg.norm(vector) or 1)


def slope(lengths, errors):
    return np.polyfit(np.log(lengths), np.log(np.abs(errors)), 1)[0]


def pyscf_molecule(job, **extra):
    molecule = job.molecule
    return gto.M(
        atom=list(zip(molecule.symbols, molecule.geometry, strict=True)),
        unit="bohr",
        basis=job.basis,
        charge=molecule.charge,
        spin=molecule.multiplicity - 1,
        cart=job.options.cartesian,
        verbose=0,
        **{"ecp": job.options.ecp or {}, **extra},
    )


def pyscf_verdict(job, orbitals, **extra):
    """PySCF's energy, and its gradient norm on the paper's scale."""
    mol = pyscf_molecule(job, **extra)
    overlap = orbitals.T @ mol.intor("int1e_ovlp") @ orbitals
    assert abs(overlap - np.eye(len(overlap))).max() < 1e-8
    field = scf.rohf.ROHF(mol)
    if job.options.active_space is None:
        occupations = sum(1.0 * (np.arange(len(overlap)) < count) for count in mol.nelec)
        density = field.make_rdm1(orbitals, occupations)
        gradient = field.get_grad(orbitals, occupations, field.get_fock(dm=density))
        return field.energy_tot(density), np.sqrt(2) * np.linalg.norm(gradient)
    electrons, size = job.options.active_space
    cas = mcscf.CASSCF(field, size, electrons)
    cas.mo_coeff = orbitals
    one_body, constant = cas.get_h1eff()
    energy, vector = lowest_of_spin(one_body, cas.get_h2eff(), size, cas.nelecas)
    gradient = cas.get_grad(orbitals, fci.direct_spin1.make_rdm12(vector, size, cas.nelecas))
    return constant + energy, np.sqrt(2) * np.linalg.norm(gradient)


def lowest_of_spin(one_body, two_body, size, electrons):
    """Diagonalise all determinants, and take the first state with S = M."""
    order, matrix = fci.direct_spin1.pspace(one_body, two_body, size, electrons, np=10**4)
    spin = (electrons[0] - electrons[1]) / 2
    for energy, column in zip(*(part.T for part in np.linalg.eigh(matrix)), strict=True):
        vector = column[np.argsort(order)]
        if abs(fci.spin_op.spin_square0(vector, size, electrons)[0] - spin * (spin + 1)) < 1e-6:
            return energy, vector
    raise AssertionError("no state of that spin")


def assert_confirmed(job, result, **extra):
    energy, gradient_norm = pyscf_verdict(job, result.orbitals.coefficients, **extra)
    assert result.failure is None
    assert abs(result.energy - energy) < 1e-8
    assert gradient_norm < 1e-5
