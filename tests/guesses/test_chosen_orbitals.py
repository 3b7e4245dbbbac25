"""Automatic spaces for excited states and degenerate shells, and starts for averages with several minima."""

import numpy as np
import pytest
from pyscf import mcscf, scf

import flagcore
from flagcore.setup.hosts import set_up
from support import case, job, pyscf_molecule

FORMALDEHYDE = "C 0 0 0; O 0 0 2.277; H 0 1.776 -1.109; H 0 -1.776 -1.109"
ETHYLENE = "C 0 0 1.26; C 0 0 -1.26; H 0 1.744 2.34; H 0 -1.744 2.34; H 0 1.744 -2.34; H 0 -1.744 -2.34"
WATER = "O 0 0 0.22; H 0 1.43 -0.89; H 0 -1.43 -0.89"
CROSSING = [
    [-0.0341689584, 0.0302008453, -0.0077219535],
    [-0.1429641062, 0.1233851247, 1.3150348135],
    [-0.6922161479, 0.6012417422, -0.6464476823],
    [0.7000339925, -0.6059579568, -0.4883652681],
    [0.6275859912, 0.5517800750, 1.8218285441],
    [-0.4582707713, -0.7006498303, 1.8206715463],
]
"""Of the two lowest singlets of CH₂NH₂⁺, in Å."""


@pytest.mark.parametrize(
    "atoms, basis, states, size",
    [
        (FORMALDEHYDE, "aug-cc-pvdz", 2, (4, 3)),
        (ETHYLENE, "aug-cc-pvdz", [{"multiplicity": 1}, {"multiplicity": 3}], (2, 2)),
        ("H 0 0 0; H 0 0 3", "6-31g", 4, (2, 4)),
    ],
    ids=["n, pi and pi*", "pi and pi*", "more states than UHF's space holds"],
)
def test_excited_states_bring_their_orbitals(atoms, basis, states, size):
    assert set_up(job(atoms, "casscf(auto)", basis, states=states)).job.options.active_space == size


def test_the_irrep_of_an_automatic_size_is_read_in_the_axes_of_the_point_group():
    turned = {"name": "C2v", "axes": [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]}
    result = flagcore.run(job(WATER, "casscf(auto)", "sto-3g", irrep="B2", point_group=turned))
    assert result.energy == pytest.approx(flagcore.run(job(WATER, "casscf(2,2)", "sto-3g", irrep="B1")).energy)


def test_a_point_group_below_the_molecules_has_its_own_irreps():
    plane = {"name": "Cs", "axes": [[0, 1, 0], [0, 0, 1], [1, 0, 0]]}
    task = job(WATER, "casscf(auto)", "sto-3g", irrep="A''", point_group=plane)
    assert set_up(task).job.options.active_space == (2, 2)


@pytest.mark.parametrize(
    "atoms, basis, size",
    [
        ("N 0 0 0; O 0 0 2.173", "cc-pvdz", (5, 4)),
        ("C 0 0 0; C 0 0 2.349", "cc-pvdz", (6, 6)),
        ("Be 0 0 0", "6-31g", (2, 4)),
    ],
    ids=["NO", "C2", "Be"],
)
def test_degenerate_shells_are_taken_whole(atoms, basis, size):
    result = flagcore.run(task := job(atoms, "casscf(auto)", basis))
    assert tuple(result.options["active_space"]) == size
    mol, active = pyscf_molecule(task), result.orbitals.coefficients[:, result.partition.slices[1]]
    populations = (active * (mol.intor("int1e_ovlp") @ active)).sum(axis=1)
    across = [populations[mol.search_ao_label(axis)].sum() for axis in ("px", "py")]
    assert across[0] == pytest.approx(across[1], abs=0.05) and across[0] > 0.9


@pytest.mark.slow
def test_low_spin_cobalt_gets_its_whole_d_shell():
    ligands = "; ".join(f"F {x} {y} {z}" for x, y, z in 3.57 * np.vstack([np.eye(3), -np.eye(3)]))
    assert set_up(job(f"Co 0 0 0; {ligands}", "casscf(auto)", "def2-svp", -3, 1)).job.options.active_space == (
        6,
        5,
    )


@pytest.mark.slow
def test_the_third_state_at_a_crossing_is_that_of_the_lowest_average():
    molecule = flagcore.Molecule(list("CNHHHH"), np.array(CROSSING) / 0.529177210903, 1, 1)
    result = flagcore.run(task := flagcore.Job(molecule, "casscf(6,4)", "6-31g*", {"states": 3}))
    assert result.energy == pytest.approx(-94.167667, abs=1e-6)  # the other minimum is at -94.157435
    cas = mcscf.CASSCF(scf.RHF(pyscf_molecule(task)), 4, 6).fix_spin_(ss=0, shift=1).state_average_([1 / 3] * 3)
    assert cas.kernel(result.orbitals.coefficients)[0] == pytest.approx(result.energy, abs=1e-6)


@pytest.mark.slow
def test_a_guess_does_not_crawl_along_a_crossing_of_roots_of_unequal_weight():
    result = flagcore.run(case("faults/c2-sigma-pair"))
    assert result.energy == pytest.approx(-75.540165, abs=1e-6)
    assert sum(result.guess_evaluations.values()) < 500
