"""How the writers of Molden files differ, and what a file's occupations say of its charge and spin."""

from collections.abc import Iterator
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from flagcore.basis import GaussianBasis, Shell, StoredOrbitals
from flagcore.gaussians import cross_overlap
from flagcore.io.molden import molden_places
from flagcore.linalg import Array


def dialects(stored: StoredOrbitals) -> Iterator[StoredOrbitals]:
    """The format's own Cartesian functions have norm 1. In Psi4 up to 1.3 only xˡ has; in CFOUR, xyz has."""
    yield stored
    basis = stored.basis
    for norms in (Shell.cartesian_norms, _cfour_norms) if basis.cartesian else ():
        scaled = GaussianBasis.of(
            basis.shells,
            basis.centres,
            True,
            basis.core_electrons,
            places=lambda s: molden_places(s, True),
            norms=norms,
        )
        yield replace(stored, basis=scaled)


def _cfour_norms(shell: Shell) -> Array:
    norms: Array = shell.cartesian_norms() * np.sqrt(prod(range(1, 2 * shell.angular_momentum, 2)))
    return norms


def spherical_if_so(stored: StoredOrbitals) -> StoredOrbitals:
    """CFOUR writes Cartesian rows for a spherical calculation too."""
    basis = stored.basis
    if not basis.cartesian or abs(basis.standard).max() < 1.5:
        return stored
    pure = GaussianBasis.of(basis.shells, basis.centres, False, basis.core_electrons)
    # Shell by shell the spherical functions are orthonormal, so no ill-conditioned overlap is inverted.
    owners = [np.repeat(range(len(b.shells)), [s.size(b.cartesian) for s in b.shells]) for b in (pure, basis)]
    cross = cross_overlap(pure, basis) * np.equal.outer(*owners)
    own = cross_overlap(basis, basis) * np.equal.outer(owners[1], owners[1])
    if any(
        np.sum(c * (own @ c), axis=0).sum() - np.sum((cross @ c) ** 2) > 1e-8 * np.sum(c**2)
        for c in stored.coefficients
    ):
        return stored
    return replace(stored, basis=pure, coefficients=tuple(cross @ c for c in stored.coefficients))


def with_both_spins(stored: StoredOrbitals, protons: int) -> StoredOrbitals:
    """CFOUR, and PySCF when it is not told the occupations, write a closed shell with occupations of 1."""
    assert stored.occupations
    first = stored.occupations[0]
    if len(stored.occupations) == 1 and first.max() < 1 + 1e-6 and 2 * round(first.sum()) == protons:
        return replace(stored, occupations=(2 * first,))
    return stored


def charge_and_spin(stored: StoredOrbitals, protons: int) -> dict[str, Any] | None:
    """Fields of a QCSchema molecule; None where the file can be read in two ways."""
    assert stored.occupations
    total, first = float(sum(n.sum() for n in stored.occupations)), stored.occupations[0]
    if total < 0.5:
        return {}
    alpha_only = len(stored.occupations) == 1 and first.max() < 1 + 1e-6 and round(total) != protons
    if alpha_only or abs(total - round(total)) > 0.3:
        return None
    fields = {"molecular_charge": protons - round(total)}
    if is_determinant(stored):
        singles = np.sum(abs(first - 1) < 0.5) if len(stored.occupations) == 1 else 2 * first.sum() - total
        fields["molecular_multiplicity"] = abs(round(float(singles))) + 1
    return fields


def is_determinant(stored: StoredOrbitals) -> bool:
    return all(abs(n - n.round()).max() < 1e-6 for n in stored.occupations or ())
