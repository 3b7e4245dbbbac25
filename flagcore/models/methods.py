"""The values of `model.method`."""

from dataclasses import dataclass, replace
from itertools import islice
from typing import ClassVar

from flagcore.base.errors import InputError
from flagcore.base.resources import job_memory, thread_count
from flagcore.job.options import Options
from flagcore.job.partition import Partition
from flagcore.job.spin_coupling import signs
from flagcore.job.states import csf_count, spin_electrons
from flagcore.models.casscf import CasscfModel
from flagcore.models.casscf_hessian import FrozenCasscfModel, RespondingCasscfModel
from flagcore.models.kohn_sham import KohnShamModel
from flagcore.models.open_shells import OpenShells
from flagcore.models.rohf import RohfModel, ShellModel
from flagcore.models.state_groups import Group, GroupedSolver
from flagcore.protocols.abilities import BudgetedSolver, SolverMemory, selects_states
from flagcore.protocols.integrals import ActiveSpaceSolver, Functional, Integrals, RespondingSolver
from flagcore.protocols.probing import supports
from flagcore.protocols.registry import registry
from flagcore.protocols.requirements import Requires, refuse_excluded
from flagcore.protocols.states import ShellSolver


def determinant_partition(electrons: tuple[int, int], orbitals: int) -> Partition:
    alpha, beta = electrons
    if alpha > orbitals:
        raise InputError(f"the basis has only {orbitals} orbitals for {alpha} alpha electrons")
    return Partition(beta, alpha - beta, orbitals - alpha)


def active_partition(method: str, electrons: tuple[int, int], orbitals: int, options: Options) -> Partition:
    """The partition for `active_space`, or the reason why that does not fit."""
    if options.active_space is None:
        automatic = ", or 'auto'" if method == "casscf" else ""
        raise InputError(f"the method '{method}' needs active_space = [electrons, orbitals]{automatic}")
    count, size = options.active_space
    total, unpaired = sum(electrons), electrons[0] - electrons[1]
    internal = (total - count) // 2
    faults = {
        f"the molecule has only {total} electrons": count > total,
        f"{size} orbitals cannot hold {count} electrons": count > 2 * size,
        f"it leaves an odd number of the {total} electrons for the inactive orbitals": (total - count) % 2,
        f"it cannot have multiplicity {unpaired + 1}": unpaired > min(count, 2 * size - count),
        f"the basis has {orbitals} orbitals, and {internal} are inactive": internal + size > orbitals,
    }
    for reason, applies in faults.items():
        if applies:
            raise InputError(f"active_space [{count}, {size}] does not fit: {reason}")
    chosen = options.active_orbitals
    if chosen is not None and (len(set(chosen)) != size or len(chosen) != size or max(chosen) > orbitals):
        raise InputError(f"active_orbitals must be {size} different numbers from 1 to {orbitals}")
    return Partition(internal, size, orbitals - internal - size)


_ONE_DETERMINANT = Requires(
    excludes=("active_space", "active_orbitals", "correction", "states", "root", "couplings"),
    advice="only the method 'casscf' has an active space and averages over states",
)


@dataclass(frozen=True)
class KohnSham:
    functional: Functional
    requires: ClassVar[Requires] = _ONE_DETERMINANT

    def model(
        self, integrals: Integrals, electrons: tuple[int, int], orbitals: int, options: Options
    ) -> KohnShamModel:
        refuse_excluded("a density functional", self.requires, options)
        return KohnShamModel(integrals, determinant_partition(electrons, orbitals), self.functional)


@dataclass(frozen=True)
class Rohf:
    """Restricted open-shell Hartree-Fock: high-spin, which for a singlet is RHF, or of one `spin_coupling`."""

    requires: ClassVar[Requires] = _ONE_DETERMINANT

    def model(
        self, integrals: Integrals, electrons: tuple[int, int], orbitals: int, options: Options
    ) -> ShellModel:
        refuse_excluded("Hartree-Fock", self.requires, options)  # for a method that builds on this one
        # With a spin coupling, the host has the electrons of the high-spin state.
        partition = determinant_partition(electrons, orbitals)
        if not options.spin_coupling or "-" not in signs(options.spin_coupling):
            return RohfModel(integrals, partition)
        shells = OpenShells.spin_function(signs(options.spin_coupling))
        return ShellModel(integrals, replace(partition, shells=shells.sizes), open_shells=shells)


@dataclass(frozen=True)
class Rhf(Rohf):
    """Closed-shell Hartree-Fock."""

    def model(
        self, integrals: Integrals, electrons: tuple[int, int], orbitals: int, options: Options
    ) -> ShellModel:
        if unpaired := electrons[0] - electrons[1]:
            raise InputError(f"the method 'rhf' needs multiplicity 1, not {unpaired + 1}; use 'rohf'")
        return super().model(integrals, electrons, orbitals, options)


@dataclass(frozen=True)
class Casscf:
    """Complete active space SCF for the lowest state of the spin asked, or an average of `states`."""

    takes_chosen_size: ClassVar[bool] = True

    def memory(self, electrons: tuple[int, int], options: Options) -> int:
        """The bytes that the CI solver says it needs. It may also refuse the space."""
        count, size = options.active_space or (0, 0)
        solver = _ci_solver(options)
        groups = _groups(options, count, electrons[0] - electrons[1] + 1)
        fitting = [g for g in groups if 0 <= g.electrons[1] <= g.electrons[0] <= min(size, sum(electrons))]
        if not supports(solver, SolverMemory):
            return 0
        needs = [int(solver.memory(size, group.electrons, len(group.weights))) for group in fitting]
        # The groups are solved in turn, and a solver with a budget gives it back in between.
        return max(needs, default=0) if supports(solver, BudgetedSolver) else sum(needs)

    def model(
        self, integrals: Integrals, electrons: tuple[int, int], orbitals: int, options: Options
    ) -> CasscfModel:
        partition = active_partition("casscf", electrons, orbitals, options)
        count, size, unpaired = (
            sum(electrons) - 2 * partition.internal,
            partition.active,
            electrons[0] - electrons[1],
        )
        solver = _ci_solver(options)
        groups, active = _groups(options, count, unpaired + 1), spin_electrons(count, unpaired + 1)
        if any(len(group.weights) > 1 for group in groups) and not selects_states(solver):
            raise InputError("states needs an active_space_solver that selects states")
        if options.groups and options.names_irreps and not selects_states(solver):
            raise InputError("irrep needs an active_space_solver that selects states")
        if not options.groups and len(options.weights) > (states := csf_count(size, active)):
            raise InputError(
                f"states asks for {len(options.weights)}, and the active space has {states} of that spin"
            )
        if supports(solver, ShellSolver):
            shells = tuple(solver.shells(size))
            if sum(shells) != size or min(shells) < 0:
                raise InputError(
                    f"the active_space_solver has shells of {shells} orbitals, and {size} are active"
                )
            partition = replace(partition, shells=tuple(filter(None, shells)))
        kind = RespondingCasscfModel if supports(solver, RespondingSolver) else FrozenCasscfModel
        return kind(
            integrals,
            partition,
            active,
            GroupedSolver(solver, groups) if options.groups else solver,
            options.weights,
        )


@dataclass(frozen=True)
class Cahf:
    """Configuration-averaged Hartree-Fock: the mean energy of all states of `active_space`, of every spin."""

    name: ClassVar[str] = "cahf"
    requires: ClassVar[Requires] = Requires(
        excludes=("states", "root", "couplings", "irrep", "correction"),
        advice="it averages over all states of its shell",
    )

    def model(
        self, integrals: Integrals, electrons: tuple[int, int], orbitals: int, options: Options
    ) -> ShellModel:
        refuse_excluded(f"the method '{self.name}'", self.requires, options)
        partition = active_partition(self.name, electrons, orbitals, options)
        multiplicity = electrons[0] - electrons[1] + 1 if self.name == "sahf" else None
        shells = OpenShells.average(sum(electrons) - 2 * partition.internal, partition.active, multiplicity)
        return ShellModel(integrals, partition, open_shells=shells)


@dataclass(frozen=True)
class Sahf(Cahf):
    """Spin-averaged Hartree-Fock: the mean energy of all states of `active_space` that have the job's spin."""

    name: ClassVar[str] = "sahf"


def _ci_solver(options: Options) -> ActiveSpaceSolver:
    solver: ActiveSpaceSolver = registry().create("active_space_solver", options.active_space_solver)
    if supports(solver, BudgetedSolver):
        return solver.with_resources(thread_count(options.threads), int(job_memory(options.max_memory)))
    return solver


def _groups(options: Options, electrons: int, multiplicity: int) -> list[Group]:
    """The groups of `states`, or else the one group of the molecule's spin."""
    weights = iter(options.weights)
    return [
        Group(
            spin_electrons(electrons, group.multiplicity or multiplicity),
            tuple(islice(weights, len(group.root_weights))),
            group.irrep or options.irrep,
        )
        for group in options.groups
    ] or [Group(spin_electrons(electrons, multiplicity), options.weights)]
