"""Optional abilities of plugins. None needs a base class: a plugin has an ability if it has the members."""

from collections.abc import Collection
from typing import Any, Protocol

from flagcore.base.linalg import LinearMap
from flagcore.job.options import Options
from flagcore.protocols.integrals import ActiveSpaceSolver, Functional
from flagcore.protocols.model import EnergyModel, Evaluation
from flagcore.protocols.probing import supports
from flagcore.protocols.recipes import GuessContext


def selects_states(solver: object) -> bool:
    return supports(solver, MultiRootSolver) and bool(solver.selects_states)


def takes_any_blocks(part: object) -> bool:
    return supports(part, AnyBlocks) and bool(part.any_blocks)


class AnyBlocks(Protocol):
    """A solver, manifold, retraction, transport or preconditioner that works on a `Partition` with `shells`."""

    @property
    def any_blocks(self) -> bool:
        """False withdraws the ability."""


class HamiltonianAdapter(Protocol):
    """An adapter that honours options which change the Hamiltonian. Any other is refused such a job."""

    @property
    def hamiltonian_options(self) -> Collection[str]:
        """Any of "relativity", "point_charges" and "solvent". For the last, its host is a `SolventHost`."""


class SolvatedModel(Protocol):
    """A model that is right on integrals whose J, but not (pu|vw), holds the reaction field of a solvent."""

    @property
    def takes_solvent(self) -> bool:
        """False withdraws the ability."""


class Closeable(Protocol):
    """A host that holds a process or a file."""

    def close(self) -> None:
        """Called when the host's job is over."""


class SizedHost(Protocol):
    """A host that knows its size, so that a job that is too large is refused before any matrix is built."""

    @property
    def functions(self) -> int:
        """The number of basis functions."""


class NotingHost(Protocol):
    """A host with remarks on its job."""

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences for the notes of the result."""


class PreparableIntegrals(Protocol):
    """Exact integrals that can be computed in the background while fitted ones are in use."""

    def prepare(self) -> None:
        """Begin that work, and return at once."""


class MethodMemory(Protocol):
    """A method that needs memory beside the integrals."""

    def memory(self, electrons: tuple[int, int], options: Options) -> int:
        """The bytes to set aside."""


class SolverMemory(Protocol):
    """A CI solver that knows its need of memory."""

    def memory(self, orbitals: int, electrons: tuple[int, int], roots: int) -> int:
        """The bytes to set aside. It may raise `InputError` to refuse the active space."""


class BudgetedSolver(Protocol):
    """A CI solver that sizes its work to the job's resources."""

    def with_resources(self, threads: int, memory: int) -> ActiveSpaceSolver:
        """The solver for a job with so many threads and bytes. It shares the bytes with the integrals."""


class MultiRootSolver(Protocol):
    """A CI solver that may be given several weights, or an irrep."""

    @property
    def selects_states(self) -> bool:
        """False withdraws the ability."""


class StateChoosingSolver(Protocol):
    """A CI solver whose user has told it which states to find, in place of the job's lowest of one spin."""

    @property
    def chooses_states(self) -> bool:
        """False withdraws the ability."""


class CoupledHessianModel(Protocol):
    """A model whose CI vector can be a variable beside the orbitals."""

    def coupled_hessian(self, evaluation: Evaluation) -> tuple[int, LinearMap, LinearMap] | None:
        """The number of CI variables, Hessian products on (κ, δc), and a preconditioner for δc; or None."""


class SymmetryAdaptable(Protocol):
    """A model that can keep to a point group. As a dataclass with a `partition`, it runs `virtual-free` too."""

    def with_sectors(self, sectors: Any) -> EnergyModel:
        """The model in this symmetry-adapted basis, or with None, without symmetry."""


class FunctionalModel(Protocol):
    """A Kohn-Sham model."""

    @property
    def functional(self) -> Functional:
        """What the host is handed for the nuclear gradient."""


class FunctionalDetail(Protocol):
    """The `detail` of an evaluation with a density functional."""

    @property
    def exchange_correlation(self) -> float | None:
        """The functional's part of the energy, in Eh."""


class CheckedGuess(Protocol):
    """A guess that can check its options before any two-electron integral is computed."""

    def caveats(self, context: GuessContext) -> list[str]:
        """Sentences for the notes of the result. It may raise `InputError`."""


class LineSearchSolver(Protocol):
    """A solver that prefers another line search to `armijo`."""

    @property
    def line_search(self) -> str:
        """The name that `line_search = "auto"` stands for."""


class DeclaresDefiniteness(Protocol):
    """A preconditioner that may be indefinite. Any other is taken to be positive definite."""

    @property
    def positive(self) -> bool:
        """Whether it is positive definite."""


class DeclaresFormalism(Protocol):
    """A manifold whose points are not full sets of orbitals."""

    @property
    def formalism(self) -> str:
        """What they are made of, such as "projectors"."""


class ChosenSizeMethod(Protocol):
    """A method that builds on CASSCF, so that flagcore may choose the size of its active space."""

    @property
    def takes_chosen_size(self) -> bool:
        """False withdraws the ability."""
