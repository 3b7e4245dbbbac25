"""The `States` that corrections and properties are given."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from flagcore.base.errors import CalculationError
from flagcore.base.linalg import Array
from flagcore.job.basis import GaussianBasis
from flagcore.job.job import Job
from flagcore.job.partition import Partition
from flagcore.job.states import spin_electrons
from flagcore.models.canonical import active_density, spin_density, spin_rdm
from flagcore.properties.spin_densities import spin_transition
from flagcore.protocols.host import AtomicHost, Host, OperatorAdapter, OperatorHost
from flagcore.protocols.integrals import Integrals
from flagcore.protocols.model import Evaluation, Orbitals
from flagcore.protocols.probing import supports
from flagcore.protocols.states import DeterminantSolver, StateModel, TransitionSolver, Wavefunction
from flagcore.setup.prepared import Setup


@dataclass(frozen=True, eq=False)
class JobStates:
    """All but `job`, `basis` and the states themselves need a set-up with integrals."""

    _setup: Any
    end: Evaluation
    _canonical: Orbitals
    wavefunction: Wavefunction | None
    energies: Array
    multiplicities: tuple[int, ...]
    mixing: Array
    memory: int = 0
    _cache: dict[Any, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, setup: Setup, end: Evaluation, orbitals: Orbitals) -> Self:
        model, spin = setup.plan.reported.model, setup.job.molecule.multiplicity
        roots = model.wavefunction(end, orbitals.coefficients) if supports(model, StateModel) else None
        energies = roots.energies if roots else [end.energy]
        spins = tuple(alpha - beta + 1 for alpha, beta in roots.electrons) if roots else (spin,)
        return cls(setup, end, orbitals, roots, _frozen(np.array(energies)), spins, _frozen(np.eye(len(spins))))

    def with_setup(self, setup: Setup | None) -> Self:
        """A point of a path keeps its states without the integrals."""
        return replace(self, _setup=setup, _cache={})

    def guarded(self, memory: int) -> Self:
        """For a property, which may use so many bytes, and must not write to what the result holds."""
        if not (roots := self.wavefunction):
            return replace(self, memory=memory)
        parts = {
            "hamiltonian": _with_frozen_arrays(roots.hamiltonian),
            "state": _with_frozen_arrays(roots.state),
        }
        return replace(self, memory=memory, wavefunction=replace(_with_frozen_arrays(roots), **parts))

    def corrected(self, energies: Array, mixing: Array | None = None) -> Self:
        if mixing is None:
            return replace(self, energies=_frozen(energies))
        spins = tuple(self.multiplicities[root] for root in abs(mixing).argmax(axis=0))
        return replace(self, energies=_frozen(energies), multiplicities=spins, mixing=_frozen(mixing))

    @property
    def job(self) -> Job:
        job: Job = self._setup.job
        return job

    @property
    def host(self) -> Host:
        host: Host = self._setup.host
        return host

    @property
    def integrals(self) -> Integrals:
        integrals: Integrals = self._setup.integrals.reported
        return integrals

    @property
    def basis(self) -> GaussianBasis | None:
        basis: GaussianBasis | None = self._setup.basis
        return basis

    @property
    def atoms(self) -> AtomicHost | None:
        atoms: AtomicHost | None = self._setup.context.atoms
        return atoms

    @property
    def partition(self) -> Partition:
        partition: Partition = self._setup.plan.reported.partition
        return partition

    @cached_property
    def orbitals(self) -> Array:
        return _frozen(self.wavefunction.orbitals if self.wavefunction else self._canonical.coefficients)

    def density(self, bra: int, ket: int, rank: int = 1) -> Array:
        if rank not in (1, 2):
            raise ValueError(f"densities have the rank 1 or 2, not {rank}")
        terms = [(a * b, i, j) for i, a in self._roots(bra) for j, b in self._roots(ket)]
        return _frozen(sum(weight * self._between_roots(i, j, rank) for weight, i, j in terms))

    def spin_density(self, bra: int, ket: int) -> Array:
        spins = self.multiplicities[bra], self.multiplicities[ket]
        if self.wavefunction is None:
            return _frozen(spin_density(self._canonical, self.partition, spins[0]))
        if len(self.energies) == 1:
            return _frozen(spin_rdm(self.density(0, 0), self.density(0, 0, 2), spins[0]))
        count = sum(self.wavefunction.electrons[0])
        states = ((self.determinants(k), spin_electrons(count, self.multiplicities[k])) for k in (bra, ket))
        return _frozen(spin_transition(self.partition.active, *states))

    def determinants(self, state: int) -> Array:
        roots = self.wavefunction
        if not (roots and supports(roots.solver, DeterminantSolver)):
            raise CalculationError("determinants need an active_space_solver that is a DeterminantSolver")
        parts = (
            a * roots.solver.determinants(roots.hamiltonian, roots.state, i) for i, a in self._roots(state)
        )
        return _frozen(sum(parts))

    def operator(self, name: str) -> Array:
        if name not in self._cache:
            matrices = self.host.operator(name) if supports(self.host, OperatorHost) else None
            if matrices is None and (matrices := basis_operator(self._setup, name)) is None:
                raise CalculationError(f"the adapter has no operator '{name}' (OperatorHost)")
            self._cache[name] = _frozen(matrices)
        return self._cache[name]

    def _roots(self, state: int) -> list[tuple[int, float]]:
        return [(int(root), self.mixing[root, state]) for root in np.flatnonzero(self.mixing[:, state])]

    def _between_roots(self, bra: int, ket: int, rank: int) -> Array:
        if (roots := self.wavefunction) is None:
            one, two = active_density(self._canonical, self.partition), self._canonical.two_rdm
            if rank == 2 and two is None:  # a determinant whose open orbitals all have one spin
                two = np.einsum("tu,vw->tuvw", one, one) - np.einsum("tw,vu->tuvw", one, one)
            return one if rank == 1 or two is None else two
        if len(roots.energies) == 1:
            return roots.state.one_rdm if rank == 1 else roots.state.two_rdm
        if not supports(roots.solver, TransitionSolver):
            raise CalculationError("the densities of one state need a CI solver that is a TransitionSolver")
        if rank == 2:  # too large to keep for every pair
            return roots.solver.two_particle_density(roots.hamiltonian, roots.state, bra, ket)
        if (bra, ket) not in self._cache:
            self._cache[bra, ket] = roots.solver.one_particle_density(roots.hamiltonian, roots.state, bra, ket)
        return self._cache[bra, ket]


def basis_operator(setup: Setup, name: str) -> Array | None:
    """One that depends on the Gaussian basis alone, in the host's functions."""
    basis, matrices = setup.basis, None
    if basis and name == "position":
        matrices = setup.gaussians.positions(basis)
    elif basis and supports(setup.gaussians, OperatorAdapter):
        matrices = setup.gaussians.basis_operator(basis, name)
    return None if basis is None or matrices is None else basis.standard.T @ matrices @ basis.standard


def _frozen(array: Any) -> Array:
    """One property must not spoil the result, or the next property."""
    view: Array = np.asarray(array).view()
    view.flags.writeable = False
    return view


def _with_frozen_arrays(value: Any) -> Any:
    """A solver's own `vector` is left to it."""
    arrays = {key: own for key, own in vars(value).items() if isinstance(own, np.ndarray) and key != "vector"}
    return replace(value, **{key: _frozen(own) for key, own in arrays.items()})
