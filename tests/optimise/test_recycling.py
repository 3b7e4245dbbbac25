import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flagcore
from flagcore.optimise.recycling import Recycled
from support import job, off_the_minimum

ATOMS = "H 0 0 0; H 0 0.3 1.7; H 2.6 0.1 0.4"


@pytest.fixture(scope="module")
def here():
    problem, point = off_the_minimum(job(ATOMS, "rohf", "6-31g"))
    return problem, problem.evaluate(point)


def learnt_from(here, matrix, vectors, memory=10**7):
    problem, evaluation = here
    learnt = Recycled(problem.partition, memory)
    list(map(learnt.recording(evaluation.point, lambda vector: matrix @ vector), vectors))
    return learnt


def as_matrix(learnt, here):
    return np.array(list(map(learnt.at(here[0].model, here[1]), np.eye(len(here[1].gradient)))))


@given(st.integers(0, 2**32), st.integers(1, 12))
def test_it_stays_positive_definite_whatever_it_is_told(here, seed, count):
    random, size = np.random.default_rng(seed), len(here[1].gradient)
    inverse = as_matrix(
        learnt_from(here, random.standard_normal((size, size)), random.standard_normal((count, size))), here
    )
    assert inverse == pytest.approx(inverse.T, abs=1e-9 * abs(inverse).max())
    assert np.linalg.eigvalsh(inverse)[0] > 0


def test_it_inverts_what_it_has_seen_also_in_other_orbitals(here):
    random, partition = np.random.default_rng(0), here[0].partition
    root = random.standard_normal((partition.dimension,) * 2)
    hessian, vectors = root @ root.T + np.eye(len(root)), random.standard_normal((3, len(root)))
    gauge = np.eye(partition.size)
    gauge[partition.slices[2], partition.slices[2]] = np.linalg.qr(random.standard_normal((4, 4)))[0]
    carried = learnt_from(here, hessian, vectors).carried(here[1].point, gauge)
    turned, images = (
        partition.vector(gauge.T @ partition.matrix(each) @ gauge) for each in (vectors, vectors @ hessian)
    )
    assert images @ as_matrix(carried, here) == pytest.approx(turned)
    assert not learnt_from(here, hessian, vectors, memory=10).carried(here[1].point, gauge).updates


def test_a_mode_that_turns_negative_along_a_path_is_found():
    """Square H4's RHF solution stays stationary when its two sides change places, and becomes a saddle."""
    task = job("H 0 0 0; H 1.6 0 0; H 0 2.4 0; H 1.6 2.4 0", "rhf", "6-31g")
    sides = np.linspace(1.6, 3.2, 9)
    geometries = [[[0, 0, 0], [side, 0, 0], [0, 2.4, 0], [side, 2.4, 0]] for side in sides]
    plain = flagcore.scan(
        flagcore.Job(task.molecule, "rhf", "6-31g", {"preconditioner": "sylvester"}), geometries
    )
    results = flagcore.scan(task, geometries)
    assert any(result.jump for result in results)
    assert [result.energy for result in results] == pytest.approx([result.energy for result in plain], abs=1e-8)
