"""Adapters. An adapter opens a job in a host code; what comes back is a `Host` or a `ModelHost`.

Each other protocol here is one more ability of a `Host`. Opening should compute no two-electron integral.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from flagcore.job import Job
from flagcore.linalg import Array
from flagcore.protocols.integrals import Integrals, ThreeIndex
from flagcore.protocols.model import EnergyModel


@runtime_checkable
class Host(Protocol):
    @property
    def electrons(self) -> tuple[int, int]:
        """Alpha and beta electrons, without those that a core potential replaces."""

    def integrals(self, memory: int) -> Integrals:
        """Exact integrals that keep within `memory` bytes."""


@runtime_checkable
class ModelHost(Protocol):
    """A host with an energy model of its own, and the orbitals to start it from."""

    def model(self) -> EnergyModel: ...

    def start(self) -> Array: ...


@runtime_checkable
class Adapter(Protocol):
    def open(self, job: Job) -> Host | ModelHost: ...


@runtime_checkable
class FittingHost(Protocol):
    def three_index(self, auxiliary_basis: str | None) -> ThreeIndex:
        """None leaves the choice of the auxiliary basis to the host."""


@runtime_checkable
class AtomicHost(Protocol):
    """A host that knows the orbitals of free atoms. Columns are functions in its basis."""

    def atomic_density(self) -> Array:
        """L, where LLᵀ is the sum of the free atoms' densities."""

    def huckel_orbitals(self) -> Array:
        """Extended Hückel orbitals, lowest first."""

    def atomic_orbitals(self, labels: Sequence[str]) -> Array:
        """The minimal-basis functions that match labels such as "Fe 3d"."""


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


@dataclass(frozen=True)
class GaussianBasis:
    """A host's basis. `standard` @ C gives coefficients of unit-norm functions, shell by shell.

    Within a shell the order is m = −l…l, or for Cartesian functions xx, xy, xz, yy, yz, zz and so on.
    """

    shells: tuple[Shell, ...]
    centres: Array
    cartesian: bool
    core_electrons: tuple[int, ...]
    standard: Array


@runtime_checkable
class GaussianHost(Protocol):
    def gaussian_basis(self) -> GaussianBasis: ...


@runtime_checkable
class GaussianAdapter(Protocol):
    """An adapter that can work with any Gaussian basis, in its unit-norm standard functions."""

    def overlap(self, first: GaussianBasis, second: GaussianBasis) -> Array: ...

    def values(self, basis: GaussianBasis, points: Array) -> Array:
        """The functions at points in bohr, shape (n_points, n_functions)."""
