import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from pyscf import fci, gto

import flagcore
from support import AMIDOGEN, WATER, job, pyscf_molecule

MIXED = [{"multiplicity": 1, "roots": 3}, {"multiplicity": 3}]
STEP = np.random.default_rng(3).standard_normal((3, 3))


def water(**keywords):
    return job(WATER, "casscf(4,4)", "sto-3g", **{"states": MIXED, **keywords})


@pytest.fixture(scope="module")
def three_points():
    """Backwards, in the middle and forwards, of a surface that is closed again."""
    task = water(gradient_tolerance=1e-8)
    with flagcore.Surface(task) as surface:
        middle = surface.at(task.molecule.geometry)
        return [surface.at(task.molecule.geometry + sign * 2e-4 * STEP, middle) for sign in (-1, 1)], middle


def test_gradients_on_request_are_the_slopes_of_the_energies(three_points):
    (back, ahead), middle = three_points
    found = middle.derivatives(gradients=[1, "S1", "T1", None])
    slopes = (np.array(ahead.result.state_energies) - back.result.state_energies) / 4e-4
    names = [state["name"] for state in middle.result.states]
    assert names == ["S0", "T1", "S1", "S2"]
    expected = {1: slopes[0], "S1": slopes[2], "T1": slopes[1], None: slopes.mean()}
    assert {key: np.vdot(value, STEP) for key, value in found.gradients.items()} == pytest.approx(
        expected, abs=2e-5
    )


def test_couplings_are_the_slopes_of_the_overlaps(three_points):
    (back, ahead), middle = three_points
    found = middle.derivatives(couplings=[(1, 3), (4, 3), ("S0", "S2"), ("S0", "T1")])
    slopes = (ahead.overlaps - back.overlaps) / 4e-4
    assert abs(slopes).max() > 0.05
    for key, place in {(1, 3): (0, 2), (4, 3): (3, 2), ("S0", "S2"): (0, 3), ("S0", "T1"): (0, 1)}.items():
        assert np.vdot(found.couplings[key], STEP) == pytest.approx(slopes[place], abs=1e-4)


def test_overlaps_are_pyscfs():
    """In a full CI, where PySCF needs no inactive orbitals."""
    task = job("H 0 0 0; H 0 0.1 1.5; H 1.9 0 0.4", "casscf(3,3)", "sto-3g", states=2)
    with flagcore.Surface(task) as surface:
        points = [surface.at(task.molecule.geometry + 0.1 * k * STEP) for k in range(2)]
    mols = [pyscf_molecule(replace(task, molecule=point.result.molecule)) for point in points]
    orbitals = [point.result.orbitals.coefficients for point in points]
    vectors = [fci.FCI(mol, own).kernel(nroots=2)[1] for mol, own in zip(mols, orbitals, strict=True)]
    cross = orbitals[0].T @ gto.intor_cross("int1e_ovlp", *mols) @ orbitals[1]
    expected = [[fci.addons.overlap(bra, ket, 3, (2, 1), cross) for ket in vectors[1]] for bra in vectors[0]]
    assert points[0].overlaps is None
    assert abs(points[1].overlaps) == pytest.approx(np.abs(expected), abs=1e-6)
    assert (np.diag(points[1].overlaps) > 0).all()


@pytest.mark.parametrize("method", ["rohf", "casscf(3,3)", "pbe"])
def test_one_state_has_a_gradient_and_an_overlap(method):
    task = job(AMIDOGEN, method, "sto-3g", grid=1)
    moved = task.molecule.at(task.molecule.geometry + 0.01 * STEP)
    with flagcore.Surface(task) as surface:
        surface.at(task.molecule.geometry)
        point = surface.at(moved.geometry)
        gradient = point.derivatives([1]).gradients[1]
    alone = flagcore.run(replace(task, molecule=moved, driver="gradient"))
    assert gradient == pytest.approx(alone.nuclear_gradient, abs=3e-6)
    assert 0.95 < point.overlaps[0, 0] < 0.9999


def test_a_state_is_followed_past_one_of_another_spin():
    states = [{"multiplicity": 1}, {"multiplicity": 3}]
    task = job("C 0 0 0; H 0 1.5 1.5; H 0 -1.5 1.5", "casscf(2,2)", "6-31g*", states=states)
    with flagcore.Surface(task) as surface:
        first = surface.at([[0, 0, 0], [0, 1.3, 1.65], [0, -1.3, 1.65]])
        second = surface.at([[0, 0, 0], [0, 1.8, 1.05], [0, -1.8, 1.05]])
    assert [[state["name"] for state in p.result.states] for p in (first, second)] == [
        ["S0", "T1"],
        ["T1", "S0"],
    ]
    assert [second.successor(state) for state in (1, 2, "S0", "T1")] == [2, 1, 2, 1]


def test_the_group_is_held_and_a_geometry_without_it_is_refused():
    task = job("O 0 0 0; H 0 1.4 1.1; H 0 -1.4 1.1", "rohf", "sto-3g", charge=1, irrep="A1")
    with flagcore.Surface(task) as surface:
        assert surface.point_group == "C2v"
        first = surface.at(task.molecule.geometry)
        with pytest.raises(flagcore.InputError, match="does not keep the C2v symmetry"):
            surface.at(task.molecule.geometry + 0.05 * STEP)
        second = surface.at(task.molecule.geometry + surface.symmetrised(0.05 * STEP))
    assert first.result.symmetry["irrep"] == second.result.symmetry["irrep"] == "A1"
    assert second.overlaps[0, 0] > 0.8


def test_a_chosen_size_is_held():
    task = job("N 0 0 0; N 0 0 2.07", "casscf", "sto-3g", guess={"name": "avas", "labels": ["N 2s", "N 2p"]})
    with flagcore.Surface(task) as surface:
        results = [surface.at([[0, 0, 0], [0, 0, length]]).result for length in (2.07, 2.2)]
    assert [result.options["active_space"] for result in results] == [[10, 8]] * 2
    assert sum(results[1].guess_evaluations.values()) == 0


def test_the_jobs_own_derivatives_can_wait_and_none_is_computed_twice():
    task = replace(water(root="S1"), driver="gradient")
    with flagcore.Surface(task) as surface:
        point = surface.at(task.molecule.geometry, finish=False)
        assert point.result.nuclear_gradient is None
        gradient = point.derivatives(["S1"]).gradients["S1"]
        first, again, other = point.finished(), point.finished(), point.finished("T1")
    assert (first.nuclear_gradient == gradient).all()
    assert first.evaluations == again.evaluations != other.evaluations
    assert (first.options["root"], other.options["root"]) == (3, 2)


def test_earlier_points_hold_no_integrals():
    task, hosts = water(), []

    class Watch:
        def __call__(self, event):
            pass

        def prepared(self, setup):
            hosts.append(weakref.ref(setup.integrals.reported))

    with flagcore.Surface(task, observers=[Watch()]) as surface:
        points = [surface.at(task.molecule.geometry + 0.01 * k * STEP) for k in range(3)]
        points[0].derivatives([2])
        gc.collect()
        assert [host() is not None for host in hosts] == [False, False, False, True]


@pytest.mark.parametrize(
    ("keywords", "asked", "message"),
    [
        ({"solvent": "cpcm"}, {"gradients": [2]}, "gradient of a root cannot be used with 'solvent'"),
        ({"correction": "nevpt2"}, {"gradients": [1]}, "'nevpt2' has no gradient"),
        ({}, {"gradients": [5]}, "beyond the average"),
        ({}, {"gradients": ["T2"]}, "T2 lies beyond the average"),
        ({}, {"gradients": [0]}, "is no state"),
        ({}, {"couplings": [(1, "S0")]}, "two different states"),
    ],
)
def test_what_cannot_be_had_is_refused(keywords, asked, message):
    task = water(**keywords)
    with flagcore.Surface(task) as surface, pytest.raises(flagcore.InputError, match=message):
        surface.at(task.molecule.geometry, finish=False).derivatives(**asked)


def test_misuse_is_named(three_points):
    task = water(max_iterations=1)
    with flagcore.Surface(task) as surface:
        with pytest.raises(flagcore.CalculationError, match="no derivatives here: not converged"):
            surface.at(task.molecule.geometry).derivatives([1])
        with pytest.raises(flagcore.InputError, match="'states' is the same at all points"):
            surface.at(task.molecule.geometry, states=2)
        with pytest.raises(flagcore.InputError, match="3 numbers for each of the 3 atoms"):
            surface.at([0, 0, 0])
    with pytest.raises(flagcore.InputError, match="closed"):
        surface.at(task.molecule.geometry)
    with (
        flagcore.Surface(water(states=2)) as other,
        pytest.raises(flagcore.InputError, match="other atoms, electrons or states"),
    ):
        other.at(task.molecule.geometry, three_points[1])


def test_a_paths_checkpoint_keeps_the_callers_data_and_the_orbitals(tmp_path):
    task, path = water(), tmp_path / "walk.h5"
    with flagcore.Surface(task) as surface, flagcore.PathCheckpoint(path, surface, "walk") as file:
        point = surface.at(task.molecule.geometry + 0.05 * STEP)
        file.save(point, {"velocities": STEP})
    with flagcore.Surface(task) as surface:
        for kind, restart, message in (("walk", False, "unfinished walk"), ("run", True, "not of a run")):
            with (
                pytest.raises(flagcore.InputError, match=message),
                flagcore.PathCheckpoint(path, surface, kind, restart),
            ):
                pass
        with flagcore.PathCheckpoint(path, surface, "walk", restart=True) as file:
            assert (file.data["velocities"] == STEP).all()
            again = file.point().result
    assert again.state_energies == pytest.approx(point.result.state_energies, abs=1e-6)
    assert again.iterations < point.result.iterations


def test_a_warm_step_learns_from_the_steps_before_and_gives_the_same():
    """A job that names its preconditioner keeps that."""
    found = {}
    for name in ("auto", "sylvester"):
        task = job(WATER, "casscf(4,4)", "6-31g", states=3, preconditioner=name, gradient_tolerance=1e-7)
        with flagcore.Surface(task) as surface:
            for k in range(4):
                point = surface.at(task.molecule.geometry + 0.01 * k * STEP)
                values = point.derivatives([2], [(1, 2), (2, 3)])
            vectors = abs(np.array([values.gradients[2], *values.interstate.values()]))
            found[name] = point.finished().evaluations["exact"], vectors
    assert found["auto"][0] < 0.7 * found["sylvester"][0]
    assert found["auto"][1] == pytest.approx(found["sylvester"][1], abs=1e-6)
