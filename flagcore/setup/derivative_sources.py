"""Who supplies a job's nuclear derivatives."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, Protocol

import numpy as np

from flagcore.base.errors import CalculationError, InputError
from flagcore.base.linalg import Array
from flagcore.host.fallback import FallbackHost
from flagcore.job.job import Job
from flagcore.models.canonical import describe
from flagcore.models.stationary import stationary_model
from flagcore.optimise.plan import Plan
from flagcore.protocols.abilities import FunctionalModel
from flagcore.protocols.host import DerivativeHost, GradientHost
from flagcore.protocols.integrals import Densities, Integrals
from flagcore.protocols.model import Evaluation, Orbitals
from flagcore.protocols.probing import implements, supports
from flagcore.protocols.recipes import IntegralSet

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

    def gradient(self, job: Job, plan: Plan, end: Evaluation, orbitals: Orbitals) -> Array:
        model = plan.reported.model
        functional = model.functional if supports(model, FunctionalModel) else None
        if fault := self._unknown(job, plan, end):
            raise CalculationError(fault)
        return self.host.nuclear_gradient(model.partition, orbitals, functional)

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
) -> HostGradient | Contraction:
    """For a job that needs derivatives. If they cannot be had, it is refused."""
    options, adapter = job.options, job.options.adapter["name"]
    of_roots = bool(options.couplings or (options.root and len(options.weights) > 1))
    what = (
        "couplings" if options.couplings else "the gradient of a root" if of_roots else "the driver 'gradient'"
    )
    if of_roots and options.manifold["name"] not in ("auto", "flag", "grassmann"):
        raise InputError(f"for {what}, the manifold must be 'flag', not '{options.manifold['name']}'")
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


def check_coupled_irreps(job: Job) -> None:
    """The response to a coupling between two irreps breaks the symmetry, which the model cannot follow."""
    options = job.options
    for coupling in options.couplings if options.symmetric else ():
        spin = job.multiplicities[coupling.numbers(job.multiplicities)[0] - 1]
        groups = [g for g in options.groups if (g.multiplicity or job.molecule.multiplicity) == spin]
        if len(groups) > 1 or not (options.irrep or (groups and groups[0].irrep)):
            raise InputError(
                "with symmetry, couplings need all states of their spin in one irrep; give 'irrep', "
                "or leave symmetry off"
            )
