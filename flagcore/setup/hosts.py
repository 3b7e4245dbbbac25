"""From a job to its `Setup`.

No two-electron integral is computed before the guess, except to choose the size of an active space.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Protocol

from flagcore.base.errors import InputError
from flagcore.base.limits import memory_for_integrals
from flagcore.base.linalg import orthonormal_basis
from flagcore.base.resources import job_memory
from flagcore.geometry.virtual_free import VirtualFree
from flagcore.host.fallback import fallback_host
from flagcore.host.opening import close_host
from flagcore.host.solvated import reaction_field, select_integrals
from flagcore.job.job import Job
from flagcore.job.molecule import Molecule
from flagcore.job.option_values import as_table
from flagcore.models.method_names import method_options, named_method
from flagcore.optimise.log import Observer
from flagcore.optimise.plan import make_plan
from flagcore.protocols.abilities import (
    MethodMemory,
    SizedHost,
    SolvatedModel,
)
from flagcore.protocols.host import AtomicHost, GaussianAdapter, GaussianHost, Host, ModelHost
from flagcore.protocols.probing import supports
from flagcore.protocols.recipes import GuessContext
from flagcore.protocols.registry import registry
from flagcore.protocols.requirements import Requires
from flagcore.setup import automatic_size
from flagcore.setup.corrections import correction_choice, planned_correction
from flagcore.setup.derivative_sources import (
    check_coupled_irreps,
    needs_derivatives,
)
from flagcore.setup.imposed_symmetry import allowed_occupations, with_sectors
from flagcore.setup.prepared import IntegralSetup, Setup
from flagcore.setup.requirements import Parts, check_requirements

_HOST_SIDE = ("adapter", "integrals", "guess", "active_space_solver")
_SOLVENT = SimpleNamespace(requires=Requires(needs=(SolvatedModel,)))


class SetupObserver(Protocol):
    """An observer that may still refuse a job, as the command line does for a format that it cannot write."""

    def prepared(self, setup: Setup) -> None: ...


def set_up(job: Job, observers: Sequence[Observer] = ()) -> Setup:
    """Open the job in its host, and create and check all its plugins. `observers` see a size being chosen."""
    plugins, options = registry(), job.options
    choices: dict[str, Any] = {kind: plugins.resolve(kind, getattr(options, kind)) for kind in _HOST_SIDE}
    choices["properties"] = tuple(plugins.resolve("property", each) for each in options.properties)
    further: dict[str, Any] = {"method_options": method_options(job), "correction": correction_choice(job)}
    choices |= {key: choice for key, choice in further.items() if choice}
    chosen: list[tuple[str, Any]] = [
        (kind, choices[kind]) for kind in ("adapter", "integrals", "guess", "correction") if kind in choices
    ]
    chosen += [("goal", as_table(options.goal)), *(("property", each) for each in choices["properties"])]
    made = {_label(kind, choice): plugins.create(kind, choice) for kind, choice in chosen}
    parts = Parts(job.method, made, {"adapter": made[_label("adapter", choices["adapter"])]})
    _check(job, choices, parts)
    host = _opened(job, parts.known["adapter"])
    try:
        job = job if job.molecule.multiplicity else _with_electrons(job, host)
        if supports(host, ModelHost):
            setup = _with_own_model(job, host, choices, parts)
        elif automatic_size.needs_size(job):
            setup = _with_chosen_size(job, host, choices, parts, observers)
        else:
            setup = _with_integrals(job, host, choices, parts)
        setup.plan.choices.update(choices)
        for observer in observers:
            if supports(observer, SetupObserver):
                observer.prepared(setup)
    except BaseException:
        close_host(host)
        raise
    return setup


def set_up_integrals(job: Job, purpose: str, observers: Sequence[Observer] = ()) -> IntegralSetup:
    """The same, for a `purpose` that a host with a model of its own cannot serve."""
    if isinstance(setup := set_up(job, observers), IntegralSetup):
        return setup
    setup.close()
    raise InputError(f"{purpose} needs an adapter with Integrals in a Gaussian basis (GaussianHost)")


def _label(kind: str, choice: Mapping[str, Any]) -> str:
    return f"the {kind} '{choice['name']}'"


def _check(job: Job, choices: Mapping[str, Any], parts: Parts) -> None:
    """With a correction that the method names, and an active space that is yet to be chosen."""
    size = job.options.active_space or (automatic_size.needs_size(job) and (2, 1)) or None
    update = {"correction": choices.get("correction"), "active_space": size}
    check_requirements(job.options.model_copy(update=update), job.driver, parts)


def _opened(job: Job, adapter: Any) -> Any:
    if not job.molecule.symbols and (supports(adapter, GaussianAdapter) or job.driver == "gradient"):
        raise InputError(
            "the job has no atoms, so it has no gradient, and needs an adapter with its own Hamiltonian"
        )
    # Guesses for another spin function begin with the high-spin state.
    try:
        return adapter.open(job.high_spin())
    except InputError as error:
        if job.options.spin_coupling and "multiplicity" in str(error):
            raise InputError(
                f"spin_coupling has more open orbitals than the core potential leaves electrons ({error})"
            ) from None
        raise


def _with_electrons(job: Job, host: Any) -> Job:
    """A job without atoms has the electrons of its host."""
    if supports(host, ModelHost):
        partition = host.model().partition
        alpha, beta = partition.occupied, partition.internal
    else:
        alpha, beta = host.electrons
    return replace(job, molecule=Molecule((), (), -alpha - beta, alpha - beta + 1, name=job.molecule.name))


def _with_own_model(job: Job, host: ModelHost, choices: Mapping[str, Any], parts: Parts) -> Setup:
    if automatic_size.needs_size(job):
        raise InputError("active_space 'auto' needs an adapter that supplies Integrals")
    model = host.model()
    parts = parts.with_model(host, model, job.options)
    _check(job, choices, parts)
    plan = make_plan(model, job.options)
    _check(job, choices, parts.of_plan(plan))
    setup = Setup(job, host, plan, parts)
    return replace(setup, derivatives=setup.derivative_source(job)) if needs_derivatives(job) else setup


def _with_chosen_size(
    job: Job, host: Host, choices: Mapping[str, Any], parts: Parts, observers: Sequence[Observer]
) -> IntegralSetup:
    trial_job = automatic_size.trial_job(job, job_memory(job.options.max_memory))
    trial = _with_integrals(trial_job, host, choices, parts, asked=job)
    chosen = automatic_size.chosen_size(job, trial.context, observers)
    with automatic_size.explained(chosen):
        setup = _with_integrals(
            job.with_active_space(chosen.electrons, chosen.orbitals), host, choices, parts, trial
        )
    context = replace(setup.context, tally=trial.context.tally, cache=trial.context.cache)
    return replace(setup, context=context, selection=automatic_size.selection_note(job, chosen))


def _with_integrals(
    job: Job,
    host: Host,
    choices: Mapping[str, Any],
    parts: Parts,
    trial: IntegralSetup | None = None,
    asked: Job | None = None,
) -> IntegralSetup:
    """The integrals of `trial` are used again if they leave room for the CI. A trial is for the job `asked`."""
    options, method, memory = job.options, named_method(job, host), job_memory(job.options.max_memory)
    parts = parts.with_plugins({f"the method '{job.method}'": method})
    _check(asked or job, choices, parts)
    functions = (supports(host, SizedHost) and host.functions) or len(host.integrals(0).overlap)
    reserved = method.memory(host.electrons, options) if supports(method, MethodMemory) else 0
    spare = memory_for_integrals(int(memory), functions, reserved)
    # The integrals of CASSCF are still held while a correction runs.
    spare -= (for_correction := spare // 2 if "correction" in choices else 0)
    if trial and reserved <= automatic_size.CI_SHARE * trial.context.memory:
        integrals, spare = trial.integrals, trial.context.memory
    else:
        integrals = select_integrals(parts.plugins[_label("integrals", choices["integrals"])], host, spare)
    overlap = integrals.reported.overlap
    basis = orthonormal_basis(overlap, options.overlap_threshold)
    model = method.model(integrals.reported, host.electrons, basis.shape[1], options)
    plan = replace(make_plan(model, options, "exact" if integrals.exact else "fitted"), overlap=overlap)
    parts = parts.with_model(host, model, options).of_plan(plan)
    if reaction_field(integrals.reported):  # a host may have a solvent that no option names
        parts = parts.with_plugins({"the host's solvent": _SOLVENT})
    _check(asked or job, choices, parts)
    if integrals.stand_in is not None:
        model = method.model(integrals.stand_in, host.electrons, basis.shape[1], options)
        plan = plan.with_surrogate(model, overlap)
    gaussians = registry().gaussian_adapter() if supports(host, GaussianHost) else None
    atoms = host if supports(host, AtomicHost) else fallback_host(job, host, gaussians)
    cheapest = integrals.stand_in or integrals.reported
    context = GuessContext(
        job, host, cheapest, basis, model, atoms, plan.cheapest.label, Counter(), spare, gaussians
    )
    correction = None
    if choice := choices.get("correction"):
        plugin = parts.plugins[_label("correction", choice)]
        correction = planned_correction(choice["name"], plugin, job, host, model, for_correction)
    properties = {each["name"]: parts.plugins[_label("property", each)] for each in choices["properties"]}
    setup = IntegralSetup(job, host, plan, parts, integrals, context, correction, properties)
    if needs_derivatives(job):
        check_coupled_irreps(job)
        setup = replace(setup, derivatives=setup.derivative_source(job))
    if plan.goal.searches and plan.reported.formalism == VirtualFree.formalism:
        raise InputError(
            "goal 'lowest' swaps occupied with virtual orbitals, which 'virtual-free' does not have"
        )
    if not options.symmetric:
        return setup
    occupations = allowed_occupations(context, setup.basis)
    return replace(setup, plan=with_sectors(plan, occupations.sectors), occupations=occupations)
