import numpy as np
import pytest
from pyscf import mcscf, scf

import flagcore
from flagcore.results.writing import orbital_text
from flagcore.setup.hosts import set_up
from support import AMIDOGEN, REFERENCES, WATER, assert_confirmed, case, job, pyscf_molecule

ETHYLENE = "C 0 0 1.26; C 0 0 -1.26; H 0 1.75 2.33; H 0 -1.75 2.33; H 0 1.75 -2.33; H 0 -1.75 -2.33"


@pytest.mark.parametrize("guess", ["auto", "core", "minao", "huckel", "smeared", "rhf", "uno", "avas"])
def test_every_guess_leads_to_the_rohf_minimum(guess):
    energy = flagcore.run(job(AMIDOGEN, "rohf", "cc-pvdz", guess=guess)).energy
    assert energy == pytest.approx(-55.5620411134, abs=1e-8)  # Psi4 1.3.2


@pytest.mark.parametrize("guess, key", [("core", "1e"), ("huckel", "huckel")])
def test_guess_densities_are_pyscfs(guess, key):
    task = job(WATER, "rhf", "cc-pvdz", guess=guess)
    occupied = set_up(task).start()[:, :5]
    assert np.allclose(
        2 * occupied @ occupied.T, scf.RHF(pyscf_molecule(task)).get_init_guess(key=key), atol=1e-6
    )


@pytest.mark.parametrize("guess", ["auto", "avas", {"name": "avas", "labels": ["C 2px"]}])
def test_ethylene_gets_its_pi_orbitals(guess):
    task = job(ETHYLENE, "casscf", "6-31g", active_space=[2, 2], guess=guess)
    active = set_up(task).start()[:, 7:9]
    in_plane = ["px" not in label for label in pyscf_molecule(task).ao_labels()]
    assert abs(active[in_plane]).max() < 0.1


def test_a_metal_ion_gets_its_d_shell():
    task = job("Fe 0 0 0", "casscf", "def2-svp", 2, 5, active_space=[6, 5])
    active = set_up(task).start()[:, 9:14]
    assert abs(active[["d" not in label for label in pyscf_molecule(task).ao_labels()]]).max() < 0.1


@pytest.mark.parametrize(
    "name", ["casscf/pyridine", "reported/hf-cas44", "reported/water-cas44", "reported/o2-cas128"]
)
def test_auto_finds_the_reference_active_space(name):
    assert flagcore.run(case(name)).energy == pytest.approx(REFERENCES[name]["energy"], abs=2e-6)


def test_active_orbitals_are_counted_from_one_in_the_canonical_orbitals():
    task = job(WATER, "casscf", "6-31g", active_space=[2, 2], active_orbitals=[3, 7], max_iterations=0)
    cas = mcscf.CASCI(scf.RHF(pyscf_molecule(task)).run(conv_tol=1e-11), 2, 2)
    assert flagcore.run(task).energy == pytest.approx(cas.kernel(cas.sort_mo([3, 7]))[0], abs=1e-6)


def test_more_virtuals_than_pairs_are_filled_by_correlation():
    task = job("Be 0 0 0", "casscf", "cc-pvdz", active_space=[2, 4])
    result = flagcore.run(task)
    assert_confirmed(task, result)
    assert np.ptp(result.orbitals.occupations[2:5]) < 1e-5  # the three 2p orbitals


@pytest.mark.parametrize("distance", [5.3, 5.67, 6.2, 9.0])
def test_a_broken_triple_bond_gives_two_quartet_atoms(distance):
    atom = flagcore.run(job("N 0 0 0", "rohf", "6-31g", multiplicity=4))
    result = flagcore.run(job(f"N 0 0 0; N 0 0 {distance}", "casscf", "6-31g", active_space=[6, 6]))
    assert result.energy == pytest.approx(2 * atom.energy, abs=2e-3)


def test_a_molden_file_restarts_a_run_and_projects_to_another_basis(tmp_path):
    first = flagcore.run(job(WATER, "casscf", "6-31g*", active_space=[4, 4]))
    (tmp_path / "o").write_text(orbital_text(first, "molden"))
    keywords = {"active_space": [4, 4], "guess": {"file": str(tmp_path / "o")}}
    again = flagcore.run(job(WATER, "casscf", "6-31g*", max_iterations=0, **keywords))
    assert (again.energy, again.converged) == (pytest.approx(first.energy, abs=1e-10), True)
    larger = flagcore.run(job(WATER.replace("1.43", "1.5"), "casscf", "cc-pvdz", cartesian=True, **keywords))
    assert max(larger.active_space_angles) < 10
    with pytest.raises(flagcore.InputError, match="another molecule"):
        flagcore.run(job(ETHYLENE, "casscf", "sto-3g", **keywords))
