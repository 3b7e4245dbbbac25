"""A solution that keeps Hc, so that the next one starts without a product in double precision.

H′c = Hc + (H′ − H)c, and the second term is small enough for single precision.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from flagcore import ActiveHamiltonian, ActiveState
from flagcore_ci.davidson import Images, RitzPairs, precise_enough
from flagcore_ci.hamiltonian import CiOperator


class Products(NamedTuple):
    """The Ritz `pairs` of a `hamiltonian`, whose values and residuals give Hc."""

    hamiltonian: ActiveHamiltonian
    pairs: RitzPairs

    @classmethod
    def of(cls, hamiltonian: ActiveHamiltonian, pairs: RitzPairs) -> Self:
        # Copies, since a caller may change its integrals in place.
        own = replace(hamiltonian, one_body=hamiltonian.one_body.copy(), two_body=hamiltonian.two_body.copy())
        return cls(own, pairs._replace(residuals=pairs.residuals.astype(np.float32)))


@dataclass(frozen=True)
class WarmState(ActiveState):
    products: Products = field(kw_only=True, repr=False)

    def images(self, hamiltonian: ActiveHamiltonian, tolerance: float) -> Images | None:
        """The new `hamiltonian` times the state's vectors, if that can be had well within `tolerance`."""
        old, pairs = self.products
        # A state that was rotated or remixed has other vectors.
        if self.vector is not pairs.vectors or _space(old) != _space(hamiltonian):
            return None
        one_body, two_body = hamiltonian.one_body - old.one_body, hamiltonian.two_body - old.two_body
        change, wanted = CiOperator(replace(old, one_body=one_body, two_body=two_body)), len(old.weights)
        variance = pairs.variance + change.round_off**2 * np.eye(len(pairs.values))
        if not precise_enough(variance[:wanted, :wanted], tolerance):
            return None
        rows = pairs.values[:, None] * pairs.vectors
        rows += pairs.residuals
        if one_body.any() or two_body.any():
            for row, vector in zip(rows, pairs.vectors, strict=True):
                row += change.approximate(vector)
        return Images(rows, variance)


def _space(hamiltonian: ActiveHamiltonian) -> tuple[object, ...]:
    """What fixes the CSFs, and those of them that an image keeps."""
    return len(hamiltonian.one_body), hamiltonian.electrons, hamiltonian.orbital_irreps, hamiltonian.irrep
