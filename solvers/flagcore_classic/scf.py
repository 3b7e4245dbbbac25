"""Self-consistent field iterations for ROHF, with Pulay's DIIS.

The effective Hamiltonian has A Fα + B Fβ in each diagonal block, and Fβ, (Fα + Fβ)/2 and Fα in the blocks AI,
EI and EA. The sets of A and B are those of Plakhutin and Davidson (J. Chem. Phys. 140, 014102, 2014), as
tabulated in the paper's own code, LaurentVidal95/ROHFToolkit.
"""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from pydantic import NonNegativeFloat, PositiveInt

from flagcore import Array, Evaluation, Problem, SpinFockModel, diis_weights, supports
from flagcore_classic.shared import lacks_orbitals

Coupling = Literal[
    "guest-saunders",
    "roothaan",
    "mcweeny-diercksen",
    "davidson",
    "binkley-pople-dobosh",
    "faegri-manne",
    "euler",
    "canonical-1",
    "canonical-2",
]


def coefficients(coupling: Coupling, unpaired: int) -> list[tuple[float, float]]:
    """A and B for the internal, active and external block."""
    half, alpha, beta, share = (1 / 2, 1 / 2), (1.0, 0.0), (0.0, 1.0), 1 / max(unpaired, 1)
    return {
        "guest-saunders": [half, half, half],
        "roothaan": [(-1 / 2, 3 / 2), half, (3 / 2, -1 / 2)],
        "mcweeny-diercksen": [(1 / 3, 2 / 3), (1 / 3, 1 / 3), (2 / 3, 1 / 3)],
        "davidson": [half, alpha, alpha],
        "binkley-pople-dobosh": [half, alpha, beta],
        "faegri-manne": [half, alpha, half],
        "euler": [half, (1 / 2, 0.0), half],
        "canonical-1": [(1 + share, -share), alpha, alpha],
        "canonical-2": [beta, beta, (-share, 1 + share)],
    }[coupling]


class _History(NamedTuple):
    """`pairs[k]` is an effective Hamiltonian and its error, in a fixed frame that `turn` takes to the point."""

    turn: Array
    pairs: Array
    energy: float
    least: float = np.inf
    waited: int = 0


@dataclass(frozen=True, kw_only=True)
class ScfDiis:
    """Diagonalise an effective Hamiltonian and fill it from below, for RHF, ROHF, RKS and ROKS.

    `memory` = 1 turns DIIS off. It gives up after `patience` iterations without a smaller gradient.
    """

    coupling: Coupling = "guest-saunders"
    memory: PositiveInt = 10
    level_shift: NonNegativeFloat = 0.0
    patience: PositiveInt = 50

    def lacks(self, problem: Problem) -> str | None:
        return (
            lacks_orbitals(problem)
            if supports(problem.model, SpinFockModel)
            else "one determinant (SpinFockModel)"
        )

    def step(
        self, problem: Problem, current: Evaluation, state: _History | None
    ) -> tuple[Evaluation, _History] | None:
        partition, state = problem.partition, state and _History(*state)
        # Another energy at the same point means another model, whose errors do not combine with the old.
        if state is None or state.energy != current.energy:
            state = _History(
                np.eye(partition.size), np.empty((0, 2, partition.size, partition.size)), current.energy
            )
        waited = 0 if current.gradient_norm < 0.99 * state.least else state.waited + 1
        if waited >= self.patience:
            return None
        error = partition.matrix(current.gradient)
        fresh = state.turn @ np.array([self._effective(problem, current, error), error]) @ state.turn.T
        pairs = np.concatenate([state.pairs, [fresh]])[-self.memory :]
        operator = np.tensordot(diis_weights(pairs[:, 1].reshape(len(pairs), -1)), pairs[:, 0], 1)
        shifts = self.level_shift * np.repeat(
            [0.0, 0.5, 1.0], [partition.internal, partition.active, partition.external]
        )
        rotation = _eigenvectors(problem, current, state.turn.T @ operator @ state.turn + np.diag(shifts))
        reached = problem.evaluate(current.point @ rotation, current)
        least = state.least if waited else current.gradient_norm
        return reached, _History(state.turn @ rotation, pairs, reached.energy, least, waited)

    def _effective(self, problem: Problem, current: Evaluation, error: Array) -> Array:
        assert supports(problem.model, SpinFockModel)
        partition, (alpha, beta) = problem.partition, problem.model.spin_focks(current)
        # From the gradient, so that a corrected or a symmetric model has its own fixed point.
        lower = np.tril(error)
        lower[partition.slices[2], partition.slices[0]] /= 2
        operator = lower + lower.T
        for block, (a, b) in zip(partition.slices, coefficients(self.coupling, partition.active), strict=True):
            operator[block, block] = a * alpha[block, block] + b * beta[block, block]
        return operator


def _eigenvectors(problem: Problem, current: Evaluation, operator: Array) -> Array:
    """Lowest first, within each set of orbitals that the manifold lets mix."""
    from scipy.sparse.csgraph import connected_components

    allowed = problem.partition.matrix(problem.project(current.point, np.ones_like(current.gradient)))
    count, sets = connected_components(allowed != 0, directed=False)
    rotation = np.zeros_like(operator)
    for members in (np.ix_(sets == label, sets == label) for label in range(count)):
        rotation[members] = np.linalg.eigh(operator[members])[1]
    return rotation
