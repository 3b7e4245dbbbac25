"""Whether a density has the symmetry of the nuclei."""

import numpy as np

from flagcore.base.linalg import Array
from flagcore.job.basis import GaussianBasis
from flagcore.job.job import Job
from flagcore.models.symmetry.operations import SAME_PLACE, operations
from flagcore.models.symmetry.sites import Sites
from flagcore.protocols.host import GaussianAdapter
from flagcore.protocols.model import Orbitals

_ASYMMETRIC = 1e-3
_SAMPLES = 400


def broke_symmetry(
    gaussians: GaussianAdapter, job: Job, basis: GaussianBasis, before: Orbitals, after: Orbitals
) -> bool:
    """Whether some operation of the molecule leaves the density `before` alone, but not `after`."""
    sites = Sites.of_job(job, basis)
    positions, centre = sites.positions, sites.centre
    random = np.random.default_rng(0)
    offsets = random.standard_normal((_SAMPLES, 3))
    offsets *= random.uniform(0.7, 2.0, (_SAMPLES, 1)) / np.linalg.norm(offsets, axis=1, keepdims=True)
    points = positions[random.integers(len(positions), size=_SAMPLES)] + offsets
    candidates = operations(sites.kinds, positions)
    group = np.array([np.eye(3), *(each for each in candidates if sites.misfit(each) < 3 * SAME_PLACE)])
    values = gaussians.values(basis, (points @ group.mT).reshape(-1, 3) + centre) @ basis.standard

    def asymmetry(orbitals: Orbitals) -> Array:
        densities = ((values @ orbitals.coefficients) ** 2 @ orbitals.occupations).reshape(len(group), -1)
        deviations: Array = abs(densities / densities[0] - 1).mean(axis=1)
        return deviations

    return bool(np.any(asymmetry(after) > np.maximum(_ASYMMETRIC, 10 * asymmetry(before))))
