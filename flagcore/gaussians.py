"""Integrals over Gaussian bases that belong to no job, such as those of a file."""

import numpy as np

from flagcore.errors import InputError
from flagcore.linalg import Array, completed, orthonormalised
from flagcore.options import Options
from flagcore.plugins.registry import registry
from flagcore.protocols.host import GaussianAdapter, GaussianBasis

_FAINTEST = 0.05


def gaussians() -> GaussianAdapter:
    adapter: GaussianAdapter = registry().create("adapter", Options.model_fields["adapter"].default)
    return adapter


def same_frame(first: GaussianBasis, second: GaussianBasis, tolerance: float) -> bool:
    """Whether both have as many atoms, with no coordinate further apart than `tolerance` bohr."""
    if first.centres.shape != second.centres.shape:
        return False
    return bool(abs(first.centres - second.centres).max() <= tolerance)


def projected(
    occupied: Array, source: GaussianBasis, target: GaussianBasis, basis: Array, overlap: Array
) -> Array:
    """A full set in the space `basis` of `target`, which begins with the nearest orbitals to `occupied`."""
    cross = target.standard.T @ gaussians().overlap(target, source) @ source.standard
    shadow = basis.T @ cross @ occupied
    if occupied.shape[1] and np.linalg.svd(shadow, compute_uv=False)[-1] < _FAINTEST:
        raise InputError(
            "some of the orbitals have no likeness in the job's basis; are they for the same core?"
        )
    return completed(orthonormalised(basis @ shadow, overlap), basis, overlap)
