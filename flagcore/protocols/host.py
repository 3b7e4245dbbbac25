"""Adapters. An adapter opens a job in a host code; what comes back is a `Host` or a `ModelHost`.

Each other protocol here is one more ability of a `Host`. Opening should compute no two-electron integral.
"""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from flagcore.base.linalg import Array
from flagcore.job.basis import GaussianBasis
from flagcore.job.job import Job
from flagcore.job.partition import Partition
from flagcore.protocols.integrals import Continuum, Densities, Functional, Integrals, ThreeIndex
from flagcore.protocols.model import EnergyModel, Orbitals


@runtime_checkable
class Host(Protocol):
    """A job opened in a host code, which supplies integrals."""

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
    """A value of the option `adapter`: the way into a host code."""

    def open(self, job: Job) -> Host | ModelHost: ...


@runtime_checkable
class FittingHost(Protocol):
    """A host with integrals for density fitting."""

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


@runtime_checkable
class FunctionalHost(Protocol):
    """A host with density functionals."""

    def functional(self, name: str, grid: int) -> Functional | None:
        """None for a name that is not a density functional's."""


@runtime_checkable
class GradientHost(Protocol):
    """A host with nuclear gradients."""

    def nuclear_gradient(
        self, partition: Partition, orbitals: Orbitals, functional: Functional | None
    ) -> Array:
        """∂E/∂R at converged canonical orbitals, shape (n_atoms, 3), in hartree per bohr."""


class SolventHost(Protocol):
    """A host with a continuum solvent, whose term is part of its nuclear derivatives."""

    def continuum(self, memory: int) -> Continuum | None:
        """The job's solvent, kept within `memory` bytes; None in vacuum."""


class DerivativeHost(Protocol):
    """A host that contracts derivative integrals with any densities, as roots and couplings need."""

    def nuclear_derivatives(self, densities: Sequence[Densities]) -> Array:
        """The derivative of each by the positions of the nuclei, shape (n_densities, n_atoms, 3), per bohr."""

    def functional_gradient(self, functional: Functional, alpha: Array, beta: Array) -> Array:
        """That of the energy of `functional.evaluate(alpha, beta)`, at fixed coefficients."""


@runtime_checkable
class GaussianHost(Protocol):
    """A host in a Gaussian basis, which orbital files, symmetry and scans need."""

    def gaussian_basis(self) -> GaussianBasis: ...


@runtime_checkable
class GaussianAdapter(Protocol):
    """An adapter that can work with any Gaussian basis, in its unit-norm standard functions."""

    def overlap(self, first: GaussianBasis, second: GaussianBasis) -> Array: ...

    def values(self, basis: GaussianBasis, points: Array) -> Array:
        """The functions at points in bohr, shape (n_points, n_functions)."""

    def positions(self, basis: GaussianBasis) -> Array:
        """The matrices of x, y and z, shape (3, n_functions, n_functions)."""


class OperatorAdapter(Protocol):
    """A `GaussianAdapter` with further operators that depend on the basis alone."""

    def basis_operator(self, basis: GaussianBasis, name: str) -> Array | None:
        """As `States.operator`, in the standard functions; None for a name that it does not know."""


class OperatorHost(Protocol):
    """A host with one-electron operators of its own, for `States.operator`."""

    def operator(self, name: str) -> Array | None:
        """In its basis; None for a name that it does not know."""
