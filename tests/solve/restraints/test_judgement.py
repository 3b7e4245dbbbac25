"""The final orbitals are judged against those that the user named or was told of."""

import numpy as np
import pytest

import flagcore
from support import job, pyscf_molecule

CAGE = [[-3, *(sign * 3.5 * axis).tolist()] for axis in np.eye(3) for sign in (1, -1)]
"""So tight that the 4s orbital of nickel(II) falls below its d shell."""
FORMALDEHYDE = "C 0 0 0; O 0 0 2.3; H 0 1.78 -1.1; H 0 -1.78 -1.1"


def nickel(**keywords):
    guess = {"name": "avas", "labels": ["Ni 3d"]}
    return job("Ni 0 0 0", "casscf(8,5)", "def2-svp", 2, 3, guess=guess, point_charges=CAGE, **keywords)


def least_population(task, result, label):
    mol, active = pyscf_molecule(task), result.orbitals.coefficients[:, result.partition.slices[1]]
    rows = mol.search_ao_label(label)
    populations = active[rows].T @ (mol.intor("int1e_ovlp") @ active)[rows]
    return np.linalg.eigvalsh(populations + populations.T)[0] / 2


@pytest.mark.slow
def test_an_average_keeps_the_named_d_shell_in_a_tight_cage():
    task = nickel(states=10)
    assert least_population(task, flagcore.run(task), r"Ni \dd") > 0.99


def test_an_s_orbital_under_the_label_of_a_d_shell_is_noted():
    result = flagcore.run(task := nickel())
    assert least_population(task, result, r"Ni \dd") < 0.01
    assert any("is not that of 'Ni 3d'" in note and "Ni1 s 100%" in note for note in result.notes)


def test_a_lone_pair_in_the_place_of_a_cited_pi_orbital_is_noted_also_after_a_restart(tmp_path):
    """UHF gives π and π*, and the lowest excited state needs n."""
    task, path = job(FORMALDEHYDE, "casscf(auto)", "sto-3g", states=2), tmp_path / "run.h5"
    for restart in (False, True):
        result = flagcore.run(task, checkpoint=path, restart=restart)
        assert least_population(task, result, "2px") < 0.01
        assert any("not the one that gave its size: orbital 8 of UHF (π" in note for note in result.notes)
        assert max(result.active_space_angles) > 80
