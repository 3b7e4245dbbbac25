from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pyscf import mcscf, scf

import flagcore
from flagcore.models.casscf import state_overlaps
from flagcore.models.methods import Rohf
from flagcore.setup.hosts import set_up
from support import AMIDOGEN, REFERENCES, WATER, case, document, job, needs_psi4, pyscf_molecule

TIGHT = {"gradient_tolerance": 1e-8}
FITTED_FIRST = {"name": "accelerated", "min_functions": 0}
MIXED = [{"multiplicity": 1, "roots": 2}, {"multiplicity": 3, "weights": [2]}]


def displaced(task, result, length):
    direction = np.random.default_rng(3).standard_normal(task.molecule.geometry.shape)
    direction /= np.linalg.norm(direction)
    old = task.molecule
    molecule = flagcore.Molecule(old.symbols, old.geometry + length * direction, old.charge, old.multiplicity)
    keywords = {**task.keywords, **TIGHT, "couplings": [], "goal": "stationary"}
    moved = flagcore.Job(molecule, task.method, task.basis, keywords, orbitals=result.stored_orbitals())
    return direction, flagcore.run(moved)


def slope(task, result):
    (direction, ahead), (_, behind) = (displaced(task, result, side * 5e-4) for side in (1, -1))
    return direction, (ahead.return_energy - behind.return_energy) / 1e-3


@pytest.mark.parametrize("integrals", ["accelerated", FITTED_FIRST])
def test_the_reference_gradient_and_coupling(integrals):
    task = document("wider/root-gradient")
    result, reference = flagcore.compute(task, integrals=integrals), REFERENCES["wider/root-gradient"]
    figures = result.extras["flagcore"]
    assert figures["energy"] == pytest.approx(reference["energy"], abs=1e-7)
    assert result.properties.return_energy == figures["state_energies"][1]
    assert abs(result.return_result - reference["gradient"]).max() < 3e-6
    (coupling,) = figures["couplings"]
    assert coupling["states"] == [1, 2]
    assert (
        min(abs(sign * np.array(coupling["vector"]) - reference["coupling"]).max() for sign in (1, -1)) < 1e-5
    )


@pytest.mark.parametrize(
    ("atoms", "keywords"),
    [
        (WATER, {"states": [0.5, 0.3, 0.2], "root": 2}),
        (WATER, {"states": [1, 1, 0], "root": 3, "integrals": FITTED_FIRST}),
        (WATER, {"states": [3, 1], "root": 1, "integrals": "fitted"}),
        (WATER, {"states": 2, "integrals": "fitted", "cartesian": True}),
        (WATER, {"states": MIXED, "root": 2}),
        (WATER, {"states": MIXED, "root": 3}),
        (WATER, {"states": MIXED}),
        (AMIDOGEN, {"states": 2, "root": 2, "active_space": [3, 3]}),
    ],
)
def test_gradients_against_finite_differences(atoms, keywords):
    task = replace(job(atoms, "casscf", "6-31g*", **{"active_space": [4, 3], **keywords}), driver="gradient")
    result = flagcore.run(task)
    direction, expected = slope(task, result)
    assert result.failure is None
    assert np.vdot(result.nuclear_gradient, direction) == pytest.approx(expected, abs=2e-6)
    assert abs(result.nuclear_gradient.sum(axis=0)).max() < 1e-8


@pytest.mark.parametrize(("atoms", "method"), [(WATER, "rhf"), (AMIDOGEN, "rohf"), (AMIDOGEN, "cam-b3lyp")])
def test_fitted_gradients_of_determinants(atoms, method):
    task = replace(
        job(atoms, method, "6-31g", integrals="fitted", grid=0, goal="stationary"), driver="gradient"
    )
    result = flagcore.run(task)
    direction, expected = slope(task, result)
    assert np.vdot(result.nuclear_gradient, direction) == pytest.approx(expected, abs=5e-7)


@pytest.mark.parametrize(
    ("keywords", "pair"),
    [
        ({"states": [0.5, 0.3, 0.2], "couplings": [[3, 2]]}, [3, 2]),
        ({"states": 2, "couplings": [[1, 2]], "integrals": "fitted"}, [1, 2]),
        ({"states": MIXED, "couplings": [{"multiplicity": 1, "states": [1, 2]}]}, [1, 3]),
    ],
)
def test_couplings_against_differences_of_overlaps(keywords, pair):
    task = job(WATER, "casscf", "6-31g", active_space=[4, 3], **keywords)
    result = flagcore.run(task)
    values, occupied = [], result.partition.occupied
    with set_up(task) as setup:
        for side in (1, -1):
            direction, moved = displaced(task, result, side * 2e-4)
            cross = (
                result.basis.standard.T
                @ setup.gaussians.overlap(result.basis, moved.basis)
                @ moved.basis.standard
            )
            overlap = (
                result.orbitals.coefficients[:, :occupied].T @ cross @ moved.orbitals.coefficients[:, :occupied]
            )
            states = state_overlaps(
                setup.plan.reported.model.solver, result.wavefunction, moved.wavefunction, overlap
            )
            values.append((states * np.sign(np.diag(states)))[pair[0] - 1, pair[1] - 1])
    (coupling,) = result.couplings
    assert coupling["states"] == pair
    assert abs(values[0] - values[1]) > 1e-6
    assert np.vdot(coupling["vector"], direction) == pytest.approx((values[0] - values[1]) / 4e-4, abs=3e-6)


def test_a_root_of_one_irrep_agrees_with_pyscf_without_symmetry():
    atoms = "Li 0 0 0; H 0 0 3.4"
    task = replace(
        job(atoms, "casscf", "6-31g", active_space=[2, 2], states=2, root=2, irrep="A1"), driver="gradient"
    )
    result = flagcore.run(task)
    cas = mcscf.CASSCF(scf.RHF(pyscf_molecule(task)).run(), 2, 2).fix_spin_(ss=0).state_average_([0.5, 0.5])
    cas.run(result.orbitals.coefficients, conv_tol=1e-12)
    assert abs(result.nuclear_gradient - cas.nuc_grad_method().kernel(state=1)).max() < 1e-5


def test_the_gradient_of_a_degenerate_root_has_a_note():
    task = job(
        "O 0 0 0; H 0 0 1.83", "casscf", "6-31g", active_space=[3, 2], states=2, root=1, couplings=[[1, 2]]
    )
    result = flagcore.run(replace(task, driver="gradient"))
    assert any("state 1 is degenerate with state 2" in note for note in result.notes)


@needs_psi4
@pytest.mark.slow
def test_on_psi4s_integrals():
    result = flagcore.run(case("wider/root-gradient", adapter="psi4", cartesian=False))
    reference = REFERENCES["wider/root-gradient"]
    assert abs(result.nuclear_gradient - reference["gradient"]).max() < 1e-5
    assert abs(abs(result.couplings[0]["vector"]) - np.abs(reference["coupling"])).max() < 1e-5
    with pytest.raises(flagcore.InputError, match="with the adapter 'psi4', couplings needs exact integrals"):
        flagcore.run(case("wider/root-gradient", adapter="psi4", integrals="fitted"))


def test_couplings_between_irreps_are_refused():
    task = job(
        "Li 0 0 0; H 0 0 3.4", "casscf", "6-31g", active_space=[2, 2], states=2, couplings=[1, 2], symmetry=True
    )
    with pytest.raises(flagcore.InputError, match="in one irrep"):
        flagcore.run(task)


def test_a_gap_that_is_convergence_noise_gives_no_coupling():
    result = flagcore.run(job("N 0 0 0; O 0 0 2.17", "casscf(1,2)", "6-31g", states=2, couplings=[[1, 2]]))
    assert result.couplings[0]["vector"] is None
    assert any("no finite value" in note for note in result.notes)


class Shifted:
    """A method whose energy is not that of its density matrices."""

    def model(self, integrals, electrons, orbitals, options):
        inner = Rohf().model(integrals, electrons, orbitals, flagcore.Options())

        def evaluate(point, near=None):
            found = inner.evaluate(point)
            return replace(found, energy=found.energy + integrals.nuclear_repulsion)

        return SimpleNamespace(partition=inner.partition, evaluate=evaluate)


def test_a_method_of_ones_own_gets_no_foreign_gradient_and_no_roots(monkeypatch):
    monkeypatch.setattr("flagcore.setup.hosts.named_method", lambda *_: Shifted())
    with pytest.raises(flagcore.InputError, match="has an energy of its own"):
        flagcore.run(replace(job("H 0 0 0; H 0 0 1.4", "own", "6-31g"), driver="gradient"))
    with pytest.raises(flagcore.InputError, match="'root' needs a method with a CI"):
        flagcore.run(job(WATER, "own", "sto-3g", states=2, root=2))
