"""Davidson's method for the CI, with corrections in single precision wherever their round-off cannot matter."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flagcore import Array
from flagcore_ci.hamiltonian import CiOperator

_MARGIN = 10
"""Round-off in a residual is kept this far below the tolerance."""
_FINEST_ENERGY = 1e-13
_LONG_VECTOR = 1e7
"""With more CSFs than this, memory counts for more than the products that a smaller subspace costs."""
_BLOCK = 2**16


class Images(NamedTuple):
    """H times orthonormal vectors, in rows. A combination w of them has the squared error wᵀ `variance` w."""

    rows: Array
    variance: Array


class RitzPairs(NamedTuple):
    """Values, ascending; their vectors and residuals, as rows; and the `variance` of those, as in `Images`."""

    values: Array
    vectors: Array
    residuals: Array
    variance: Array
    converged: bool


def capacity(roots: int, size: int) -> int:
    return max(12, 4 * roots) if size > _LONG_VECTOR else max(24, 6 * roots)


def precise_enough(variance: Array, tolerance: float) -> bool:
    """Whether images with this variance leave room for the round-off of the corrections."""
    return bool(2 * _MARGIN * np.sqrt(np.abs(variance.diagonal()).max()) < tolerance)


class _Space:
    """Orthonormal vectors, their images, and the lower triangle of H among them.

    For a combination w of them, wᵀ `rough` w is its squared weight on products in single precision.
    """

    def __init__(self, operator: CiOperator, room: int) -> None:
        self._operator, self.count, self.room = operator, 0, room
        self._basis, self._images = np.empty((2, room, len(operator.allowed)))
        self.matrix, self.rough = np.zeros((2, room, room))

    def adopt(self, vectors: Sequence[Array], images: Images) -> None:
        """Begin with orthonormal vectors whose images are known."""
        self.count = count = len(vectors)
        for row, vector in zip(self._basis, vectors, strict=False):
            row[:] = vector
        self._images[:count] = images.rows
        self.matrix[:count, :count] = self._basis[:count] @ images.rows.T
        self.rough[:count, :count] = images.variance / self._operator.round_off**2

    def extend(self, vector: Array, rough: bool) -> None:
        """Add the part of `vector` outside the space, if there is one."""
        new, length = self.count, np.linalg.norm(vector)
        for _ in range(2):
            vector = vector - (self._basis[:new] @ vector) @ self._basis[:new]
            before, length = length, np.linalg.norm(vector)
            if not length > 1e-10 * before or new == self.room:
                return
            if length > before / 2:  # or a second pass must remove what cancellation left
                break
        vector = np.divide(vector, length, out=self._basis[new])
        self._images[new] = self._operator.approximate(vector) if rough else self._operator(vector)
        # From the earlier images, so that the round-off of a correction enters the energy in second order.
        self.matrix[new, : new + 1] = self._images[: new + 1] @ vector
        self.rough[new], self.rough[:, new], self.rough[new, new] = 0.0, 0.0, rough
        self.count += 1

    def combined(self, weights: Array) -> tuple[Array, Array]:
        """The vectors and images for the rows of `weights`."""
        return weights @ self._basis[: self.count], weights @ self._images[: self.count]

    def collapse(self, weights: Array, values: Array) -> None:
        """Keep only the Ritz vectors in the rows of `weights`."""
        kept = len(weights)
        for rows in (self._basis, self._images):
            for start in range(0, rows.shape[1], _BLOCK):  # or the copy would add a quarter to the memory
                rows[:kept, start : start + _BLOCK] = weights @ rows[: self.count, start : start + _BLOCK]
        self.rough[:kept, :kept] = weights @ self.rough[: self.count, : self.count] @ weights.T
        self.matrix[:kept, :kept], self.count = np.diag(values), kept


def lowest_pairs(
    operator: CiOperator,
    starts: Sequence[Array],
    roots: int,
    tolerance: Callable[[Array], Array],
    products: int,
    images: Images | None = None,
) -> RitzPairs:
    """Iterate until each residual norm is within `tolerance(values)`, or for so many `products`.

    Starting vectors are multiplied exactly, but for the first ones if their `images` are given. If the
    corrections add up to so much that their round-off could show, as when a root is close to another, the
    iteration starts again from its Ritz vectors.
    """
    room = max(capacity(roots, len(operator.allowed)), len(starts) + roots)
    space, fresh, rough, before = _Space(operator, min(operator.size, room)), list(starts), False, 0
    if images:
        space.adopt(fresh[: len(images.rows)], images)
        del fresh[: space.count]
    while True:
        for candidate in fresh:
            space.extend(candidate, rough)
        count, products = space.count, products - len(fresh)
        values, weights = np.linalg.eigh(space.matrix[:count, :count])
        lowest = weights[:, :roots].T
        vectors, residuals = space.combined(lowest)
        residuals -= values[:roots, None] * vectors
        norms, limits = np.sqrt(np.vecdot(residuals, residuals)), tolerance(values[:roots])
        roughness = lowest @ space.rough[:count, :count] @ lowest.T
        shares = np.abs(roughness.diagonal())
        errors = operator.round_off * np.sqrt(shares)
        doubtful = (_MARGIN * errors > limits) | (operator.round_off * shares > limits**2 + _FINEST_ENERGY)
        unsettled = np.flatnonzero(~(norms <= limits))
        stuck = count in (before, operator.size)
        if doubtful.any() and (stuck or (norms <= np.maximum(limits, _MARGIN * errors)).all()):
            fresh, rough, space.count = list(vectors), False, 0
        elif stuck or not len(unsettled) or products <= 0:
            # A space that the operator maps into itself cannot grow, and its eigenpairs are exact.
            exhausted = count == operator.size or (stuck and norms.max() < 1e-9)
            variance = operator.round_off**2 * roughness
            return RitzPairs(values[:roots], vectors, residuals, variance, exhausted or not len(unsettled))
        else:
            fresh = [operator.preconditioner(values[root])(residuals[root]) for root in unsettled]
            rough = operator.round_off > 0
            if space.room < operator.size and count + len(fresh) > space.room:
                space.collapse(weights[:, : space.room // 2].T, values[: space.room // 2])
        before = space.count
        del vectors, residuals  # before the products take their memory
