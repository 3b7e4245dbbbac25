"""What the ROHF and CASSCF formulas ask of a host code. All matrices are in its basis of atomic orbitals."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from flagcore.base.linalg import Array, LinearMap, transformed


@runtime_checkable
class Integrals(Protocol):
    """The Hamiltonian in a host's basis, in atomic units. One-electron matrices have shape (n_ao, n_ao)."""

    @property
    def nuclear_repulsion(self) -> float: ...

    @property
    def overlap(self) -> Array: ...

    @property
    def core_hamiltonian(self) -> Array: ...

    def coulomb_exchange(self, factors: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
        """J and K, each of shape (n, n_ao, n_ao), of the n densities ½(LRᵀ + RLᵀ) given as (L, R)."""

    def active_integrals(self, u: Array, v: Array, w: Array) -> Array:
        """(μu|vw), shape (n_ao, n_u, n_v, n_w), for three sets of orbitals."""


@runtime_checkable
class Functional(Protocol):
    """A density functional on its grid."""

    @property
    def exact_exchange(self) -> float:
        """The fraction of Hartree-Fock exchange, which the model adds from its `Integrals`."""

    def evaluate(self, alpha: Array, beta: Array) -> tuple[float, Array, Array]:
        """The rest of exchange and correlation, and its potential for each spin, from occupied orbitals."""


class Continuum(Protocol):
    """A solvent with linear response.

    A density D has the free energy `constant` + tr D (`potential` + ½ R[D]).
    """

    @property
    def constant(self) -> float:
        """That of the bare nuclei, in Eh."""

    @property
    def potential(self) -> Array:
        """The reaction potential of the bare nuclei on an electron."""

    def response(self, densities: Array) -> Array:
        """R[D] for each of a stack of symmetric densities."""


class SizedContinuum(Protocol):
    """A solvent that may need more memory than it was offered."""

    @property
    def least_memory(self) -> int:
        """In bytes. Nothing of that size is allocated before its first use."""


@dataclass(frozen=True, kw_only=True)
class Densities:
    """The weights of the derivative integrals in a nuclear gradient or coupling.

    Only `overlap` is in the host's basis. The others refer to `orbitals`, of shape (n_ao, m), which need not be
    orthonormal. With the coefficients held fixed, the quantity to differentiate is

    nuclear · E_nuclei + Σ one_particle_pq h_pq + Σ (j tr A J[B] + k tr A K[B]) + Σ two_particle_puvw (pu|vw),

    where the middle sum is over the `products` (A, B, j, k) of symmetric matrices. Each index of `two_particle`
    runs over the last orbitals, as many as its axis is long. Σ overlap_μν ⟨∂μ|ν⟩ is added to the derivative.
    """

    orbitals: Array
    one_particle: Array
    overlap: Array
    nuclear: float = 1.0
    products: tuple[tuple[Array, Array, float, float], ...] = ()
    two_particle: Array | None = None


@dataclass(frozen=True)
class ThreeIndex:
    """Density-fitting integrals. Nothing is computed before `metric` or `chunks` is called.

    `metric()` is (P|Q). Each chunk is (μ, ν, values), with values[P, k] = (P|μ_k ν_k); together they cover each
    pair μ ≥ ν once, unless it is negligible. `derivatives(densities, memory)` is the two-electron part of
    `DerivativeHost.nuclear_derivatives` with these fitted integrals, if the host has it.
    """

    size: int
    metric: Callable[[], Array]
    chunks: Callable[[], Iterable[tuple[NDArray[np.intp], NDArray[np.intp], Array]]]
    derivatives: Callable[[Sequence[Densities], int], Array] | None = None


@dataclass(frozen=True)
class ActiveHamiltonian:
    """The Hamiltonian of the active space, H = Σ h_tu E_tu + ½ Σ (tu|vw) e_tuvw, and the states to find.

    They have spin S = (n_α − n_β)/2. `weights` average the lowest, of the `irrep` if there is one. Irreps
    multiply by exclusive or. Only a `MultiRootSolver` is given several weights or an irrep.
    """

    one_body: Array
    two_body: Array
    electrons: tuple[int, int]
    weights: tuple[float, ...] = (1.0,)
    orbital_irreps: tuple[int, ...] = ()
    irrep: int | None = None


@dataclass(frozen=True)
class ActiveState:
    """The lowest state or the average, with E = Σ h_tu γ_tu + ½ Σ (tu|vw) Γ_tuvw.

    `vector` is in the solver's own format. `energies` and `irreps` are those of each root, if the solver says.
    An average over several spins has the `weights` and `multiplicities` of its roots, and its spin density for
    M = S.

    An inexact solver estimates as `error` how far, in Eh, the energy may be from that of the exact CI. Its
    `residual` is then the error that it expects in the orbital gradient, and a value far above the tolerance
    says that it can do no better. Its `figures`, such as a bond dimension, go to the result.
    """

    energy: float
    one_rdm: Array
    two_rdm: Array
    spin_square: float
    residual: float
    vector: Any = None
    energies: tuple[float, ...] = ()
    irreps: tuple[int, ...] = ()
    weights: tuple[float, ...] = ()
    multiplicities: tuple[int, ...] = ()
    spin_rdm: Array | None = None
    error: float = 0.0
    figures: Mapping[str, float] | None = None

    def rotated(self, rotation: Array, vector: Any) -> "ActiveState":
        """The same states in the active orbitals C · `rotation`, where the solver's format is `vector`."""
        one_rdm, two_rdm = (transformed(rdm, rotation.T) for rdm in (self.one_rdm, self.two_rdm))
        spin_rdm = None if self.spin_rdm is None else transformed(self.spin_rdm, rotation.T)
        return replace(self, one_rdm=one_rdm, two_rdm=two_rdm, spin_rdm=spin_rdm, vector=vector)


@runtime_checkable
class ActiveSpaceSolver(Protocol):
    """A CI solver: a value of the option `active_space_solver`."""

    def solve(self, hamiltonian: ActiveHamiltonian, near: ActiveState | None, tolerance: float) -> ActiveState:
        """Converge the norm of (H − E)c to `tolerance`, starting from `near` if there is one."""


@runtime_checkable
class RootCheckingSolver(Protocol):
    """A CI solver that can test its roots independently of its starting vectors."""

    def lowest_roots(self, hamiltonian: ActiveHamiltonian, state: ActiveState, tolerance: float) -> ActiveState:
        """`state` itself if it has skipped no root, and otherwise the true lowest roots."""


@runtime_checkable
class RespondingSolver(Protocol):
    """A CI solver with linear response, which gives CASSCF analytic Hessian products."""

    def response(
        self, hamiltonian: ActiveHamiltonian, state: ActiveState, accuracy: float
    ) -> Callable[[Array, Array], tuple[Array, Array]]:
        """The first-order map from (δh, δ(tu|vw)) to (δγ, δΓ)."""


@dataclass(frozen=True)
class CiCoupling:
    """One state c, for changes y of `size` numbers that are orthogonal to it.

    `residual(δh, δ(tu|vw), y)` is δH c + (H − E) y with c projected out, `densities(y)` is (δγ, δΓ),
    and `precondition` approximates (H − E)⁻¹.
    """

    size: int
    residual: Callable[[Array, Array, Array], Array]
    densities: Callable[[Array], tuple[Array, Array]]
    precondition: LinearMap


@runtime_checkable
class CoupledSolver(Protocol):
    """A CI solver whose vector can be a variable beside the orbitals, as NEO needs."""

    def coupling(self, hamiltonian: ActiveHamiltonian, state: ActiveState) -> CiCoupling: ...
