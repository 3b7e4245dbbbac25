"""The flag manifold without virtual orbitals. Nothing here is larger than N × 2(N_I + N_A).

A point is X = [C_I C_A] in N orthonormal functions. A tangent vector is XΩ + W with XᵀW = 0. It is stored
like any other, with the N rows of W in the place of the external orbitals.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np

from flagcore.geometry.manifolds import Flag, reduced_generator
from flagcore.geometry.partition import Partition
from flagcore.geometry.retractions import exponential_change
from flagcore.geometry.transports import NoTransport, Parallel, Projection
from flagcore.linalg import Array, LinearMap
from flagcore.optimise.problem import Problem
from flagcore.protocols.geometry import Move
from flagcore.protocols.model import Evaluation, FockModel

_INNER_GAP = 0.5


def padded(partition: Partition) -> Partition:
    return replace(partition, external=partition.size)


class OccupiedModel(ABC):
    """The base of an `EnergyModel` that never sees a virtual orbital. Give it a `partition` and `energy`."""

    partition: Partition

    @abstractmethod
    def energy(self, occupied: Array) -> tuple[float, Array]:
        """E and ∂E/∂X, for X of shape (N, N_I + N_A) with XᵀX = 1."""

    def precondition(self, residual: Array) -> Array:
        """A symmetric, positive approximation of (F − ε)⁻¹, on each column."""
        return residual

    def evaluate(self, point: Array, near: Evaluation | None = None) -> Evaluation:
        energy, derivative = self.energy(point)
        fock = np.vstack([point.T @ derivative, derivative]) / 2
        return Evaluation(point, float(energy), padded(self.partition).gradient(fock))


@dataclass(frozen=True)
class VirtualFree(Flag):
    """The flag manifold with only the occupied orbitals as its variables."""

    formalism: ClassVar[str] = "occupied orbitals"

    def lacks(self, problem: Problem) -> str | None:
        if not (isinstance(problem.model, OccupiedModel) or hasattr(problem.model, "with_sectors")):
            return "a built-in method or an OccupiedModel"
        if not problem.retraction.geodesic:
            return "the retraction 'exp'"
        return (
            None
            if isinstance(problem.transport, NoTransport | Parallel | Projection)
            else "a built-in transport"
        )

    def view(self, problem: Problem, frame: Array) -> "InFrame":
        model: Any = problem.model
        wide = replace(problem, model=replace(model, partition=padded(problem.partition)), manifold=Flag())
        return InFrame(**_parts(problem), inner=problem, wide=wide, frame=frame)


def _parts(problem: Problem) -> dict[str, Any]:
    return {each.name: getattr(problem, each.name) for each in fields(Problem)}


@dataclass(frozen=True)
class _Move(Move):
    """The rotation of the whole space is 1 + `basis` (`rotation` − 1) `basis`ᵀ."""

    basis: Array


@dataclass(frozen=True, kw_only=True)
class OccupiedProblem(Problem):
    @classmethod
    def of(cls, problem: Problem) -> "OccupiedProblem":
        return cls(**_parts(problem))

    @property
    def partition(self) -> Partition:
        return padded(self.model.partition)

    def project(self, point: Array, vectors: Array) -> Array:
        return self._outer(vectors, lambda outer: outer - point @ (point.T @ outer))

    def retract(self, point: Array, step: Array) -> Move:
        generator, directions = reduced_generator(self.partition, step)
        basis, rotation = np.hstack([point, directions]), np.eye(len(generator)) + exponential_change(generator)
        move = _Move(step, basis @ rotation[:, : point.shape[1]], rotation, step, basis)
        return replace(move, velocity=self._turned(move, step))

    def carry(self, move: Move, vectors: Array) -> Array:
        if not isinstance(self.transport, Projection):
            vectors = self._turned(move, self.transport.transport(self.partition, move, vectors))
        return self.project(move.end, vectors)

    def precondition(self, evaluation: Evaluation) -> LinearMap:
        model, inner = self.model, self.partition.internal * self.partition.active
        assert isinstance(model, OccupiedModel)
        weights = np.repeat([2.0, 1.0], [self.partition.internal, self.partition.active])

        def solve(vector: Array) -> Array:
            result = self._outer(vector, lambda outer: model.precondition(outer) / weights)
            result[:inner] /= _INNER_GAP
            return self.project(evaluation.point, result)

        return solve

    def _turned(self, move: Move, vectors: Array) -> Array:
        assert isinstance(move, _Move)
        change = move.rotation - np.eye(len(move.rotation))
        return self._outer(vectors, lambda outer: outer + move.basis @ (change @ (move.basis.T @ outer)))

    def _outer(self, vectors: Array, operator: LinearMap) -> Array:
        """Apply an operator to W."""
        partition = self.partition
        inner, *outer = partition.blocks(vectors)
        image = operator(np.concatenate(outer, axis=-1))
        return partition.join(inner, image[..., : partition.internal], image[..., partition.internal :])


@dataclass(frozen=True, kw_only=True)
class InFrame(OccupiedProblem):
    """A built-in model, in a fixed orthonormal `frame`.

    Handed the frame in the place of its virtual orbitals, the `wide` model returns F·X in it.
    """

    inner: Problem
    wide: Problem
    frame: Array

    def enter(self, evaluation: Evaluation) -> Evaluation:
        occupied = evaluation.point[:, : self.partition.occupied]
        return self._evaluate(np.linalg.lstsq(self.frame, occupied)[0].astype(float), evaluation)

    def leave(self, evaluation: Evaluation) -> Evaluation:
        return self.inner.evaluate(
            self.orbitals(evaluation), replace(evaluation.detail, gradient=evaluation.gradient)
        )

    def orbitals(self, evaluation: Evaluation) -> Array:
        occupied = evaluation.point
        rest = np.linalg.qr(occupied, mode="complete")[0][:, occupied.shape[1] :]
        return np.asarray(self.frame @ np.hstack([occupied, rest]))

    def evaluate(self, point: Array, near: Evaluation | None = None) -> Evaluation:
        return self._evaluate(point, near and replace(near.detail, gradient=near.gradient))

    def _evaluate(self, point: Array, near: Evaluation | None) -> Evaluation:
        wide = self.wide.evaluate(np.hstack([self.frame @ point, self.frame]), near)
        return Evaluation(point, wide.energy, self.project(point, wide.gradient), wide)

    def hessian(self, evaluation: Evaluation, accuracy: float = 1e-3) -> LinearMap:
        product = self.wide.hessian(evaluation.detail, accuracy)
        return lambda vector: self.project(evaluation.point, product(vector))

    def precondition(self, evaluation: Evaluation) -> LinearMap:
        """The job's preconditioner, with only the diagonal of the Fock matrix in the frame."""
        model = self.wide.model
        assert isinstance(model, FockModel)
        inner, *outer = model.fock_blocks(evaluation.detail)
        blocks = (inner, *(replace(block, rows=np.diag(np.diag(block.rows))) for block in outer))
        diagonal: Any = _Blocks(self.partition, model.gap_floor, blocks)
        inverse = self.preconditioner.at(diagonal, evaluation)
        return lambda vector: self.project(evaluation.point, inverse(vector))


@dataclass(frozen=True)
class _Blocks:
    partition: Partition
    gap_floor: float
    blocks: Any

    def fock_blocks(self, evaluation: Evaluation) -> Any:
        return self.blocks
