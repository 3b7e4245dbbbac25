"""Building J and K on those of an earlier density, so that more of the integrals can be skipped."""

import numpy as np

from flagcore import Array


def largest(values: Array) -> float:
    return float(max(values.max(initial=0), -values.min(initial=0)))


def add_increment(fresh: Array, change: Array, densities: Array, matrices: Array) -> None:
    """Turn `fresh` from G(Δ) into G(D + Δ) in place, where G(D) is `matrices` and G stands for J or K.

    It first restores tr D·G(Δ) = tr Δ·G(D), so that screening Δ affects an energy only in second order.
    """
    old, small = densities.reshape(len(densities), -1), change.reshape(len(densities), -1)
    shape = (len(matrices), *old.shape)
    missing = small @ matrices.reshape(shape).mT - fresh.reshape(shape) @ old.T
    fresh += (missing @ np.linalg.pinv(old @ old.T, rcond=1e-6, hermitian=True) @ old).reshape(fresh.shape)
    fresh += matrices
