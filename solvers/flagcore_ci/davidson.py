"""Davidson's method for the CI, with corrections in single precision wherever their round-off cannot matter."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from flagcore import Array
from flagcore_ci.hamiltonian import CiOperator

_MARGIN = 10
"""Round-off in a residual is kept this far below the tolerance."""
_FINEST_ENERGY = 1e-13


class RitzPairs(NamedTuple):
    """Values, ascending; their vectors, as rows; and the residual norms."""

    values: Array
    vectors: Array
    residuals: Array
    converged: bool


def capacity(roots: int) -> int:
    return max(24, 6 * roots)


class _Space:
    """Orthonormal vectors, their images, and the lower triangle of H among them.

    For a combination w of them, wᵀ `rough` w is its squared weight on products in single precision.
    """

    def __init__(self, operator: CiOperator, room: int) -> None:
        self._operator, self.count, self.room = operator, 0, room
        self._basis, self._images = np.empty((2, room, len(operator.allowed)))
        self.matrix, self.rough = np.zeros((2, room, room))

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
            rows[:kept] = weights @ rows[: self.count]
        self.rough[:kept, :kept] = weights @ self.rough[: self.count, : self.count] @ weights.T
        self.matrix[:kept, :kept], self.count = np.diag(values), kept


def lowest_pairs(
    operator: CiOperator,
    starts: Sequence[Array],
    roots: int,
    tolerance: Callable[[Array], Array],
    products: int,
) -> RitzPairs:
    """Iterate until each residual norm is within `tolerance(values)`, or for so many `products`.

    Starting vectors are multiplied exactly. If the corrections add up to so much that their round-off could
    show, as when a root is close to another, the iteration starts again from its Ritz vectors.
    """
    space = _Space(operator, min(operator.size, max(capacity(roots), len(starts) + roots)))
    fresh, rough = list(starts), False
    while True:
        before = space.count
        for candidate in fresh:
            space.extend(candidate, rough)
        count, products = space.count, products - len(fresh)
        values, weights = np.linalg.eigh(space.matrix[:count, :count])
        lowest = weights[:, :roots].T
        vectors, residuals = space.combined(lowest)
        residuals -= values[:roots, None] * vectors
        norms, limits = np.sqrt(np.vecdot(residuals, residuals)), tolerance(values[:roots])
        shares = np.abs(np.vecdot(lowest @ space.rough[:count, :count], lowest))
        errors = operator.round_off * np.sqrt(shares)
        doubtful = (_MARGIN * errors > limits) | (operator.round_off * shares > limits**2 + _FINEST_ENERGY)
        unsettled = np.flatnonzero(~(norms <= limits))
        stuck = count in (before, operator.size)
        if doubtful.any() and (stuck or (norms <= np.maximum(limits, _MARGIN * errors)).all()):
            fresh, rough, space.count = list(vectors), False, 0
        elif stuck or not len(unsettled) or products <= 0:
            # A space that the operator maps into itself cannot grow, and its eigenpairs are exact.
            exhausted = count == operator.size or (stuck and norms.max() < 1e-9)
            return RitzPairs(values[:roots], vectors, norms, exhausted or not len(unsettled))
        else:
            fresh = [operator.preconditioner(values[root])(residuals[root]) for root in unsettled]
            rough = operator.round_off > 0
            if space.room < operator.size and count + len(fresh) > space.room:
                space.collapse(weights[:, : space.room // 2].T, values[: space.room // 2])
