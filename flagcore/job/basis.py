"""Gaussian bases, and orbitals that bring their own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.limits import MAX_FUNCTIONS
from flagcore.base.linalg import Array


@dataclass(frozen=True)
class Shell:
    """One contraction. The coefficients multiply normalised primitives."""

    atom: int
    angular_momentum: int
    exponents: tuple[float, ...]
    coefficients: tuple[float, ...]

    def size(self, cartesian: bool) -> int:
        momentum = self.angular_momentum
        return (momentum + 1) * (momentum + 2) // 2 if cartesian else 2 * momentum + 1

    def cartesian_norms(self) -> Array:
        """The norms of xᵃyᵇzᶜ, in the standard order, if that of xˡ is 1."""
        total = self.angular_momentum
        powers = [(a, b, total - a - b) for a in range(total, -1, -1) for b in range(total - a, -1, -1)]
        squares = np.array([prod(prod(range(1, 2 * power, 2)) for power in three) for three in powers])
        norms: Array = np.sqrt(squares / squares[0])
        return norms


@dataclass(frozen=True)
class GaussianBasis:
    """A basis, with its shells atom by atom. `standard` @ C gives coefficients of unit-norm functions.

    Within a shell their order is m = −l…l, or for Cartesian functions xx, xy, xz, yy, yz, zz and so on.
    """

    shells: tuple[Shell, ...]
    centres: Array
    cartesian: bool
    core_electrons: tuple[int, ...]
    standard: Array

    @classmethod
    def of(
        cls,
        shells: Sequence[Shell],
        centres: Array,
        cartesian: bool,
        core_electrons: Sequence[int] = (),
        *,
        places: Callable[[Shell], Sequence[int]] | None = None,
        norms: Callable[[Shell], Array] | None = None,
    ) -> "GaussianBasis":
        """For a code that keeps the shells in this order, and its own conventions within each.

        `places(shell)` are the standard places of the code's functions, and `norms(shell)` their norms in
        the standard order.
        """
        sizes = [shell.size(cartesian) for shell in shells]
        if sum(sizes) > MAX_FUNCTIONS:
            raise InputError(f"the basis has {sum(sizes)} functions, and the limit is {MAX_FUNCTIONS}")
        standard = np.zeros((sum(sizes),) * 2)
        for shell, size, start in zip(shells, sizes, np.cumsum([0, *sizes]), strict=False):
            block = np.diag(norms(shell)) if norms else np.eye(size)
            standard[start : start + size, start : start + size] = block[:, places(shell)] if places else block
        cores = tuple(core_electrons) or (0,) * len(centres)
        return cls(tuple(shells), np.array(centres, dtype=float), cartesian, cores, standard)


@dataclass(frozen=True)
class StoredOrbitals:
    """Orbitals in a basis of their own: one set, or an alpha and a beta set. `origin` names their file.

    Without `occupations` they are filled from the left. If they are `by_symmetry`, their order says nothing
    of their energies. Unless they are `canonical`, those of one occupation are any mixture of each other.
    Those of a CASSCF result know the size of their `active_space`.
    """

    origin: str
    symbols: tuple[str, ...]
    basis: GaussianBasis
    coefficients: tuple[Array, ...]
    occupations: tuple[Array, ...] | None = None
    by_symmetry: bool = False
    canonical: bool = True
    active_space: tuple[int, int] | None = None
