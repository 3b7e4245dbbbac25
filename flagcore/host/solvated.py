"""Integrals in a continuum solvent.

Its energy is quadratic in the density, as the Coulomb energy is. So it goes into the constant, into the core
Hamiltonian and into J, and every mean-field model and guess is in equilibrium with it at no further effort.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.host.fitted import ROUGH, Factor, Transformed, half_transformed, with_precision
from flagcore.protocols.host import Host, SolventHost
from flagcore.protocols.integrals import Continuum, Integrals, SizedContinuum
from flagcore.protocols.probing import supports
from flagcore.protocols.recipes import IntegralChoice, IntegralSet

_MEMORY_FRACTION, _LARGEST_FRACTION = 0.25, 0.9
_ALWAYS_GRANTED = 2 * 10**7
Reaction = Callable[[Sequence[tuple[Any, Any]]], Array]


@dataclass(frozen=True)
class SolvatedIntegrals:
    """K and (μu|vw) are those of the `vacuum`."""

    vacuum: Any
    continuum: Continuum

    @property
    def nuclear_repulsion(self) -> float:
        return float(self.vacuum.nuclear_repulsion + self.continuum.constant)

    @property
    def overlap(self) -> Array:
        return np.asarray(self.vacuum.overlap)

    @cached_property
    def core_hamiltonian(self) -> Array:
        return np.asarray(self.vacuum.core_hamiltonian + self.continuum.potential)

    def coulomb_exchange(self, factors: Sequence[tuple[Any, Any]]) -> tuple[Array, Array]:
        coulomb, exchange = self.vacuum.coulomb_exchange(factors)
        return coulomb + self.reaction(factors), exchange

    def active_integrals(self, u: Any, v: Any, w: Any) -> Array:
        return np.asarray(self.vacuum.active_integrals(u, v, w))

    def reaction(self, factors: Sequence[tuple[Any, Any]]) -> Array:
        """The solvent's part of J."""
        products = np.array([plain(left) @ plain(right).T for left, right in factors])
        return self.continuum.response((products + products.mT) / 2)

    def half_transformed(self, orbitals: Array) -> Any:
        return half_transformed(self.vacuum, orbitals)

    def single_precision(self) -> "SolvatedIntegrals":
        return replace(self, vacuum=with_precision(self.vacuum, ROUGH))


def plain(factor: Factor) -> Array:
    return factor.orbitals if isinstance(factor, Transformed) else factor


def reaction_field(integrals: Integrals) -> Reaction | None:
    return integrals.reaction if isinstance(integrals, SolvatedIntegrals) else None


def continuum_of(integrals: Any) -> Continuum | None:
    return integrals.continuum if isinstance(integrals, SolvatedIntegrals) else None


def in_vacuum(integrals: Any) -> Any:
    return integrals.vacuum if isinstance(integrals, SolvatedIntegrals) else integrals


def select_integrals(choice: IntegralChoice, host: Host, memory: int) -> IntegralSet:
    """The integrals that `choice` selects, in the host's solvent if it has one."""
    share = int(_MEMORY_FRACTION * memory)
    continuum = host.continuum(share) if supports(host, SolventHost) else None
    if continuum is None:
        return choice.select(host, memory)
    least = continuum.least_memory if supports(continuum, SizedContinuum) else 0
    if least > max(_LARGEST_FRACTION * memory, _ALWAYS_GRANTED):
        raise InputError(
            f"the solvent needs about {least / 1e6:.0f} MB for the surface of its cavity, and max_memory "
            f"leaves it {_LARGEST_FRACTION * memory / 1e6:.0f} MB; raise max_memory"
        )
    chosen = choice.select(host, max(memory - max(share, least), 0))
    stand_in = SolvatedIntegrals(chosen.stand_in, continuum) if chosen.stand_in else None
    return replace(chosen, reported=SolvatedIntegrals(chosen.reported, continuum), stand_in=stand_in)
