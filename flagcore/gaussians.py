"""Integrals over Gaussian bases that belong to no job, such as those of a file."""

from flagcore.linalg import Array, completed, orthonormalised
from flagcore.options import Options
from flagcore.plugins.registry import registry
from flagcore.protocols.host import GaussianAdapter, GaussianBasis


def gaussians() -> GaussianAdapter:
    adapter: GaussianAdapter = registry().create("adapter", Options.model_fields["adapter"].default)
    return adapter


def projected(
    occupied: Array, source: GaussianBasis, target: GaussianBasis, basis: Array, overlap: Array
) -> Array:
    """A full set in the space `basis` of `target`, which begins with the nearest orbitals to `occupied`."""
    cross = target.standard.T @ gaussians().overlap(target, source) @ source.standard
    return completed(orthonormalised(basis @ (basis.T @ cross @ occupied), overlap), basis, overlap)
