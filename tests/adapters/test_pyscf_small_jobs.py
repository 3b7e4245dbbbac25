"""The short cuts for small jobs, against the whole tensor of integrals and PySCF's own routines."""

import numpy as np
import pytest
from pyscf import ao2mo, gto, scf

from flagcore_pyscf.atomic_density import atomic_density
from flagcore_pyscf.atomic_orbitals import natural_orbitals
from flagcore_pyscf.integrals import PyscfIntegrals
from flagcore_pyscf.molecule import load_basis
from flagcore_pyscf.one_electron import OneElectron

CROOKED = "O 0 0 0; H 0.9 0.1 0; F -0.3 1.3 0.4"


@pytest.mark.parametrize(("atoms", "basis"), [("He", "sto-3g"), (CROOKED, "6-31g*")])
@pytest.mark.parametrize("copies", [2, 13])
def test_j_and_k_with_and_without_room_for_supermatrices(atoms, basis, copies):
    mol = gto.M(atom=atoms, basis=basis)
    left, right = np.random.default_rng(0).standard_normal((2, mol.nao, 3))
    integrals = PyscfIntegrals(OneElectron(mol), copies * mol.intor("int2e", aosym="s8").nbytes)
    found = integrals.coulomb_exchange([(left, left), (left, right)])
    densities = [left @ left.T, (left @ right.T + right @ left.T) / 2]
    tensor = ao2mo.restore(1, integrals._stored, mol.nao)
    for matrices, indices in zip(found, ("pqrs,nrs->npq", "prqs,nrs->npq"), strict=True):
        assert matrices == pytest.approx(np.einsum(indices, tensor, densities), abs=1e-11)
    assert ("_supermatrices" in vars(integrals)) == (copies == 13)


@pytest.mark.parametrize("symbol", ["H", "He", "C", "Ca", "Fe", "Dy", "Cm"])
def test_natural_orbitals_are_those_of_the_library(symbol):
    assert natural_orbitals(symbol) == gto.basis.load("ano", symbol)


@pytest.mark.parametrize(
    ("atoms", "basis", "cart"),
    [(CROOKED, "6-31g*", True), ("Cr@1 0 0 0; ghost-O 0 0 2; K 0 3 0; Cr@2 2 0 0", "def2-svp", False)],
)
def test_the_density_of_the_free_atoms_is_that_of_minao(atoms, basis, cart):
    mol = gto.M(atom=atoms, basis=basis, cart=cart, spin=None)
    factor = atomic_density(mol)
    assert factor @ factor.T == pytest.approx(np.asarray(scf.hf.init_guess_by_minao(mol)), abs=1e-9)


def test_a_change_to_loaded_shells_does_not_reach_the_next_job():
    load_basis("6-31g", "N")[0][1][0] = 1.0
    assert load_basis("6-31g", "N") == gto.basis.load("6-31g", "N")
