import logging
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import mcscf, scf
from qcelemental.util import measure_coordinates
from scipy.spatial.transform import Rotation

import flagcore
from flagcore.paths import surface as points
from flagcore_nuclei.crossing import Cone
from support import WATER, job, needs_psi4, pyscf_molecule

pytest.importorskip("geometric")

FORCE = 4.5e-4
STRAIGHT_WATER = "O 0 0 0; H 0 0 1.8; H 0 0 -1.8"
SPINS = [{"multiplicity": 1}, {"multiplicity": 3}]


def methylene(y, z, **keywords):
    atoms = f"C 0 0 0; H 0 {y} {z}; H 0 -{y} {z}"
    return job(atoms, "casscf", "sto-3g", 0, 3, active_space=[2, 2], states=SPINS, **keywords)


def pyscf_singlets(task, result):
    """PySCF's own average of two singlets at the result's geometry."""
    electrons, size = task.options.active_space
    field = scf.RHF(pyscf_molecule(replace(task, molecule=result.molecule))).run()
    cas = mcscf.CASSCF(field, size, electrons).fix_spin_(ss=0, shift=1).state_average_([0.5, 0.5])
    return cas.run(result.orbitals.coefficients, conv_tol=1e-11)


def angle(result):
    return measure_coordinates(result.molecule.geometry, [1, 0, 2], degrees=True)


@pytest.mark.slow
def test_planar_formaldehyde_ends_pyramidal_in_s1():
    guess = {"name": "avas", "labels": ["C 2px", "O 2px", "O 2py"]}
    atoms = "C 0 0 0; O 0 0 2.6; H 0 1.77 -1.0; H 0 -1.77 -1.0"
    task = job(atoms, "casscf", "sto-3g", active_space=[4, 3], states=2, root=2, guess=guess)
    result = flagcore.optimize(task)
    cas = pyscf_singlets(task, result)
    assert result.failure is None
    assert result.return_energy == pytest.approx(cas.e_states[1], abs=1e-6)
    assert abs(cas.nuc_grad_method().kernel(state=1)).max() < FORCE
    assert abs(measure_coordinates(result.molecule.geometry, [2, 0, 1, 3], degrees=True)) < 150
    assert result.optimization["lowest_curvature"] > 0


@pytest.mark.slow
def test_ethylenes_intersection_meets_the_conditions_in_pyscf():
    """There is no gap, and the mean gradient lies in the branching plane."""
    atoms = "C 0 0 1.3; C 0 0 -1.35; H 0 1.7 2.5; H 0 -1.7 2.55; H 1.9 0.5 -2.1; H -0.9 1.9 -0.6"
    task = job(atoms, "casscf", "sto-3g", active_space=[2, 2], states=2, goal="stationary")
    result = flagcore.optimize(task, crossing=(2, 1))
    assert result.failure is None
    cas = pyscf_singlets(task, result)
    assert np.ptp(cas.e_states) < 1e-5 < 0.01 < result.optimization["history"][0]["gap"]
    lower, upper = (cas.nuc_grad_method().kernel(state=state).ravel() for state in (0, 1))
    coupling = cas.nac_method().kernel(state=(0, 1), use_etfs=True, mult_ediff=True).ravel()
    plane, mean = np.linalg.qr(np.transpose([upper - lower, coupling]))[0], (lower + upper) / 2
    assert abs(mean - plane @ (plane.T @ mean)).max() < FORCE < 0.01 < abs(mean).max()


@pytest.mark.slow
def test_a_crossing_of_two_spins_has_parallel_gradients():
    task = methylene(1.6, 1.35)
    result = flagcore.optimize(task, crossing=(1, 2))
    assert result.failure is None
    first, second = (
        flagcore.run(replace(methylene(1, 1, root=root), molecule=result.molecule, driver="gradient"))
        for root in (1, 2)
    )
    assert abs(first.return_energy - second.return_energy) < 1e-5
    a, b = first.nuclear_gradient, second.nuclear_gradient
    assert abs(a - (a - b) * np.vdot(a, a - b) / np.vdot(a - b, a - b)).max() < FORCE < 0.01 < abs(a - b).max()


@given(st.integers(0, 999), st.floats(0, 0.1))
def test_the_seam_gradient_is_blind_to_the_phase_and_closes_the_gap(seed, gap):
    lower, upper, interstate = np.random.default_rng(seed).standard_normal((3, 4, 3))
    on_seam = Cone(0.0, lower, upper, interstate).seam_gradient()
    off_seam = Cone(gap, lower, upper, interstate).seam_gradient()
    assert [np.vdot(on_seam, upper - lower), np.vdot(on_seam, interstate)] == pytest.approx([0, 0], abs=1e-10)
    assert np.allclose(off_seam, Cone(gap, lower, upper, -interstate).seam_gradient())
    assert np.vdot(off_seam, upper - lower) > gap - 1e-10


def test_states_that_do_not_cross_are_a_failure():
    task = job("Li 0 0 0; H 0 0 6.0", "casscf", "sto-3g", active_space=[2, 2], states=2, goal="stationary")
    result = flagcore.optimize(task, crossing=(1, 2))
    assert "the states avoid each other" in result.failure
    assert result.optimization["gap"] > 1e-3


def test_a_state_is_followed_through_a_change_of_order():
    """At a narrow angle the singlet is the lower state, and at its own minimum the upper."""
    result = flagcore.optimize(methylene(1.1, 1.8, root=1))
    assert (result.failure, result.options["root"], result.states[1]["multiplicity"]) == (None, 2, 1)
    assert sum(note.endswith("state 1 is now state 2") for note in result.notes) == 1
    assert result.return_energy == result.state_energies[1]
    assert 95 < angle(result) < 110


@pytest.mark.parametrize("lost", [{3}, range(3, 99)])
def test_a_step_that_loses_the_state_is_shortened_until_the_run_gives_up(lost, monkeypatch):
    true, calls = points.carried_overlaps, []

    def fading(*arguments):
        calls.append(1)
        return true(*arguments) * (0.5 if len(calls) in lost else 1)

    monkeypatch.setattr(points, "carried_overlaps", fading)
    result = flagcore.optimize(methylene(1.7, 1.2, root=1), convergence="loose")
    before, long, short = (np.array(step["geometry"]) for step in result.optimization["history"][2:5])
    assert np.linalg.norm(short - before) < 0.7 * np.linalg.norm(long - before)
    assert any(note.startswith("step 3: state 1 has left the average") for note in result.notes)
    if len(lost) == 1:
        assert result.failure is None
    else:
        assert "raise 'states'" in result.failure
        assert (result.molecule.geometry == before).all()


@pytest.mark.slow
def test_a_saddle_is_left_unless_symmetry_is_imposed():
    assert angle(flagcore.optimize(job(STRAIGHT_WATER, "rhf", "sto-3g"))) == pytest.approx(100.0, abs=0.1)
    for keywords, displace, words in (({"symmetry": True}, True, "kept D2h"), ({}, False, "is a saddle")):
        result = flagcore.optimize(job(STRAIGHT_WATER, "rhf", "sto-3g", **keywords), displace=displace)
        assert (result.failure, angle(result)) == (None, pytest.approx(180))
        assert words in result.notes[-1]


def test_the_frame_the_folder_and_logging_are_left_alone(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    caplog.set_level(logging.INFO)
    task, handlers = job(WATER, "rhf", "sto-3g"), list(logging.root.handlers)
    start = task.molecule.geometry + 5
    result = flagcore.optimize(replace(task, molecule=flagcore.Molecule("OHH", start)))
    end = result.molecule.geometry
    assert end.mean(axis=0) == pytest.approx(start.mean(axis=0), abs=1e-4)
    assert Rotation.align_vectors(end - end.mean(axis=0), start - start.mean(axis=0))[0].magnitude() < 0.01
    assert (list(tmp_path.iterdir()), caplog.records, logging.root.handlers) == ([], [], handlers)


@pytest.mark.slow
def test_a_restart_takes_the_same_steps(tmp_path):
    task, files = methylene(1.1, 1.8, root=1), {"checkpoint": tmp_path / "c.h5", "convergence": "loose"}

    def impatient(event):
        if isinstance(event, flagcore.Milestone) and event.done == 4:
            raise KeyboardInterrupt

    with pytest.raises(flagcore.Interrupted) as caught:
        flagcore.optimize(task, observers=[impatient], **files)
    assert caught.value.result.optimization["step"] == 4
    for call, cause in (
        (lambda: flagcore.optimize(task, **files), "unfinished geometry optimisation"),
        (lambda: flagcore.optimize(methylene(1.1, 1.8, root=2), restart=True, **files), "root or crossing"),
        (lambda: flagcore.run(task, checkpoint=files["checkpoint"], restart=True), "another job"),
        (
            lambda: flagcore.optimize(methylene(1.1, 1.8, root=1, relativity="x2c"), restart=True, **files),
            "differ in relativity",
        ),
    ):
        with pytest.raises(flagcore.InputError, match=cause):
            call()
    seen = []
    resumed = flagcore.optimize(task, restart=True, observers=[seen.append], **files)
    whole = flagcore.optimize(task, convergence="loose")
    paths = [np.array([step["geometry"] for step in r.optimization["history"]]) for r in (resumed, whole)]
    assert paths[0] == pytest.approx(paths[1], abs=1e-4)
    assert next(line for line in map(str, seen) if line.startswith("step")).startswith("step 5")
    again = flagcore.optimize(task, restart=True, **files)
    assert again.optimization == resumed.optimization


@needs_psi4
@pytest.mark.slow
def test_on_psi4s_integrals():
    task = job("H 0 0 0; H 0 0 1.4", "casscf", "sto-3g", active_space=[2, 2], adapter="psi4")
    result = flagcore.optimize(task, convergence="loose")
    assert result.failure is None
    assert result.energy == pytest.approx(-1.137306, abs=2e-6)  # full CI, at 0.735 Å


@pytest.mark.slow
def test_point_charges_move_and_rotate_the_molecule():
    result = flagcore.optimize(job("F 0 0 0; H 0 0 1.8", "rhf", "sto-3g", point_charges=[[0.5, 0, 5, 1]]))
    assert result.failure is None
    assert abs(result.nuclear_gradient).max() < 4.5e-4
    assert result.energy == pytest.approx(-98.602817, abs=1e-5)
