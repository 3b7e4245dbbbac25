"""From a job to its host, models and starting point. No two-electron integral is computed before the guess."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from flagcore.errors import InputError
from flagcore.guesses.auto import with_active
from flagcore.guesses.context import GuessContext
from flagcore.job import Job
from flagcore.linalg import Array, orthonormal_basis, orthonormalised
from flagcore.optimise.plan import Plan, make_plan
from flagcore.plugins.registry import registry
from flagcore.protocols.host import GaussianBasis, GaussianHost, Host, ModelHost
from flagcore.resources import available_memory

_MEMORY_SHARE = 0.8
_HOST_SIDE = ("adapter", "integrals", "guess", "active_space_solver")


@dataclass(frozen=True)
class Setup:
    """`context` is None for a host with a model of its own."""

    job: Job
    host: Host | ModelHost
    plan: Plan
    context: GuessContext | None

    @cached_property
    def basis(self) -> GaussianBasis | None:
        return self.host.gaussian_basis() if isinstance(self.host, GaussianHost) else None

    def start(self, guess: Any = None) -> Array:
        """The orbitals of `guess`, or of the job's own."""
        if self.context is None:
            assert isinstance(self.host, ModelHost)
            return self.host.start()
        options = self.job.options
        orbitals = registry().create("guess", guess or options.guess).orbitals(self.context)
        if options.active_orbitals and guess is None:
            orbitals = with_active(orbitals, options.active_orbitals, self.context.partition)
        return orthonormalised(orbitals, self.context.integrals.overlap)


def set_up(job: Job) -> Setup:
    plugins, options = registry(), job.options
    choices = {kind: plugins.resolve(kind, getattr(options, kind)) for kind in _HOST_SIDE}
    host = plugins.create("adapter", options.adapter).open(job)
    if isinstance(host, ModelHost):
        if options.guess["name"] != "auto" or options.integrals["name"] == "fitted" or options.active_orbitals:
            raise InputError(
                f"the adapter '{options.adapter['name']}' has a model and a start of its own; choosing "
                "a guess, active orbitals or fitted integrals needs an adapter that supplies Integrals"
            )
        plan = make_plan(host.model(), options)
        plan.choices.update(choices)
        return Setup(job, host, plan, None)
    method = plugins.create("method", job.method)
    memory = options.max_memory * 1e6 if options.max_memory else _MEMORY_SHARE * available_memory()
    integrals = plugins.create("integrals", options.integrals).select(host, int(memory))
    overlap = integrals.reported.overlap
    basis = orthonormal_basis(overlap)
    model = method.model(integrals.reported, host.electrons, basis.shape[1], options)
    plan = make_plan(model, options, "exact" if integrals.exact else "fitted")
    plan.choices.update(choices)
    if integrals.stand_in is not None:
        plan = plan.with_stand_in(
            method.model(integrals.stand_in, host.electrons, basis.shape[1], options), overlap
        )
    cheapest = integrals.stand_in or integrals.reported
    return Setup(
        job, host, plan, GuessContext(job, host, cheapest, basis, model.partition, plan.cheapest.label)
    )
