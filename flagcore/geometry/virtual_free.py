"""The manifold `virtual-free`, and the built-in models on it."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from flagcore.base.linalg import Array, LinearMap, expansion
from flagcore.geometry.manifolds import Flag
from flagcore.geometry.occupied_model import OccupiedModel, OccupiedProblem, padded
from flagcore.geometry.transports import NoTransport, Parallel, Projection
from flagcore.job.partition import Partition
from flagcore.protocols.abilities import SymmetryAdaptable
from flagcore.protocols.model import Evaluation, FockModel
from flagcore.protocols.probing import supports
from flagcore.protocols.problem import Problem, parts_of


@dataclass(frozen=True)
class VirtualFree(Flag):
    """The flag manifold with only the occupied orbitals as its variables."""

    any_blocks: ClassVar[bool] = False
    formalism: ClassVar[str] = "occupied orbitals"

    def lacks(self, problem: Problem) -> str | None:
        if not (isinstance(problem.model, OccupiedModel) or supports(problem.model, SymmetryAdaptable)):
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
        return InFrame(**parts_of(problem), inner=problem, wide=wide, frame=frame)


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
        return self._evaluate(expansion(occupied, self.frame), evaluation)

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
        return replace(wide, point=point, gradient=self.project(point, wide.gradient), detail=wide)

    def hessian(self, evaluation: Evaluation, accuracy: float = 1e-3) -> LinearMap:
        product = self.wide.hessian(evaluation.detail, accuracy)
        return lambda vector: self.project(evaluation.point, product(vector))

    def precondition(self, evaluation: Evaluation) -> LinearMap:
        """The job's preconditioner, with only the diagonal of the Fock matrix in the frame."""
        model = self.wide.model
        assert supports(model, FockModel)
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
