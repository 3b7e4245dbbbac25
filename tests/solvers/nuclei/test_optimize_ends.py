"""Where a geometry optimisation ends: at a minimum of the state that was named, or else with the reason."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import scf
from qcelemental.util import measure_coordinates

import flagcore
from flagcore.io.qcschema import read_request
from flagcore.io.reading import read_source
from flagcore_nuclei.crossing import Cone
from flagcore_nuclei.curvature import lowest_curvature, motions
from support import ROOT, WATER, case, job, pyscf_molecule

pytest.importorskip("geometric")


def from_file(name, method, basis, charge=0, **keywords):
    source, model = read_source(ROOT / f"cases/faults/{name}.xyz"), {"method": method, "basis": basis}
    return read_request(source, keywords=[keywords], model=model, molecule={"molecular_charge": charge}).job


def test_a_start_without_symmetry_is_not_displaced():
    history = flagcore.optimize(job(WATER, "rhf", "sto-3g"), max_steps=2).optimization["history"]
    assert history[1]["energy"] < history[0]["energy"]
    other = flagcore.optimize(job(WATER, "rhf", "sto-3g", seed=1), max_steps=2).optimization["history"]
    assert np.array(other[1]["geometry"]) == pytest.approx(np.array(history[1]["geometry"]), abs=1e-5)


def test_the_curvature_of_a_saddle_is_that_of_the_analytic_hessian():
    task = job("N 0 0 0; H 1.9 0 0; H -0.95 1.645448 0; H -0.95 -1.645448 0", "rhf", "sto-3g")
    result = flagcore.optimize(task, displace=False, convergence="tight")
    hessian = scf.RHF(pyscf_molecule(replace(task, molecule=result.molecule))).run().Hessian().kernel()
    lowest = np.linalg.eigvalsh(hessian.transpose(0, 2, 1, 3).reshape(12, 12))[0]
    # The search stops at the first clear way down, and its value is an upper bound.
    assert lowest - 1e-3 < result.optimization["lowest_curvature"] < lowest / 2 < -0.01
    assert any("the geometry is a saddle" in note for note in result.notes)


@given(st.integers(0, 999), st.integers(3, 9))
def test_one_shallow_negative_curvature_among_many_is_found(seed, atoms):
    random = np.random.default_rng(seed)
    geometry = 2 * random.standard_normal((atoms, 3))
    space = motions(geometry, True, lambda vectors: vectors, None)
    modes = space @ np.linalg.qr(random.standard_normal((3 * atoms - 6,) * 2))[0]
    values = np.append(-2e-3, random.uniform(5e-3, 1, 3 * atoms - 7))
    hessian, model = (
        (modes * values) @ modes.T,
        (modes * abs(values) * random.uniform(0.5, 2, len(values))) @ modes.T,
    )

    def gradient(at):
        return (hessian @ (at - geometry).ravel()).reshape(-1, 3)

    curvature, mode = lowest_curvature(gradient, geometry, 0 * geometry, space, model, random)
    assert curvature == pytest.approx(mode.ravel() @ hessian @ mode.ravel(), abs=1e-9)
    assert curvature < -1e-4


@given(st.integers(0, 999))
def test_a_cone_is_peaked_where_the_upper_state_rises_all_round(seed):
    mean, half, interstate = np.random.default_rng(seed).standard_normal((3, 2, 3)) * [[[0.7]], [[1]], [[1]]]
    cone, angles = Cone(0.0, mean - half, mean + half, interstate), np.linspace(0, 2 * np.pi, 3000)
    ring = np.column_stack([np.cos(angles), np.sin(angles)]) @ cone.plane
    upper = ring @ mean.ravel() + np.hypot(ring @ half.ravel(), ring @ interstate.ravel())
    assert cone.is_peaked == (upper.min() > 0)


@pytest.mark.slow
def test_a_start_near_a_crossing_ends_at_that_crossing():
    result = flagcore.optimize(case("faults/ethylene-crossing"), crossing=(1, 2))
    # OpenMolcas's energy. The upper state may be a few times the allowed gap away from the seam.
    assert (result.failure, result.return_energy) == (None, pytest.approx(-77.858993, abs=3e-5))
    assert result.optimization["lowest_curvature"] > 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_an_excited_state_leaves_its_saddle_and_stops_at_the_intersection(seed):
    result = flagcore.optimize(from_file("ch2nh", "casscf(4,3)", "6-31g", states=2, root=2, seed=seed))
    assert "state 2 falls into an intersection with state 1" in result.failure
    assert result.optimization["gap"] < 1e-3
    assert 60 < abs(measure_coordinates(result.molecule.geometry, [2, 0, 1, 4], degrees=True)) < 130


@pytest.mark.slow
def test_a_crossing_is_found_from_the_ground_states_geometry():
    task = from_file("ch2nh2-planar", "casscf(6,4)", "6-31g*", 1, states=3)
    result = flagcore.optimize(task, crossing=(1, 2))
    geometry = result.molecule.geometry
    assert result.failure is None
    assert result.return_energy < result.optimization["history"][0]["energy"] - 0.1
    assert max(measure_coordinates(geometry, [[0, 2], [0, 3], [1, 4], [1, 5]])) < 2.2
    assert 45 < abs(measure_coordinates(geometry, [2, 0, 1, 4], degrees=True)) < 135
