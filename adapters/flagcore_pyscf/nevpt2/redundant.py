"""Active orbitals that are full, or empty, in every root.

CASSCF does not care how they mix with the inactive or the virtual orbitals, and NEVPT2 does. They are made
the highest of the full orbitals, and the lowest of the empty ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from pyscf import fci

from flagcore import Array, Partition
from flagcore_pyscf.nevpt2.degeneracy import Frame
from flagcore_pyscf.nevpt2.hamiltonian import Hamiltonian

_INTEGRAL = 1e-6
"""How far such an occupation may be from 2 or 0."""
_EIGENVECTOR = 1e-3

Root = tuple[Array, tuple[int, int]]
"""The coefficients of the determinants, and the active electrons."""


@dataclass(frozen=True)
class NaturalOrbitals:
    """Those of the mean over the roots, whatever their weights, as columns over the active orbitals."""

    density: Array
    full: Array
    empty: Array
    partial: Array

    @classmethod
    def of(cls, roots: Sequence[Root], size: int) -> Self:
        density = np.mean([fci.direct_spin1.make_rdm1(vector, size, n) for vector, n in roots], axis=0)
        occupations, vectors = np.linalg.eigh(density)
        full, empty = occupations > 2 - _INTEGRAL, occupations < _INTEGRAL
        return cls(density, vectors[:, full], vectors[:, empty], vectors[:, ~(full | empty)])


def settled(
    orbitals: Array,
    partition: Partition,
    natural: NaturalOrbitals,
    roots: Sequence[Root],
    hamiltonian: Hamiltonian,
    frame: Frame,
) -> Array:
    """Orbitals in which the same CI vectors are the same states."""
    if not (natural.full.size or natural.empty.size):
        return orbitals
    inactive, active, virtual = (orbitals[:, block] for block in partition.slices)
    fock = hamiltonian.of_inactive(inactive)[1] + hamiltonian.field(active, active @ natural.density)
    full, empty = np.hstack([inactive, active @ natural.full]), np.hstack([active @ natural.empty, virtual])
    full, empty = (each @ frame.canonical(each, each.T @ fock @ each) for each in (full, empty))
    inactive, highest = np.hsplit(full, [partition.internal])
    lowest, virtual = np.hsplit(empty, [natural.empty.shape[1]])
    active = active @ natural.partial @ natural.partial.T + highest @ natural.full.T + lowest @ natural.empty.T
    one_body = active.T @ hamiltonian.of_inactive(inactive)[1] @ active
    two_body = np.tensordot(active, hamiltonian.integrals.active_integrals(active, active, active), (0, 0))
    # Away from a stationary point the CI would change in the new space, so the old one was not arbitrary.
    if any(expectation(one_body, two_body, root)[1] > _EIGENVECTOR for root in roots):
        return orbitals
    return np.hstack([inactive, active, virtual])


def expectation(one_body: Array, two_body: Array, root: Root) -> tuple[float, float]:
    """The active energy of a root, and the norm of its residual."""
    (vector, electrons), size = root, len(one_body)
    operator = fci.direct_spin1.absorb_h1e(one_body, two_body, size, electrons, 0.5)
    image = np.asarray(fci.direct_spin1.contract_2e(operator, vector, size, electrons))
    energy = float(np.vdot(vector, image))
    return energy, float(np.linalg.norm(image - energy * vector))
