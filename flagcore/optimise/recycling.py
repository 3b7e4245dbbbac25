"""A preconditioner that has learnt from the Hessian products at earlier points of a path.

Each point's products Y = HS give one block BFGS update, P → (1 − SYᵀ) P (1 − YSᵀ) + SSᵀ with SᵀY = 1. That
keeps P positive definite, so products that are out of date can only cost iterations, and change no answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from flagcore.base.linalg import Array, LinearMap, nearest_orthogonal
from flagcore.geometry.preconditioners import Sylvester
from flagcore.job.partition import Partition
from flagcore.protocols.model import EnergyModel, Evaluation

_MOST_VECTORS = 120
_INDEPENDENT, _SOFTEST = 0.05, 1e-3
"""Differences of nearly equal vectors magnify the errors of their products, and a flat mode has no inverse."""
_SAME_POINT = 0.01
_POINTS, _NOISE = 5, 1e-5


@dataclass(eq=False)
class Recycled:
    """`updates` are stacks [S or Y, vector], oldest first. It keeps at most `memory` bytes of them.

    `solved` has each x and b of Hx = b at this point, and `earlier` such stacks of the points before.
    """

    partition: Partition
    memory: int
    updates: Sequence[Array] = ()
    earlier: Sequence[Array] = ()
    solved: list[Array] = field(default_factory=list)
    _point: Array | None = None
    _products: list[Array] = field(default_factory=list)

    def at(self, model: EnergyModel, evaluation: Evaluation) -> LinearMap:
        first, updates = Sylvester().at(model, evaluation), self._with_own(evaluation.point)
        if model.partition != self.partition:  # such as the high-spin twin of a low-spin model
            return first

        def solve(vector: Array) -> Array:
            weights = []
            for steps, images in updates[::-1]:
                weights.append(steps @ vector)
                vector = vector - weights[-1] @ images
            vector = first(vector)
            for (steps, images), weight in zip(updates, weights[::-1], strict=True):
                vector = vector + (weight - images @ vector) @ steps
            return vector

        return solve

    @property
    def softest(self) -> Array | None:
        """The lowest mode that the point before has shown."""
        return self.updates[-1][0, 0] if self.updates else None

    def expected(self, target: Array) -> Array | None:
        """The solution for `target`, from the combination of earlier ones whose b is most like it.

        That finds the weights of an extrapolation, whatever the steps, the signs and the order of the states.
        """
        if not self.earlier:
            return None
        solutions, targets = np.concatenate(self.earlier, axis=1)
        return np.asarray(np.linalg.lstsq(targets.T, target, rcond=_NOISE)[0] @ solutions)

    def recording(self, point: Array, hessian: LinearMap) -> LinearMap:
        if not self._is_at(point):
            self._point, self._products = point, []

        def product(vector: Array) -> Array:
            image = hessian(vector)
            if len(vector) == self.partition.dimension and len(self._products) < self.room:
                self._products.append(np.array([vector, image]) / np.linalg.norm(vector))
            return image

        return product

    def carried(self, point: Array, overlap: Array) -> "Recycled":
        """For the next geometry, whose starting orbitals have this `overlap` with those of the last `point`."""
        partition = self.partition
        turns = [nearest_orthogonal(overlap[space, space]) for space in partition.spaces]

        def turned(stacks: Sequence[Array], most: int) -> list[Array]:
            """The latest that have at most so many vectors together."""
            kept = list[Array]()
            for stack in stacks[::-1]:
                if (most := most - stack.shape[1]) < 0:
                    break
                blocks = zip(partition.blocks(stack), partition.pairs, strict=True)
                kept.insert(
                    0, partition.join(*(turns[row].T @ own @ turns[column] for own, (row, column) in blocks))
                )
            return kept

        solved = [*self.earlier, np.stack(self.solved, axis=1)][-_POINTS:] if self.solved else []
        return Recycled(
            partition, self.memory, turned(self._with_own(point), self.room), turned(solved, self.room // 2)
        )

    @property
    def room(self) -> int:
        """How many pairs of vectors each kind of record may have."""
        return min(_MOST_VECTORS, self.memory // (48 * max(self.partition.dimension, 1)))

    def _is_at(self, point: Array) -> bool:
        return self._point is not None and bool(abs(point - self._point).max() < _SAME_POINT)

    def _with_own(self, point: Array) -> list[Array]:
        if not (self._products and self._is_at(point)):
            return list(self.updates)
        pairs = np.stack(self._products, axis=1)
        squares, axes = np.linalg.eigh(pairs[0] @ pairs[0].T)
        pairs = (axes[:, (kept := squares > _INDEPENDENT**2)] / np.sqrt(squares[kept])).T @ pairs
        projected = pairs[0] @ pairs[1].T
        curvatures, axes = np.linalg.eigh((projected + projected.T) / 2)
        pairs = (axes[:, (kept := curvatures > _SOFTEST)] / np.sqrt(curvatures[kept])).T @ pairs
        return [*self.updates, pairs] if kept.any() else list(self.updates)


def recorded(preconditioner: object, point: Array, hessian: LinearMap) -> LinearMap:
    """The same products, from which the preconditioner learns if it can."""
    return preconditioner.recording(point, hessian) if isinstance(preconditioner, Recycled) else hessian
