from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flagcore
from flagcore.io.qcschema import read_request
from flagcore.io.reading import read_source
from flagcore.paths.following import phases
from flagcore_nuclei.followed import continued
from support import ROOT, WATER, job


@given(st.floats(-1.55, 1.55), st.lists(st.sampled_from([-1, 1]), min_size=3, max_size=3))
def test_phases_undo_any_signs_of_a_rotation_up_to_a_right_angle(angle, signs):
    cosine, sine = np.cos(angle), np.sin(angle)
    rotation = np.array([[cosine, 0, -sine], [0, 1, 0], [sine, 0, cosine]])
    assert phases(rotation * signs).tolist() == signs


def test_a_pair_is_followed_as_a_whole():
    overlaps = np.array([[0.7, 0.1, 0.7], [-0.7, 0.1, 0.7], [0.0, 0.5, 0.0]])
    assert continued(overlaps, (0, 1)) == ((0, 2), pytest.approx(0.99))
    assert continued(overlaps, (2,)) == ((1,), pytest.approx(0.25))


def test_couplings_keep_their_sign_as_a_molecule_passes_through_a_plane():
    """The best fit of one side on the other is the mirror image, in which the nπ* state changes its sign."""
    guess = {"name": "avas", "labels": ["C 2px", "O 2px", "O 2py"]}
    atoms = "C 0 0 0; O 0 0 2.3; H 0 1.77 -1.1; H 0 -1.77 -1.1"
    task = job(atoms, "casscf", "sto-3g", active_space=[4, 3], states=2, couplings=[1, 2], guess=guess)
    wag = np.outer([0, 0, 1, 1], [1, 0, 0])
    results = flagcore.scan(task, [task.molecule.geometry + x * wag for x in (-0.3, -0.1, 0.1, 0.3)])
    for key in ("vector", "interstate"):
        for a, b in pairwise(result.couplings[0][key] for result in results):
            assert np.vdot(a, b) > 0.8 * np.linalg.norm(a) * np.linalg.norm(b)


def test_a_change_of_order_has_a_note():
    """Methylene's singlet falls below its triplet as the angle closes."""
    states = [{"multiplicity": 1}, {"multiplicity": 3}]
    task = job(
        "C 0 0 0; H 0 1.7 1.2; H 0 -1.7 1.2", "casscf", "sto-3g", 0, 3, active_space=[2, 2], states=states
    )
    results = flagcore.scan(task, flagcore.RigidScan(task.molecule, (2, 1, 3), [110, 90, 70, 60]))
    lowest = [result.states[0]["multiplicity"] for result in results]
    noted = ["the states change their order: 2 is now 1, 1 is now 2" in result.notes for result in results]
    assert (lowest[0], lowest[-1]) == (3, 1)
    assert noted == [False] + [a != b for a, b in pairwise(lowest)]


def test_the_size_that_the_first_point_chose_holds_for_all():
    task = job("Li 0 0 0; H 0 0 7", "casscf", "sto-3g", active_space="auto")
    first, second = flagcore.scan(task, flagcore.RigidScan(task.molecule, (1, 2), [3.5, 3.0]))
    assert first.options["active_space"] == second.options["active_space"]
    assert [any("was chosen" in note for note in result.notes) for result in (first, second)] == [True, False]


def test_states_that_pass_through_each_other_keep_their_signs():
    assert phases(np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])).tolist() == [1, 1, -1]


def test_a_coupling_keeps_its_sign_where_a_singlet_and_a_triplet_change_places():
    states = [{"multiplicity": 1, "roots": 3}, {"multiplicity": 3}]
    pairs = [{"multiplicity": 1, "states": [1, 2]}]
    task = read_request(
        read_source(ROOT / "cases/faults/ethylene.xyz"),
        keywords=[{"states": states, "couplings": pairs}],
        model={"method": "casscf(2,2)", "basis": "sto-3g"},
    ).job
    results = flagcore.scan(task, flagcore.RigidScan(task.molecule, (3, 1, 2, 5), [78, 84, 90, 96, 102]))
    assert len({tuple(state["multiplicity"] for state in result.states) for result in results}) > 1
    for a, b in pairwise(result.couplings[0]["vector"] for result in results):
        assert np.vdot(a, b) > 0.85 * np.linalg.norm(a) * np.linalg.norm(b)


def test_transition_dipoles_keep_their_signs():
    task = job(WATER, "casscf(4,4)", "sto-3g", states=4)
    results = flagcore.scan(task, flagcore.RigidScan(task.molecule, (1, 2), np.linspace(0.9, 1.04, 8)))
    dipoles = np.array([[state["transition_dipole"] for state in result.states[1:]] for result in results])
    assert abs(np.diff(dipoles, 2, axis=0)).max() < 0.01 < abs(dipoles).max(axis=(0, 2)).min()
