"""The gradient that leads to the lowest point of a crossing, by gradient projection.

Two states are degenerate where c = (H₂₂ − H₁₁, 2H₁₂) vanishes. For eigenstates c = (gap, 0), and its Jacobian A
has the rows ∇gap and 2⟨1|∇H|2⟩, which span the branching plane. Within that plane the gradient closes the gap,
and outside it is that of the mean energy. States that do not couple have only the first row.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flagcore import Array

_FAR, _NEAR, _WIDTH = 2.0, 6.0, 0.01
"""The force for each Eh of gap in 1/bohr, far from the seam and within `_WIDTH` Eh of it.

Far away a strong pull would distort the molecule. Nearby it must outweigh the curvature of the two states.
"""
_FLAT = 1e-5
"""In Eh/bohr. A smaller slope is within the error of the gradients, and has no direction."""
_REACH = 0.5
"""In bohr. A tip further off than this is not where the linear model puts it."""


@dataclass(frozen=True)
class Cone:
    """Two states to first order: their `gap`, their gradients, and ⟨lower|∇H|upper⟩ if they couple."""

    gap: float
    lower: Array
    upper: Array
    interstate: Array | None = None

    @cached_property
    def _jacobian(self) -> tuple[Array, Array, Array]:
        """The singular value decomposition of A, without the directions in which nothing changes."""
        rows = [self.upper - self.lower] + ([] if self.interstate is None else [2 * self.interstate])
        left, slopes, plane = np.linalg.svd(np.reshape(rows, (len(rows), -1)), full_matrices=False)
        return left[:, slopes > _FLAT], slopes[slopes > _FLAT], plane[slopes > _FLAT]

    @property
    def plane(self) -> Array:
        """Orthonormal rows that span the branching plane."""
        return self._jacobian[2]

    @property
    def has_tip(self) -> bool:
        """Whether the two meet nearby."""
        left, slopes, _ = self._jacobian
        return bool(np.linalg.norm(left[0]) > 0.999 and np.linalg.norm(self.gap * left[0] / slopes) < _REACH)

    @property
    def is_peaked(self) -> bool:
        """Whether the upper state rises from the tip in every direction of the plane."""
        _, slopes, plane = self._jacobian
        return bool(np.linalg.norm(plane @ (self.lower + self.upper).ravel() / slopes) < 1)

    @property
    def stiffness(self) -> Array:
        """Rows R, where RᵀR is the Hessian that the pull on the gap adds."""
        _, slopes, plane = self._jacobian
        return np.asarray(np.sqrt(self._pull * slopes)[:, None] * plane)

    @property
    def _pull(self) -> float:
        return float(_FAR + (_NEAR - _FAR) / np.hypot(1, self.gap / _WIDTH))

    def seam_gradient(self) -> Array:
        (left, _, plane), mean = self._jacobian, (self.lower + self.upper).ravel() / 2
        # Aᵀ(AAᵀ)^−½ c is linear in c and blind to a mixing of the two states, so it is smooth at the tip.
        closing = self._pull * self.gap * left[0] @ plane
        return np.asarray(mean - plane.T @ (plane @ mean) + closing).reshape(self.lower.shape)
