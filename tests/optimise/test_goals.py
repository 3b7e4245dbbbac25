from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytest

import flagcore
from flagcore.optimise.newton import Newton
from flagcore.testing import check_plugin
from support import WATER, job

LEVELS = np.array([-2.0, -1.0, -1.0, 0.5, 1.5])


class Levels:
    """Two pairs in five levels. Each full level above an empty one is a way down."""

    partition = flagcore.Partition(2, 0, 3)

    def evaluate(self, point, near=None):
        fock = 2 * point.T @ np.diag(LEVELS) @ point[:, :2]
        return flagcore.Evaluation(point, np.trace(fock), self.partition.gradient(fock))


@dataclass
class Saddle:
    index: int | None
    tests_curvature = True
    solver = "auto"
    searches = False


def near(full):
    order = [*full, *(k for k in range(5) if k not in full)]
    noise = 0.02 * np.random.default_rng(0).standard_normal((5, 5))
    return np.linalg.qr(np.eye(5)[:, order] + noise)[0]


@pytest.mark.parametrize("full", list(combinations(range(5), 2)))
def test_the_index_is_counted_with_degenerate_and_zero_modes(full):
    result = flagcore.minimise(Levels(), near(full), goal=Saddle(None), solver=Newton())
    index = sum(LEVELS[i] > LEVELS[a] for i in full for a in range(5) if a not in full)
    assert result.energy == pytest.approx(2 * LEVELS[list(full)].sum(), abs=1e-8)
    assert (result.failure, result.index, result.stable) == (None, index, not index)


def test_a_collapse_is_no_success():
    result = flagcore.minimise(Levels(), near((0, 3)), goal=Saddle(2))
    assert result.failure == "converged on a point of index 0, and the goal 'Saddle' asks for 2"


PACKAGE = """
from dataclasses import dataclass
import flagcore
from flagcore.optimise.newton import Newton

@dataclass
class Saddle:
    index: int = 1
    tests_curvature, solver, searches = True, "newton", False

@flagcore.hookimpl
def flagcore_goals():
    return {"saddle": Saddle}

@flagcore.hookimpl
def flagcore_solvers():
    return {"newton": Newton}
"""


def test_a_goal_brings_its_solver_and_its_options(install):
    """The doubly excited determinant of H2 is a maximum."""
    install("saddles", PACKAGE)

    class Antibonding:
        def orbitals(self, context):
            return context.diagonalise(context.integrals.core_hamiltonian)[:, ::-1]

    task = job("H 0 0 0; H 0 0 1.4", "rhf", "sto-3g", goal={"name": "saddle"}, guess=Antibonding())
    result = flagcore.run(task)
    assert (result.failure, result.index, result.options["solver"]["name"]) == (None, 1, "newton")
    assert result.energy == pytest.approx(-1.116714 + 1.5773, abs=2e-4)  # Szabo and Ostlund's 2Δ
    assert "a saddle of index 1" in result._repr_html_()
    other = flagcore.run(
        job("H 0 0 0; H 0 0 1.4", "rhf", "sto-3g", goal={"name": "saddle", "index": 2}, guess=Antibonding())
    )
    assert (other.options["goal"], "asks for 2" in other.failure) == ({"name": "saddle", "index": 2}, True)
    assert check_plugin("goal", "saddle", job(WATER, "rhf", "sto-3g")).passed


def test_the_released_goals_stay_names():
    results = [
        flagcore.run(job(WATER, "rhf", "sto-3g", goal=goal)) for goal in ({"name": "Minimum"}, "STATIONARY")
    ]
    assert [(result.options["goal"], result.index) for result in results] == [
        ("minimum", 0),
        ("stationary", None),
    ]
