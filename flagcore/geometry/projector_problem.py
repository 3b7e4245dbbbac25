"""A problem as solvers see it on the manifold `projector`.

A point is (Π_I, Π_A) in a fixed orthonormal frame. A tangent vector is (δΠ_I, δΠ_A, δΠ_E)/√2, flattened,
which makes the paper's metric the dot product. Orbitals are found anew wherever a formula needs them.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np

from flagcore.base.linalg import Array, LinearMap, expansion
from flagcore.geometry.manifolds import Flag
from flagcore.geometry.projectors import Projectors
from flagcore.job.partition import ROOT2
from flagcore.protocols.geometry import Move
from flagcore.protocols.model import Evaluation
from flagcore.protocols.problem import Problem, parts_of


@dataclass(frozen=True)
class Projector(Flag):
    """The flag manifold as pairs of projectors, the paper's density-matrix formalism."""

    any_blocks: ClassVar[bool] = False
    formalism: ClassVar[str] = "projectors"

    def view(self, problem: Problem, frame: Array) -> "ProjectorProblem":
        return ProjectorProblem(**parts_of(problem), inner=problem, frame=frame)


@dataclass(frozen=True)
class _Move(Move):
    start: Array
    inner: Move


@dataclass(frozen=True, kw_only=True)
class ProjectorProblem(Problem):
    """An evaluation's `detail` holds the orbitals in the `frame`, and the evaluation of the `inner` problem."""

    inner: Problem
    frame: Array = field(repr=False)

    def enter(self, evaluation: Evaluation) -> Evaluation:
        return self._lifted(expansion(evaluation.point, self.frame), evaluation)

    def leave(self, evaluation: Evaluation) -> Evaluation:
        inner: Evaluation = evaluation.detail[1]
        return inner

    def orbitals(self, evaluation: Evaluation) -> Array:
        return self.leave(evaluation).point

    def evaluate(self, point: Array, near: Evaluation | None = None) -> Evaluation:
        orbitals = Projectors(*point).orbitals()
        # A CI vector is only a good start in the gauge that it was found in.
        for block in self.partition.slices if near else ():
            left, _, right = np.linalg.svd(orbitals[:, block].T @ near.detail[0][:, block])  # type: ignore[union-attr]
            orbitals[:, block] = orbitals[:, block] @ left @ right
        return self._lifted(orbitals, self.inner.evaluate(self.frame @ orbitals, near and near.detail[1]))

    def hessian(self, evaluation: Evaluation, accuracy: float = 1e-3) -> LinearMap:
        return self._conjugated(evaluation.detail[0], self.inner.hessian(evaluation.detail[1], accuracy))

    def precondition(self, evaluation: Evaluation) -> LinearMap:
        return self._conjugated(evaluation.detail[0], self.inner.precondition(evaluation.detail[1]))

    def project(self, point: Array, vectors: Array) -> Array:
        return self._conjugated(Projectors(*point).orbitals(), lambda same: same)(vectors)

    def largest_angle(self, point: Array, vector: Array) -> float:
        orbitals = Projectors(*point).orbitals()
        return self.inner.largest_angle(orbitals, self._down(orbitals, vector))

    def retract(self, point: Array, step: Array) -> Move:
        start = Projectors(*point).orbitals()
        move = self.inner.retract(start, self._down(start, step))
        return _Move(
            step, self._point(move.end), move.end @ start.T, self._up(move.end, move.velocity), start, move
        )

    def carry(self, move: Move, vectors: Array) -> Array:
        assert isinstance(move, _Move)
        return self._up(move.inner.end, self.inner.carry(move.inner, self._down(move.start, vectors)))

    def _point(self, orbitals: Array) -> Array:
        pair = Projectors.of(self.partition, orbitals)
        return np.array([pair.internal, pair.active])

    def _lifted(self, orbitals: Array, inner: Evaluation) -> Evaluation:
        gradient = self._up(orbitals, inner.gradient)
        return replace(inner, point=self._point(orbitals), gradient=gradient, detail=(orbitals, inner))

    def _conjugated(self, orbitals: Array, operator: LinearMap) -> LinearMap:
        return lambda vector: self._up(orbitals, operator(self._down(orbitals, vector)))

    def _up(self, orbitals: Array, vectors: Array) -> Array:
        change = Projectors.tangent(self.partition, orbitals, vectors)
        three = np.stack([change.internal, change.active, -change.internal - change.active], axis=-3)
        return np.asarray(three.reshape(*vectors.shape[:-1], 3 * orbitals.size) / ROOT2)

    def _down(self, orbitals: Array, vectors: Array) -> Array:
        three = ROOT2 * vectors.reshape(*vectors.shape[:-1], 3, *orbitals.shape)
        return Projectors(three[..., 0, :, :], three[..., 1, :, :]).vector(self.partition, orbitals)
