"""(μu|vw) for a host that can only build Coulomb matrices."""

from collections.abc import Callable, Sequence

import numpy as np

from flagcore.linalg import Array


def pair_integrals(
    u: Array, v: Array, w: Array, coulomb: Callable[[Sequence[tuple[Array, Array]]], Array]
) -> Array:
    """`Integrals.active_integrals`, in one call of `coulomb`, which takes factors and returns each J."""
    place = np.arange(v.shape[1] * w.shape[1]).reshape(v.shape[1], -1)
    distinct, place = np.unique(np.minimum(place, place.T) if v is w else place, return_inverse=True)
    factors = [
        (v[:, [first]], w[:, [second]]) for first, second in zip(*np.divmod(distinct, w.shape[1]), strict=True)
    ]
    return np.asarray(coulomb(factors) @ u)[place].transpose(2, 3, 0, 1)
