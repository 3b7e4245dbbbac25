"""Small optimisations inside a guess. Their evaluations count as work for the guess."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import wraps
from typing import Protocol, TypeVar, TypeVarTuple

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array, orthonormal_basis
from flagcore.host.fitted import ROUGH, with_precision
from flagcore.job.options import Options
from flagcore.models.methods import determinant_partition
from flagcore.models.rohf import RohfModel
from flagcore.optimise.driver import Budget, Run, begin, descend
from flagcore.optimise.log import Iteration, Log
from flagcore.optimise.perturbation import perturbed
from flagcore.optimise.plan import Plan, make_plan
from flagcore.optimise.saddles import leave_saddles
from flagcore.protocols.geometry import Manifold
from flagcore.protocols.host import AtomicHost
from flagcore.protocols.model import EnergyModel, Evaluation
from flagcore.protocols.recipes import GuessContext

_MAX_ITERATIONS = 300
_SINGLE_PRECISION = 2e-7
_STEPS_JUDGED, _LEAST_GAIN = 5, 1e-3


class _HasEnergy(Protocol):
    @property
    def energy(self) -> float: ...


End = TypeVar("End", bound=_HasEnergy)
Value = TypeVar("Value")
Arguments = TypeVarTuple("Arguments")


def cached(
    function: Callable[[GuessContext, *Arguments], Value],
) -> Callable[[GuessContext, *Arguments], Value]:
    """Keep the value in the context's cache. The arguments must name any active space that it depends on."""

    @wraps(function)
    def lookup(context: GuessContext, *arguments: *Arguments) -> Value:
        key = function, arguments
        if key not in context.cache:
            context.cache[key] = function(context, *arguments)
        value: Value = context.cache[key]
        return value

    return lookup


def lowest_of(ends: Sequence[End], tie: float = 1e-3) -> End:
    """The best of several rough optimisations: the first that is within `tie` Eh of the lowest."""
    lowest = min(end.energy for end in ends)
    return next(end for end in ends if end.energy <= lowest + tie)


def helper_plan(context: GuessContext, model: EnergyModel, tolerance: float, manifold: Manifold | str) -> Plan:
    """A plan with default options, whatever the job's are."""
    options = Options.model_validate({"gradient_tolerance": tolerance, "manifold": manifold})
    plan = make_plan(model, options, context.label, context.tally)
    if tolerance < ROUGH:
        return plan
    return replace(plan, reported=replace(plan.reported, relative_noise=_SINGLE_PRECISION))


def relax(
    context: GuessContext,
    model: EnergyModel,
    start: Array,
    tolerance: float,
    *,
    perturb: bool = False,
    stable: bool = False,
    manifold: Manifold | str = "flag",
) -> Evaluation:
    """Minimise a model from `start`, after a random step if `perturb`; if `stable`, leave its saddles too."""
    plan = helper_plan(context, model, tolerance, manifold)
    name = type(model).__name__.removeprefix("Responding").removeprefix("Frozen").removesuffix("Model").upper()

    def report(event: Iteration | str) -> None:
        if isinstance(event, Iteration):
            data = f"{event.energy:.6f} Eh, gradient {event.gradient_norm:.1e}"
            context.progress(f"{name} at {data}, after {event.evaluations} evaluations")

    run = Run(Budget(_MAX_ITERATIONS), Log([report]), np.random.default_rng(context.job.options.seed))
    start = perturbed(plan.reported, start, run.random) if perturb else start
    rough = tolerance >= ROUGH and not stable
    energies: list[float] = []

    def abandon(current: Evaluation) -> bool:
        energies.append(current.energy)
        return (rough and _within_error(current)) or _on_a_crease(energies, current)

    end = descend(
        plan.reported,
        plan.solver,
        begin(plan.reported, start, run),
        tolerance,
        run,
        abandon,
    )
    return (leave_saddles(plan.loosened(), end, run).iterate if stable else end).evaluation


def _within_error(evaluation: Evaluation) -> bool:
    """Whether less is left to gain than an inexact CI's error, which a guess should not pay to lower."""
    return evaluation.gradient_norm**2 < evaluation.energy_error


def _on_a_crease(energies: Sequence[float], current: Evaluation) -> bool:
    """Whether the steps gain far less than the gradient promises.

    Where roots of unequal weight cross, the energy has a crease, along which the gradient never falls.
    """
    gain = energies[-_STEPS_JUDGED - 1] - energies[-1] if len(energies) > _STEPS_JUDGED else np.inf
    return current.gradient_norm > ROUGH and gain < _LEAST_GAIN * current.gradient_norm**2


def determinant(context: GuessContext, tolerance: float) -> RohfModel:
    """The RHF or high-spin ROHF model of the job's molecule, good for a gradient of `tolerance`."""
    partition = determinant_partition(context.host.electrons, context.partition.size)
    return RohfModel(with_precision(context.integrals, tolerance), partition)


def atomic_host(context: GuessContext, guess: str) -> AtomicHost:
    if context.atoms is None:
        raise InputError(f"the guess '{guess}' needs an adapter that knows free atoms (AtomicHost)")
    return context.atoms


@cached
def labelled_orbitals(context: GuessContext, labels: tuple[str, ...]) -> Array:
    """An orthonormal basis for the free atoms' orbitals that match `labels`."""
    targets = atomic_host(context, "avas").atomic_orbitals(labels)
    return targets @ orthonormal_basis(targets.T @ context.integrals.overlap @ targets)
