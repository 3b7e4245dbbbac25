"""Iterative subspace methods: their shared basis, Davidson's eigensolver, and DIIS."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from flagcore.base.linalg import Array, LinearMap, norm
from flagcore.base.roots import bracketed_root


class Subspace:
    """Orthonormal trial vectors of length `size`, with their images under a symmetric `operator` H.

    `basis` and `images` have shape (n, size). With a `preconditioner` P, the basis is orthonormal in the
    metric P⁻¹ and `covariant` holds P⁻¹ times each vector; without one, that is the basis itself.
    """

    def __init__(
        self, operator: LinearMap, size: int, preconditioner: LinearMap | None = None, capacity: int = 16
    ) -> None:
        self._operator, self._preconditioner, self._count = operator, preconditioner, 0
        self._rows = np.empty((3 if preconditioner else 2, capacity, size))

    def __len__(self) -> int:
        return self._count

    @property
    def basis(self) -> Array:
        return self._rows[0, : self._count]

    @property
    def images(self) -> Array:
        return self._rows[1, : self._count]

    @property
    def covariant(self) -> Array:
        return self._rows[2 if self._preconditioner else 0, : self._count]

    def matrix(self) -> Array:
        """H in the basis, shape (n, n)."""
        projected = self.basis @ self.images.T
        return (projected + projected.T) / 2

    def extend(self, vector: Array) -> bool:
        """Add the part of `vector`, or of P `vector`, outside the subspace. False if there is none."""
        for _ in range(2):  # the second pass removes what cancellation left after the first
            length = norm(vector)
            vector = vector - (self.basis @ vector) @ self.covariant
            if norm(vector) <= 1e-10 * length:
                return False
        direction = self._preconditioner(vector) if self._preconditioner else vector
        if not (square := direction @ vector) > 0:
            return False
        if self._count == self._rows.shape[1]:
            self._rows = np.pad(self._rows, ((0, 0), (0, self._count), (0, 0)))
        direction, new = direction / np.sqrt(square), self._rows[:, self._count]
        new[0], new[1], new[2:] = direction, self._operator(direction), vector / np.sqrt(square)
        self._count += 1
        return True

    def collapse(self, weights: Array) -> None:
        """Keep only the combinations in the orthonormal rows of `weights`."""
        for rows in self._rows:
            rows[: len(weights)] = weights @ rows[: self._count]
        self._count = len(weights)

    def restricted_step(self, gradient: Array, radius: float, augmented: bool = False) -> tuple[Array, float]:
        """The step s = −(H + μ)⁻¹g in the basis, and the least level shift μ with ‖s‖ ≤ `radius`.

        If `augmented`, also μ ≥ −g·s, which makes s an eigenvector of the augmented Hessian.
        """
        values, axes = np.linalg.eigh(self.matrix())
        slopes = axes.T @ (self.basis @ gradient)

        def excess(shift: float) -> float:
            step = slopes / (values + shift)
            return max(norm(step) - radius, float(slopes @ step) - shift if augmented else -np.inf)

        shift = 0.0 if values[0] > 0 else 1e-15 - (1 + 1e-12) * float(values[0])
        if excess(shift) > 0:
            shift = bracketed_root(excess, shift, shift + 2 * norm(slopes) * max(1.0, 1 / radius))
        return -axes @ (slopes / (values + shift)), shift


@dataclass(frozen=True)
class Eigenpairs:
    """Ritz values, ascending; their vectors, as rows; and the residual norms."""

    values: Array
    vectors: Array
    residuals: Array
    converged: bool


def lowest_eigenpairs(
    operator: LinearMap,
    precondition: Callable[[Array, float], Array],
    starts: Iterable[Array],
    *,
    tolerance: Callable[[Array], Array | float],
    roots: int = 1,
    max_products: int = 300,
    max_space: int = 40,
) -> Eigenpairs:
    """The lowest eigenpairs of a symmetric operator (Davidson, J. Comput. Phys. 17, 87, 1975).

    It iterates until each residual norm is within `tolerance(values)`. `precondition(residual, value)`
    approximates (operator − value)⁻¹ residual.
    """
    fresh = list(starts)
    size = len(fresh[0])
    capacity = min(size, max(max_space, 6 * roots, len(fresh) + roots))
    space, projected, products = Subspace(operator, size, capacity=capacity), np.zeros((capacity,) * 2), 0
    while True:
        before = len(space)
        for candidate in fresh:
            if len(space) < capacity and space.extend(candidate):
                # From the earlier images, so that the products of small late corrections may be rough.
                projected[len(space) - 1, : len(space)] = space.images @ space.basis[-1]
                products += 1
        count = len(space)
        values, weights = np.linalg.eigh(projected[:count, :count])
        vectors = weights[:, :roots].T @ space.basis
        residuals = weights[:, :roots].T @ space.images - values[:roots, None] * vectors
        norms = np.linalg.norm(residuals, axis=1)
        unsettled = np.flatnonzero(norms > tolerance(values[:roots]))
        # A space that the operator maps into itself cannot grow, and its eigenpairs are exact.
        exhausted = count == size or (count == before and norms.max() < 1e-9)
        if exhausted or not len(unsettled) or count == before or products >= max_products:
            return Eigenpairs(values[:roots], vectors, norms, exhausted or not len(unsettled))
        fresh = [precondition(residuals[root], float(values[root])) for root in unsettled]
        if capacity < size and count + len(fresh) > capacity:
            kept = capacity // 2
            space.collapse(weights[:, :kept].T)
            projected[:kept, :kept] = np.diag(values[:kept])


def diis_weights(errors: Array) -> Array:
    """Pulay's weights for the rows of `errors`: they sum to 1 and minimise the combined error."""
    differences = errors[:-1] - errors[-1]
    weights = np.linalg.lstsq(differences.T, -errors[-1], rcond=1e-10)[0]
    return np.append(weights, 1 - weights.sum()).astype(float)
