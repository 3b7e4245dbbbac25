"""Energy models. Only `EnergyModel` is required; each other protocol is one more ability."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, runtime_checkable

from typing_extensions import TypeVar

from flagcore.base.linalg import Array, LinearMap, norm
from flagcore.job.partition import Partition

Detail = TypeVar("Detail", default=Any)


@dataclass(frozen=True)
class Evaluation(Generic[Detail]):
    """The energy in Eh and the Riemannian gradient at a point.

    `point` has shape (n_ao, n_mo), and `gradient` is a tangent vector in the layout of `Partition`. `detail`
    holds the model's intermediates, for its own later use. An inexact model states its `energy_error` in Eh,
    and as `gradient_error` the norm of the gradient's error.
    """

    point: Array
    energy: float
    gradient: Array
    detail: Detail = None  # type: ignore[assignment]
    energy_error: float = field(default=0.0, kw_only=True)
    gradient_error: float = field(default=0.0, kw_only=True)

    @property
    def gradient_norm(self) -> float:
        """The norm that `gradient_tolerance` bounds, in the paper's metric tr(κᵀκ′)."""
        return norm(self.gradient)


@runtime_checkable
class EnergyModel(Protocol):
    """An energy as a function of the orbitals, invariant under rotations within each block of `partition`."""

    @property
    def partition(self) -> Partition: ...

    def evaluate(self, point: Array, near: Evaluation | None = None) -> Evaluation:
        """The energy and gradient at `point`.

        `near` is a nearby evaluation, perhaps with other integrals, to start inner iterations from.
        """


@runtime_checkable
class HessianModel(Protocol):
    """A model with analytic Hessian products. For any other they come from differences of the gradient."""

    def hessian(self, evaluation: Evaluation, accuracy: float) -> LinearMap:
        """Products with the Riemannian Hessian, good to the relative error `accuracy`."""


@runtime_checkable
class CiModel(EnergyModel, Protocol):
    """A model that solves a CI problem at each point."""

    def with_final_ci(self, evaluation: Evaluation) -> tuple[Evaluation, float]:
        """The same point with its CI checked and converged for the printed digits; and the CI's residual."""


class InexactCiModel(Protocol):
    """A model whose CI may state an error. Its response is then out of reach, and a fresh start is dear."""

    def frozen_hessian(self, evaluation: Evaluation, accuracy: float) -> LinearMap:
        """Products with the Hessian at fixed CI, which bounds the true one from above."""

    def stored_ci(self, evaluation: Evaluation) -> dict[str, Any]:
        """The CI state, for a checkpoint."""

    def restored_ci(self, point: Array, stored: dict[str, Any]) -> Evaluation:
        """Something to pass as `near`, so that the CI at `point` starts from the `stored` one."""


@dataclass(frozen=True)
class FockBlock:
    """The Fock part of one Hessian block: X ↦ rows · X · column_metric − row_metric · X · columns.

    A metric of None is the identity.
    """

    rows: Array
    columns: Array
    row_metric: Array | None = None
    column_metric: Array | None = None


@runtime_checkable
class FockModel(Protocol):
    """A model that gives the Fock part of its Hessian, for preconditioners."""

    @property
    def gap_floor(self) -> float:
        """The smallest orbital energy gap that a preconditioner should believe."""

    def fock_blocks(self, evaluation: Evaluation) -> tuple[FockBlock, ...]:
        """One for each of the partition's `pairs`: with three blocks, AI, EI and EA."""


@runtime_checkable
class SpinFockModel(Protocol):
    """A single determinant, which SCF solvers can optimise."""

    def spin_focks(self, evaluation: Evaluation) -> tuple[Array, Array]:
        """Fα and Fβ of a single determinant, in the basis of its orbitals."""


@dataclass(frozen=True)
class Orbitals:
    """Orbitals with their energies and occupations, and what else the model reports.

    `coefficients` has shape (n_ao, n_mo), ordered inactive, active, virtual. `two_rdm` is Γ in the active
    orbitals, for more than one determinant. `irreps` are there in a run with symmetry. `spin_rdm` is the spin
    density in the active orbitals for M = S; None stands for that of a high-spin determinant. `one_rdm` is γ
    where that is not diagonal, as between the shells of a `ShellSolver`.
    """

    coefficients: Array
    energies: Array
    occupations: Array
    properties: Mapping[str, Any] = field(default_factory=dict)
    two_rdm: Array | None = None
    irreps: tuple[str, ...] = ()
    spin_rdm: Array | None = None
    one_rdm: Array | None = field(default=None, kw_only=True)


@runtime_checkable
class CanonicalModel(Protocol):
    """A model that defines canonical orbitals."""

    def canonical(self, evaluation: Evaluation) -> Orbitals:
        """The same point, canonical in the internal and external blocks and natural in the active one."""


@runtime_checkable
class Preconditioner(Protocol):
    """Scales gradients into good steps."""

    def at(self, model: EnergyModel, evaluation: Evaluation) -> LinearMap:
        """A symmetric approximation of the inverse Hessian."""
