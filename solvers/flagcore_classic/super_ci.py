"""Super-CI: the lowest state among the reference and its single excitations gives the orbital step.

Between excitations the Hamiltonian is the Fock-like one of the model's blocks, so that, as in the density
matrix formulation of Roos, no more integrals are needed than for the gradient.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pydantic import PositiveFloat, PositiveInt

from flagcore import Array, Evaluation, FockModel, Line, Problem, Trial, diis_weights, supports
from flagcore_classic.shared import lacks_orbitals

_SMALLEST_NORM = 1e-6
_SMALLEST_GAP = 0.05
_HALVINGS = 12


class _History(NamedTuple):
    """`pairs[k]` holds where a plain step would have led, counted from the current point, and that step."""

    pairs: Array
    energy: float


@dataclass(frozen=True, kw_only=True)
class SuperCi:
    """Super-CI with a Fock-like Hamiltonian. A step that raises the energy is halved.

    With `diis`, the last `memory` steps are extrapolated once the gradient is under `diis_start`.
    """

    diis: bool = True
    diis_start: PositiveFloat = 0.02
    memory: PositiveInt = 10

    def lacks(self, problem: Problem) -> str | None:
        return (
            lacks_orbitals(problem)
            if supports(problem.model, FockModel)
            else "a model with Fock matrices (FockModel)"
        )

    def step(
        self, problem: Problem, current: Evaluation, state: _History | None
    ) -> tuple[Evaluation, _History] | None:
        plain = problem.project(current.point, _super_ci_step(problem, current))
        pairs, trial, state = np.array([[plain, plain]]), None, state and _History(*state)
        if self.diis and state and state.energy == current.energy and current.gradient_norm < self.diis_start:
            pairs = np.concatenate([state.pairs, pairs])[-self.memory :]
            trial = _downhill(problem, current, diis_weights(pairs[:, 1]) @ pairs[:, 0], 1)
        if trial is None:
            pairs, trial = pairs[-1:], _downhill(problem, current, plain, _HALVINGS)
        if trial is None:
            return None
        pairs[:, 0] -= trial.move.step
        return trial.evaluation, _History(problem.carry(trial.move, pairs), trial.energy)


def _downhill(problem: Problem, current: Evaluation, step: Array, tries: int) -> Trial | None:
    if not step @ current.gradient < 0:
        return None
    line = Line(problem, current, step)
    trials = (line.trial(min(1.0, line.longest) / 2**count) for count in range(tries))
    return next((trial for trial in trials if line.rise(trial) < 0), None)


def _super_ci_step(problem: Problem, current: Evaluation) -> Array:
    assert supports(problem.model, FockModel)
    partition, bases, gaps, couplings = problem.partition, [], [], []
    # An excitation from an internal to an external orbital has the squared norm 2.
    for block, part, norm in zip(
        problem.model.fock_blocks(current), partition.blocks(current.gradient), (1, 2, 1), strict=True
    ):
        (upper, rows), (lower, columns) = (
            _levels(block.rows, block.row_metric),
            _levels(block.columns, block.column_metric),
        )
        bases.append((rows / np.sqrt(norm), columns))
        gaps.append(np.maximum((upper[:, None] - lower) / norm, _SMALLEST_GAP))
        couplings.append(bases[-1][0].T @ part @ columns)
    gap, coupling, energy = partition.join(*gaps), partition.join(*couplings), 0.0
    # Newton's method on the secular equation E = −Σ b²/(gap − E). A stored gradient is √2 times b.
    for _ in range(50):
        amplitudes = coupling / (gap - energy)
        energy -= float((energy + amplitudes @ coupling / 2) / (1 + amplitudes @ amplitudes / 2))
    parts = zip(partition.blocks(-coupling / (gap - energy)), bases, strict=True)
    return partition.join(*(rows @ part @ columns.T for part, (rows, columns) in parts))


def _levels(matrix: Array, metric: Array | None) -> tuple[Array, Array]:
    from scipy.linalg import eigh

    return eigh(matrix, None if metric is None else metric + _SMALLEST_NORM * np.eye(len(metric)))
