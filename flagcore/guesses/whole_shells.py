"""An active space that is completed to whole degenerate shells."""

import numpy as np

from flagcore.base.linalg import Array, eigenorbitals
from flagcore.job.partition import Partition
from flagcore.models.symmetry.representation import Representation, symmetrised
from flagcore.models.symmetry.shells import connected
from flagcore.protocols.host import GaussianHost
from flagcore.protocols.probing import supports
from flagcore.protocols.recipes import GuessContext

_MAPPED_ON_ITSELF = 0.95
"""A cosine. The smallest rotation that is tried, a thirteenth of a turn, gives 0.89 for a part of a shell."""
_PARTNERS = 0.2
"""The least ⟨p|g|q⟩ that makes p and q members of one shell."""
_TRACE, _LEAST_SHARE = 0.03, 0.4
"""A shell joins if it has this share of an active orbital, beyond traces that distortion leaves everywhere."""


def point_group(context: GuessContext) -> Representation | None:
    """None unless the group has degenerate irreps."""
    if not (supports(context.host, GaussianHost) and context.gaussians):
        return None
    job, basis = context.job, context.host.gaussian_basis()
    overlap, charges = context.integrals.overlap, job.options.point_charges
    group = Representation(job.molecule, basis, overlap, context.gaussians, charges)
    return group if group.forces_degeneracy else None


def splits_a_shell(group: Representation, orbitals: Array) -> bool:
    """Whether some operation takes one of these orthonormal orbitals out of their span."""
    cosines = (np.linalg.svd(matrix, compute_uv=False) for matrix, _ in group.generators(orbitals))
    return any(each.min(initial=1.0) < _MAPPED_ON_ITSELF for each in cosines)


def with_partners(
    group: Representation, orbitals: Array, occupations: Array, partition: Partition
) -> tuple[Array, Partition]:
    """Symmetric orbitals whose active ones hold those of `orbitals` with all their degenerate partners."""
    generators, is_active = group.generators(orbitals), np.zeros(partition.size)
    is_active[partition.slices[1]] = 1
    shares, vectors = np.linalg.eigh(symmetrised(np.diag(is_active), generators))
    candidates = np.flatnonzero(shares > _TRACE)
    own = vectors[:, candidates]
    linked = np.max([abs(own.T @ matrix @ own) for matrix, _ in generators], axis=0) > _PARTNERS
    taken = np.zeros(partition.size, bool)
    for shell in (candidates[members] for members in connected(linked)):
        taken[shell] = shares[shell].sum() > _LEAST_SHARE
    # The slope keeps the order of orbitals with equal occupations.
    density = symmetrised(np.diag(occupations - 1e-5 * np.arcsinh(np.arange(partition.size))), generators)
    (_, active), (levels, rest) = (
        eigenorbitals(orbitals @ part, -part.T @ density @ part)
        for part in (vectors[:, taken], vectors[:, ~taken])
    )
    inactive = int(np.sum(-levels > 1))
    whole = Partition(inactive, active.shape[1], len(levels) - inactive)
    return np.hstack([rest[:, :inactive], active, rest[:, inactive:]]), whole
