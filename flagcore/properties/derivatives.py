"""Nuclear gradients and derivative couplings: who supplies them, and their values at the end of a run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Protocol

import numpy as np

from flagcore.base.errors import CalculationError, InputError
from flagcore.base.linalg import Array
from flagcore.host.fallback import FallbackHost
from flagcore.job.job import Job
from flagcore.job.states import Coupling
from flagcore.models.canonical import describe
from flagcore.models.stationary import stationary_model
from flagcore.optimise.plan import Plan
from flagcore.optimise.z_vector import relaxed_densities
from flagcore.protocols.abilities import FunctionalModel
from flagcore.protocols.host import DerivativeHost, GradientHost
from flagcore.protocols.integrals import Densities, Integrals, RespondingSolver
from flagcore.protocols.model import Evaluation
from flagcore.protocols.probing import implements, supports
from flagcore.protocols.recipes import IntegralSet
from flagcore.protocols.states import TransitionSolver
from flagcore.results.result import Result
from flagcore.results.spectrum import DEGENERATE

_REBUILT_ERROR = 1e-6
_IN_ONE_PASS = 16


class _DifferentiableModel(Protocol):
    def densities(self, evaluation: Evaluation) -> Densities: ...


@dataclass(frozen=True)
class HostGradient:
    """From a host that has only the gradient of a stationary energy, which it rebuilds from the orbitals.

    With `integrals`, that energy is first checked against the model's.
    """

    host: GradientHost
    integrals: Integrals | None = None

    def refuse_unknown(self, job: Job, plan: Plan, start: Array) -> None:
        """Before the optimisation. A term that vanishes at the `start` is only found at the end."""
        if self.integrals and (fault := self._unknown(job, plan, plan.reported.evaluate(start))):
            raise InputError(fault)

    def add_to(self, result: Result, job: Job, plan: Plan, end: Evaluation) -> Result:
        model = plan.reported.model
        functional = model.functional if supports(model, FunctionalModel) else None
        if fault := self._unknown(job, plan, end):
            raise CalculationError(fault)
        return replace(
            result, nuclear_gradient=self.host.nuclear_gradient(result.partition, result.orbitals, functional)
        )

    def _unknown(self, job: Job, plan: Plan, here: Evaluation) -> str | None:
        if self.integrals is None:
            return None
        model = plan.reported.model
        functional = model.functional if supports(model, FunctionalModel) else None
        orbitals = describe(model, here)
        rebuilt = stationary_model(self.integrals, model.partition, orbitals, functional)
        if (
            abs(rebuilt.evaluate(orbitals.coefficients).energy - here.energy)
            < _REBUILT_ERROR + here.energy_error
        ):
            return None
        return f"the method '{job.method}' has an energy of its own, whose gradient no adapter knows"


@dataclass(frozen=True)
class Contraction:
    """From densities and a host's derivative integrals. The two-electron part may be `fitted`."""

    host: DerivativeHost
    fitted: Callable[[Sequence[Densities]], Array] | None = None

    def add_to(self, result: Result, job: Job, plan: Plan, end: Evaluation) -> Result:
        """All that the job asks for."""
        model: Any = plan.reported.model
        options, notes = job.options, []
        pairs = [_roots(coupling, result) for coupling in options.couplings]
        root = options.root if job.driver == "gradient" and len(options.weights) > 1 else None

        def wanted() -> Iterator[Densities]:
            for pair in dict.fromkeys(pairs):
                yield from (relaxed_densities(plan, end, *pair), _overlap_term(model, end, *pair))
            if root:
                yield relaxed_densities(plan, end, root - 1, root - 1)
            elif job.driver == "gradient":
                yield model.densities(end)

        values = self.contract(wanted())
        parts = dict(zip(dict.fromkeys(pairs), zip(values[::2], values[1::2], strict=False), strict=False))
        notes += _degeneracy_notes(result, root - 1) if root else []
        if supports(model, FunctionalModel):
            spins = end.point[:, : result.partition.occupied], end.point[:, : result.partition.internal]
            values[-1] += self.host.functional_gradient(model.functional, *spins)
        couplings = []
        for bra, ket in pairs:
            interstate, overlap_term = parts[bra, ket]
            gap = result.state_energies[ket] - result.state_energies[bra]
            vector = None if abs(gap) < DEGENERATE else interstate / gap + overlap_term
            couplings.append({"states": [bra + 1, ket + 1], "vector": vector, "interstate": interstate})
            if vector is None:
                notes.append(
                    f"states {bra + 1} and {ket + 1} are degenerate, so their coupling has no finite value"
                )
        return replace(
            result,
            nuclear_gradient=values[-1] if job.driver == "gradient" else None,
            couplings=tuple(couplings),
            evaluations={**result.evaluations, **plan.reported.tally},
            notes=(*result.notes, *dict.fromkeys(notes)),
        )

    def contract(self, densities: Iterable[Densities]) -> Array:
        """Shape (n_densities, n_atoms, 3). Only those of one pass over the integrals are held at a time."""
        rest = iter(densities)
        return np.concatenate([self._pass(some) for some in iter(lambda: list(islice(rest, _IN_ONE_PASS)), [])])

    def _pass(self, densities: Sequence[Densities]) -> Array:
        if self.fitted is None:
            return self.host.nuclear_derivatives(densities)
        one_electron = [replace(each, products=(), two_particle=None) for each in densities]
        return self.host.nuclear_derivatives(one_electron) + self.fitted(densities)


def needs_derivatives(job: Job) -> bool:
    return job.driver == "gradient" or bool(job.options.couplings)


def derivative_source(
    job: Job,
    host: Any,
    model: Any,
    integrals: IntegralSet | None,
    fallback: FallbackHost | None,
    memory: int = 0,
) -> HostGradient | Contraction | None:
    """None for a job without derivatives. One whose derivatives cannot be had is refused."""
    if not needs_derivatives(job):
        return None
    options, adapter = job.options, job.options.adapter["name"]
    of_roots = bool(options.couplings or (options.root and len(options.weights) > 1))
    what = (
        "couplings" if options.couplings else "the gradient of a root" if of_roots else "the driver 'gradient'"
    )
    if of_roots and not (supports(model.solver, TransitionSolver) and supports(model.solver, RespondingSolver)):
        raise InputError(
            f"for {what}, the active_space_solver must be a TransitionSolver and a RespondingSolver"
        )
    if of_roots and options.manifold["name"] not in ("auto", "flag", "grassmann"):
        raise InputError(f"for {what}, the manifold must be 'flag', not '{options.manifold['name']}'")
    if of_roots and options.solvent:
        raise InputError(f"with a solvent, only the gradient of the average is available, not {what}")
    _check_symmetry(job)
    exact, fitting = integrals is None or integrals.exact, integrals and integrals.fitting
    # By its class, because a wrapper that only forwards this method may have a gradient of its own.
    contracts = integrals is not None and supports(model, _DifferentiableModel)
    if contracts and implements(host, DerivativeHost):
        source = host
    elif supports(host, GradientHost) and exact and not of_roots:
        return HostGradient(host, integrals.reported if integrals and not contracts else None)
    elif contracts and fallback and integrals and fallback.has_hamiltonian_of(integrals.reported):
        source = fallback
    else:
        ability = "DerivativeHost" if of_roots or not exact else "GradientHost"
        raise InputError(
            f"{what} needs an adapter with nuclear gradients ({ability}), and '{adapter}' has none"
        )
    if exact:
        return Contraction(source)
    if not (fitting and (derivatives := fitting.derivatives)):
        raise InputError(
            f"with the adapter '{adapter}', {what} needs exact integrals; use 'accelerated' or 'exact'"
        )
    return Contraction(source, lambda densities: derivatives(densities, memory))


def _check_symmetry(job: Job) -> None:
    """The response to a coupling between two irreps breaks the symmetry, which the model cannot follow."""
    options = job.options
    for coupling in options.couplings if options.symmetric else ():
        spin = coupling.multiplicity or job.multiplicities[0]
        groups = [g for g in options.groups if (g.multiplicity or job.molecule.multiplicity) == spin]
        if len(groups) > 1 or not (options.irrep or (groups and groups[0].irrep)):
            raise InputError(
                "with symmetry, couplings need all states of their spin in one irrep; give 'irrep', "
                "or leave symmetry off"
            )


def _roots(coupling: Coupling, result: Result) -> tuple[int, int]:
    """The places of its two states among all, from 0."""
    spins = result.orbitals.properties["state_multiplicities"]
    own = [root for root, spin in enumerate(spins) if coupling.multiplicity in (None, spin)]
    return own[coupling.states[0] - 1], own[coupling.states[1] - 1]


def _overlap_term(model: Any, end: Evaluation, bra: int, ket: int) -> Densities:
    """Σ γ_tu ⟨t|∂u⟩ of a coupling: the basis functions move with their atoms."""
    states = model.wavefunction(end)
    active = end.point[:, states.partition.slices[1]]
    density = active @ model.solver.one_particle_density(states.hamiltonian, states.state, bra, ket) @ active.T
    return Densities(
        orbitals=active[:, :0], one_particle=np.zeros((0, 0)), overlap=(density.T - density) / 2, nuclear=0.0
    )


def _degeneracy_notes(result: Result, root: int) -> list[str]:
    energies, spins = result.state_energies, result.orbitals.properties["state_multiplicities"]
    partners = [
        k + 1
        for k, e in enumerate(energies)
        if k != root and spins[k] == spins[root] and abs(e - energies[root]) < DEGENERATE
    ]
    if not partners:
        return []
    return [
        f"state {root + 1} is degenerate with state {partners[0]}, so its gradient is that of an "
        "arbitrary mixture"
    ]
