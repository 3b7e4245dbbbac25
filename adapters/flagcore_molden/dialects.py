"""How the writers of Molden files differ in their basis functions. CᵀSC = 1 tells which one it was.

The conventions of ORCA, Turbomole and early Psi4 are as the IOData project documents them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import product
from math import pi, prod, sqrt

import numpy as np
from qcelemental import periodictable

from flagcore import Array, GaussianAdapter, GaussianBasis, Shell, StoredOrbitals
from flagcore_molden.parser import MoldenFile
from flagcore_molden.writer import LETTERS, molden_places

Factors = Callable[[Shell], Array]
"""What turns a shell's coefficients into those of unit-norm functions, in the standard order."""

_ORCA_SQUARES = {2: 3, 3: 15, 4: 35}
"""By l. ORCA folds in the norm of xy, xyz or x²yz, whose square is so many times that of xˡ."""


def dialects(gaussians: GaussianAdapter, file: MoldenFile) -> Iterator[tuple[StoredOrbitals, bool]]:
    """Each way to read the orbitals, the likeliest first, and whether it mixes spherical and Cartesian shells.

    CᵀSC cannot see the signs of functions on an atom or a line of atoms, so the order matters.
    """
    present = {shell.angular_momentum for shell in file.shells} - {0, 1}
    rows = max(max(spin.coefficients.shape) for spin in file.spins)
    harmonics = cache(lambda momentum: _harmonics(gaussians, momentum)[0])
    # Tags are often left out, above all [9G].
    layouts = dict.fromkeys(frozenset(kinds & present) for kinds in (file.spherical, present, set[int]()))
    for spherical, unit, (shells, of_orca) in product(layouts, file.atoms.units, _contractions(file)):
        cartesian = present - spherical
        sizes = [shell.size(shell.angular_momentum in cartesian) for shell in shells]
        tagged = spherical == file.spherical & present
        if sum(sizes) < rows or max(cartesian, default=0) >= len(LETTERS) or not (tagged or sum(sizes) == rows):
            continue
        order = sorted(range(len(shells)), key=lambda shell: shells[shell].atom)
        basis = GaussianBasis.of(
            [shells[shell] for shell in order],
            file.atoms.positions * unit,
            bool(cartesian) if present else 2 not in file.spherical,
        )
        padded = [np.pad(s.coefficients, ((0, sum(sizes) - len(s.coefficients)), (0, 0))) for s in file.spins]
        blocks = [np.split(spin, np.cumsum(sizes)[:-1]) for spin in padded]
        for signs, norms, scales in _conventions(shells, spherical, cartesian, of_orca):
            maps = [
                scale
                * _to_standard(
                    shell,
                    harmonics if basis.cartesian else None,
                    shell.angular_momentum in spherical,
                    signs,
                    norms,
                )
                for shell, scale in zip(shells, scales, strict=True)
            ]
            sets = tuple(np.vstack([maps[shell] @ spin[shell] for shell in order]) for spin in blocks)
            symbols = tuple(map(periodictable.to_E, file.atoms.numbers))
            yield StoredOrbitals(file.name, symbols, basis, sets), bool(spherical and cartesian)


def _contractions(file: MoldenFile) -> list[tuple[tuple[Shell, ...], bool]]:
    """The shells for normalised primitives, and whether they look like ORCA's.

    ORCA and Psi4 before 1.0 fold the primitives' norms into the coefficients. A scale factor is void by the
    format's description, but squared multiplies the exponents in the codes that it was taken from.
    """
    plain, unfolded = file.shells, tuple(map(_unfolded, file.shells))
    squares = [(shell.angular_momentum, _norm(shell) ** 2) for shell in unfolded]
    misfit = [
        sum(abs(_norm(s) - 1) > 1e-3 for s in each if s.angular_momentum < 2) for each in (plain, unfolded)
    ]
    of_orca = "orca_2mkl" in file.heading or all(
        abs(square / _ORCA_SQUARES[momentum] - 1) < 1e-2 for momentum, square in squares if momentum == 3
    )
    found = [(plain, False), (unfolded, of_orca)][:: -1 if misfit[1] < misfit[0] else 1]
    if any(scale != 1 for scale in file.scales):
        pairs = zip(plain, file.scales, strict=True)
        found.append(
            (tuple(replace(s, exponents=tuple(a * f * f for a in s.exponents)) for s, f in pairs), False)
        )
    return found


def _unfolded(shell: Shell) -> Shell:
    exponents, momentum = np.array(shell.exponents), shell.angular_momentum
    with np.errstate(all="ignore"):
        norms = (2 * exponents / pi) ** 0.75 * (4 * exponents) ** (momentum / 2) / _axial(momentum)
        return replace(shell, coefficients=tuple((shell.coefficients / norms).tolist()))


def _norm(shell: Shell) -> float:
    exponents, weights = np.array(shell.exponents), np.array(shell.coefficients)
    with np.errstate(all="ignore"):
        ratios = 2 * np.sqrt(np.outer(exponents, exponents)) / np.add.outer(exponents, exponents)
        return float(np.sqrt(weights @ ratios ** (shell.angular_momentum + 1.5) @ weights))


def _axial(momentum: int) -> float:
    """√(2l − 1)!!"""
    return sqrt(prod(range(1, 2 * momentum, 2)))


def _conventions(
    shells: Sequence[Shell], spherical: frozenset[int], cartesian: set[int], of_orca: bool
) -> Iterator[tuple[Factors, Factors, list[float]]]:
    """Signs of spherical functions, norms of Cartesian ones, and norms of the contractions."""
    signs: list[Factors] = [lambda shell: np.ones(shell.size(False))]
    if max(spherical, default=0) > 2:
        signs.insert(0 if of_orca else 1, _orca_signs)
    norms: list[Factors] = [lambda shell: np.ones(shell.size(True))]
    if cartesian:
        norms += [
            Shell.cartesian_norms,  # Psi4 up to 1.3
            lambda shell: shell.cartesian_norms() * _axial(shell.angular_momentum),  # CFOUR
            lambda shell: np.full(shell.size(True), _axial(shell.angular_momentum)),  # Turbomole
        ]
    # Molden normalises each contraction, but a writer may mean it as it stands.
    scales, as_written = [[1.0] * len(shells)], [_norm(shell) for shell in shells]
    if not np.allclose(as_written, 1, rtol=0, atol=1e-7):
        scales.append(as_written)
    return ((sign, norm, scale) for scale, sign, norm in product(scales, signs, norms))


def _orca_signs(shell: Shell) -> Array:
    m = np.arange(-shell.angular_momentum, shell.angular_momentum + 1)
    return np.where(np.isin(abs(m), (3, 4)), -1.0, 1.0)


def _to_standard(
    shell: Shell, harmonics: Callable[[int], Array] | None, spherical: bool, signs: Factors, norms: Factors
) -> Array:
    """From a shell's rows to the standard functions of its basis; with `harmonics`, a Cartesian one."""
    if harmonics and not spherical:
        return np.diag(norms(shell))[:, molden_places(shell, True)]
    ordered = np.diag(signs(shell))[:, molden_places(shell, False)]
    return harmonics(shell.angular_momentum) @ ordered if harmonics else ordered


def _harmonics(gaussians: GaussianAdapter, momentum: int) -> tuple[Array, Array]:
    """A shell's spherical functions as columns of Cartesian ones, and the overlap of the two kinds."""
    shell = [Shell(0, momentum, (1.0,), (1.0,))]
    pure, cartesian = (GaussianBasis.of(shell, np.zeros((1, 3)), kind) for kind in (False, True))
    cross = gaussians.overlap(pure, cartesian)
    return np.linalg.solve(gaussians.overlap(cartesian, cartesian), cross.T).astype(float), cross


def spherical_if_so(gaussians: GaussianAdapter, stored: StoredOrbitals) -> StoredOrbitals:
    """CFOUR, Molpro and Turbomole write Cartesian rows for a spherical calculation too.

    Its orbitals have d and higher functions, but nothing of x² + y² + z² beyond the rounding of the file.
    """
    basis, both = stored.basis, np.hstack(stored.coefficients)
    if not basis.cartesian:
        return stored
    blocks = np.split(both, np.cumsum([shell.size(True) for shell in basis.shells])[:-1])
    pure, stray, high, harmonics = [], 0.0, 0.0, cache(partial(_harmonics, gaussians))
    sizes = np.maximum(abs(both).max(axis=0), 1.0)
    for shell, block in zip(basis.shells, blocks, strict=True):
        columns, cross = harmonics(shell.angular_momentum)
        pure.append(cross @ block)
        if shell.angular_momentum > 1:
            stray = max(stray, float(abs((block - columns @ pure[-1]) / sizes).max()))
            high = max(high, float(abs(pure[-1] / sizes).max()))
    if high < 1e-5 or stray > min(1e-4, 3e-3 * high):
        return stored
    sets = np.split(np.vstack(pure), np.cumsum([spin.shape[1] for spin in stored.coefficients])[:-1], axis=1)
    spherical = GaussianBasis.of(basis.shells, basis.centres, False, basis.core_electrons)
    return replace(stored, basis=spherical, coefficients=tuple(sets))
