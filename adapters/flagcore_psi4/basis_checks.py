"""Checks of a Psi4 basis: that it has core functions, and where it differs from PySCF's of the same name."""

import warnings
from collections import Counter
from collections.abc import Sequence
from math import gamma
from pathlib import Path

import numpy as np
from qcelemental import periodictable

from flagcore import Array, GaussianBasis, InputError, Molecule, Shell
from flagcore_psi4.library import Entry, Library

Names = Sequence[tuple[str, str]]
"""Pairs of an element and the name of a basis on it."""
_CORE_BINDING_FRACTION, _RELATIVISTIC_ATTRACTION = 0.8, 1.3
_SAME_SPACE = 1e-8
"""The fraction of a function that may lie outside the other library's space, from rounding in their files."""


def check_core(molecule: Molecule, basis: GaussianBasis) -> None:
    """Refuse an atom that has neither a core potential nor functions for its core."""
    for atom, symbol in enumerate(molecule.symbols):
        charge = periodictable.to_Z(symbol)
        if atom in molecule.ghosts or basis.core_electrons[atom] or charge <= 2:
            continue
        own = [shell for shell in basis.shells if shell.atom == atom]
        s, p = _with_momentum(own, 0), _with_momentum(own, 1)
        # The valence sets of the lanthanides have s functions tight enough to pass for a 1s.
        if not (s and _holds_lowest(s, charge)) or (p and charge > 36 and not _holds_lowest(p, charge)):
            raise InputError(
                f"the basis has no core functions for {symbol}, and Psi4 has no core potential with it; "
                "the adapter 'pyscf' takes one in 'ecp'"
            )


def _holds_lowest(shells: Sequence[Shell], charge: int) -> bool:
    """Whether shells of one angular momentum can hold the lowest such state of the bare nucleus."""
    momentum, (exponents, functions) = shells[0].angular_momentum, _orthonormal(shells)
    overlap, sums = _overlap(exponents, exponents, momentum), np.add.outer(exponents, exponents)
    kinetic = functions.T @ ((2 * momentum + 3) * np.outer(exponents, exponents) / sums * overlap) @ functions
    inverse_radius = np.sqrt(sums) * gamma(momentum + 1) / gamma(momentum + 1.5)
    attraction = functions.T @ (charge * inverse_radius * overlap) @ functions
    binding = (charge / (momentum + 1)) ** 2 / 2
    # A relativistic contraction misses the energy too, but by lying too near the nucleus.
    return bool(
        np.linalg.eigvalsh(kinetic - attraction)[0] <= -_CORE_BINDING_FRACTION * binding
        or np.linalg.eigvalsh(attraction)[-1] >= _RELATIVISTIC_ATTRACTION * 2 * binding
    )


def convention_notes(library: Library, names: Names) -> list[str]:
    """A note for each basis that is spherical here by default, but Cartesian in Psi4 itself."""
    affected = dict.fromkeys(
        name
        for symbol, name in names
        if (entry := library.entry(name, symbol)).cartesian
        and any(s.angular_momentum > 1 for s in entry.shells)
    )
    return [
        f"the basis '{name}' has spherical functions here (5d); Psi4 on its own takes Cartesian ones (6d), "
        "as cartesian = true does"
        for name in affected
    ]


def potential_notes(library: Library, names: Names, version: str) -> list[str]:
    """A note on Psi4 1.3's errors in 60-electron core potentials other than LANL2DZ."""
    heavy = [s for s, name in names if library.entry(name, s).core == 60 and "lanl" not in name.lower()]
    if not (heavy and version.startswith("1.3")):
        return []
    return [
        f"Psi4 {version} has errors in the integrals of the core potential of {', '.join(heavy)}, which can "
        "move an energy by 1 mEh; take Psi4 1.11 or the adapter 'pyscf'"
    ]


def library_notes(library: Library, names: Names, version: str) -> list[str]:
    """A note for each name under which PySCF, the default host, has other functions or another core."""
    differences: dict[str, list[str]] = {}
    for symbol, name in names:
        ours, theirs = library.entry(name, symbol), _in_pyscf(name, symbol)
        if theirs and (
            theirs.core not in (0, ours.core) or _distance(ours.shells, theirs.shells) > _SAME_SPACE
        ):
            used, other = _contraction_scheme(ours), _contraction_scheme(theirs)
            other = "other exponents or coefficients" if other == used else other
            differences.setdefault(name, []).append(f"{symbol} has {used}, where PySCF has {other}")
    return [
        f"the basis '{name}' is that of Psi4 {version}, and not PySCF's of that name: {'; '.join(elements)}"
        for name, elements in differences.items()
    ]


def _in_pyscf(name: str, symbol: str) -> Entry | None:
    from pyscf.gto import basis

    # PySCF would read a file of that name in preference to its library, but ignores a trailing blank.
    while Path(name).is_file():
        name += " "
    found = []
    for load in (basis.load, basis.load_ecp):
        with warnings.catch_warnings(action="ignore"):
            try:
                found.append(load(name, symbol))
            except (RuntimeError, LookupError, OSError, TypeError, ValueError):  # its ways to say "not found"
                found.append(None)
    if not found[0]:
        return None
    shells = []
    for momentum, *rows in found[0]:
        exponents, *contractions = np.array([row for row in rows if not isinstance(row, int)]).T
        shells += [Shell(0, momentum, tuple(exponents[c != 0]), tuple(c[c != 0])) for c in contractions]
    return Entry(tuple(shells), found[1][0] if found[1] else 0)


def _contraction_scheme(entry: Entry) -> str:
    def counted(momenta: list[int]) -> str:
        return "".join(f"{n}{'spdfghiklm'[momentum]}" for momentum, n in sorted(Counter(momenta).items()))

    primitives = {(shell.angular_momentum, exponent) for shell in entry.shells for exponent in shell.exponents}
    text = f"({counted([p[0] for p in primitives])})/[{counted([s.angular_momentum for s in entry.shells])}]"
    return text + (f" with a potential for {entry.core} electrons" if entry.core else "")


def _distance(first: Sequence[Shell], second: Sequence[Shell]) -> float:
    """sin² of the largest angle between the spaces, which does not depend on how the contractions are cut."""
    momenta = sorted(shell.angular_momentum for shell in first)
    if momenta != sorted(shell.angular_momentum for shell in second):
        return 1.0
    cosines = []
    for momentum in set(momenta):
        (a, left), (b, right) = (_orthonormal(_with_momentum(shells, momentum)) for shells in (first, second))
        cosines.append(np.linalg.svd(left.T @ _overlap(a, b, momentum) @ right, compute_uv=False)[-1])
    return float(1 - min(cosines) ** 2)


def _with_momentum(shells: Sequence[Shell], momentum: int) -> list[Shell]:
    return [shell for shell in shells if shell.angular_momentum == momentum]


def _orthonormal(shells: Sequence[Shell]) -> tuple[Array, Array]:
    """The primitives of shells with one angular momentum, and an orthonormal basis of their contractions."""
    exponents = np.unique(np.concatenate([shell.exponents for shell in shells]))
    contractions = np.zeros((len(exponents), len(shells)))
    for column, shell in enumerate(shells):
        np.add.at(contractions[:, column], np.searchsorted(exponents, shell.exponents), shell.coefficients)
    overlap = contractions.T @ _overlap(exponents, exponents, shells[0].angular_momentum) @ contractions
    norms = np.sqrt(overlap.diagonal())
    values, vectors = np.linalg.eigh(overlap / np.outer(norms, norms))
    return exponents, (contractions / norms) @ vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8])


def _overlap(first: Array, second: Array, momentum: int) -> Array:
    """The overlap matrix of normalised primitives with these exponents, on one centre."""
    return np.asarray((2 * np.sqrt(np.outer(first, second)) / np.add.outer(first, second)) ** (momentum + 1.5))
