"""From a job to its host, models and starting point.

No two-electron integral is computed before the guess, except to choose the size of an active space.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.limits import memory_for_integrals
from flagcore.base.linalg import Array, orthonormal_basis, orthonormalised
from flagcore.base.resources import job_memory
from flagcore.geometry.virtual_free import VirtualFree
from flagcore.guesses.auto import with_active
from flagcore.guesses.spin_coupled import coupled_start
from flagcore.host.fallback import FallbackHost
from flagcore.host.opening import close_host
from flagcore.host.solvated import reaction_field, select_integrals
from flagcore.job.basis import GaussianBasis
from flagcore.job.job import Job
from flagcore.job.notes import job_notes
from flagcore.models.method_names import method_options, named_method
from flagcore.models.symmetry.occupations import AllowedOccupations
from flagcore.optimise.log import Observer
from flagcore.optimise.plan import Plan, make_plan
from flagcore.properties.corrections import PlannedCorrection, correction_memory, planned_correction
from flagcore.properties.derivatives import Contraction, HostGradient, derivative_source, needs_derivatives
from flagcore.protocols.abilities import (
    CheckedGuess,
    HamiltonianAdapter,
    MethodMemory,
    NotingHost,
    SizedHost,
    SolvatedModel,
)
from flagcore.protocols.host import AtomicHost, DerivativeHost, GaussianAdapter, GaussianHost, Host, ModelHost
from flagcore.protocols.probing import implements, supports
from flagcore.protocols.recipes import GuessContext, IntegralSet
from flagcore.protocols.registry import registry
from flagcore.protocols.states import StateModel
from flagcore.setup import automatic_size
from flagcore.setup.contraction import contraction_notes
from flagcore.setup.imposed_symmetry import allowed_occupations, with_sectors

_HOST_SIDE = ("adapter", "integrals", "guess", "active_space_solver")


@dataclass(frozen=True)
class Setup:
    """A job that is ready to run, here on a host with a model of its own. Leaving `with` closes the host.

    If the size of the active space was chosen, `job` has it, and `selection` says why.
    """

    job: Job
    host: Any
    plan: Plan
    derivatives: HostGradient | Contraction | None
    selection: str | None = field(default=None, kw_only=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        close_host(self.host)

    @cached_property
    def basis(self) -> GaussianBasis | None:
        return self.host.gaussian_basis() if supports(self.host, GaussianHost) else None

    @cached_property
    def gaussians(self) -> GaussianAdapter:
        return registry().gaussian_adapter()

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """What the host says of the job, and the doubts that need no two-electron integral."""
        notes = self.host.notes if supports(self.host, NotingHost) else ()
        shared = registry().shared_names({**self.plan.choices, "method": {"name": self.job.method}})
        return (*notes, *shared, *self._caveats(), *filter(None, [self.selection]))

    @property
    def guess_tally(self) -> Counter[str]:
        return Counter()

    def start(self) -> Array:
        """The orbitals to start from."""
        orbitals: Array = self.host.start()
        return orbitals

    def _caveats(self) -> list[str]:
        # A job that names no basis leaves that to its host, and the Hamiltonian too, which may be relativistic.
        notes = contraction_notes(self.job, self.basis) if self.basis and self.job.basis else []
        notes += job_notes(self.job)
        if self.job.options.solvent and self.job.options.point_charges:
            notes.append("the point charges do not polarise the solvent, so it does not screen them")
        return notes


@dataclass(frozen=True)
class IntegralSetup(Setup):
    """On a host that supplies `integrals`. With symmetry, `occupations` are those allowed to the irreps."""

    integrals: IntegralSet
    context: GuessContext
    correction: PlannedCorrection | None
    occupations: AllowedOccupations | None = None

    @property
    def overlap(self) -> Array:
        return self.context.integrals.overlap

    @property
    def guess_tally(self) -> Counter[str]:
        return self.context.tally

    def start(self, guess: Any = None) -> Array:
        """The orbitals of `guess`, or of the job's own."""
        options = self.job.options
        orbitals = registry().create("guess", guess or options.guess).orbitals(self.context)
        if options.active_orbitals and guess is None:
            orbitals = with_active(orbitals, options.active_orbitals, self.context.partition)
        orbitals = orthonormalised(orbitals, self.overlap)
        if self.context.partition.shells:
            given = guess is None and (
                options.guess["name"] == "file" or (options.guess["name"] == "auto" and self.job.orbitals)
            )
            orbitals = coupled_start(self.context, orbitals, bool(given))
        return self.symmetrise(orbitals)

    def symmetrise(self, orbitals: Array) -> Array:
        """The nearest orbitals that have the job's symmetry."""
        return self.occupations.symmetrise(orbitals) if self.occupations else orbitals

    def _caveats(self) -> list[str]:
        guess = registry().create("guess", self.job.options.guess)
        notes = super()._caveats()
        functions, kept = self.context.basis.shape
        if kept < functions:
            least = np.linalg.eigvalsh(self.overlap)[0]
            notes.append(
                f"{functions - kept} of {functions} basis functions were dropped as linearly dependent, which "
                f"raises the energy: the overlap has eigenvalues down to {least:.0e}, "
                f"and overlap_threshold is {self.job.options.overlap_threshold:g}"
            )
        return notes + (guess.caveats(self.context) if supports(guess, CheckedGuess) else [])


def set_up(job: Job, observers: Sequence[Observer] = ()) -> Setup:
    """Open the job in its host, and create and check all its plugins. `observers` see a size being chosen."""
    plugins = registry()
    choices = {kind: plugins.resolve(kind, getattr(job.options, kind)) for kind in _HOST_SIDE}
    if own := method_options(job):
        choices["method_options"] = own
    adapter = plugins.create("adapter", job.options.adapter)
    _check_hamiltonian(job, adapter)
    # Guesses for another spin function begin with the high-spin state.
    try:
        host = adapter.open(job.high_spin())
    except InputError as error:
        if job.options.spin_coupling and "multiplicity" in str(error):
            raise InputError(
                f"spin_coupling has more open orbitals than the core potential leaves electrons ({error})"
            ) from None
        raise
    try:
        if automatic_size.needs_size(job):
            setup: Setup = _with_chosen_size(job, host, observers)
        else:
            setup = _with_own_model(job, host) if supports(host, ModelHost) else _with_integrals(job, host)
    except BaseException:
        close_host(host)
        raise
    setup.plan.choices.update(choices)
    return setup


def set_up_integrals(job: Job, purpose: str) -> IntegralSetup:
    """The same, for a `purpose` that a host with a model of its own cannot serve."""
    if isinstance(setup := set_up(job), IntegralSetup):
        return setup
    setup.close()
    raise InputError(f"{purpose} needs an adapter with Integrals in a Gaussian basis (GaussianHost)")


def _check_hamiltonian(job: Job, adapter: object) -> None:
    """An adapter that does not know an option would give the energy without it."""
    known = adapter.hamiltonian_options if supports(adapter, HamiltonianAdapter) else ()
    for key in ("relativity", "point_charges", "solvent"):
        if getattr(job.options, key) and key not in known:
            raise InputError(
                f"the adapter '{job.options.adapter['name']}' does not have '{key}'; the adapter 'pyscf' does"
            )


def _with_own_model(job: Job, host: ModelHost) -> Setup:
    options = job.options
    if options.guess["name"] != "auto" or options.integrals["name"] == "fitted" or options.active_orbitals:
        raise InputError(
            f"the adapter '{options.adapter['name']}' has a model and a start of its own; choosing "
            "a guess, active orbitals or fitted integrals needs an adapter that supplies Integrals"
        )
    if options.symmetric or len(options.weights) > 1 or options.goal == "lowest":
        raise InputError("symmetry, states and goal 'lowest' need an adapter that supplies Integrals")
    for key in ("spin_coupling", "method_options"):
        if getattr(options, key):
            raise InputError(f"{key} needs an adapter that supplies Integrals")
    if options.groups or options.correction or job.method in registry().names("correction"):
        raise InputError("groups of states and corrections need an adapter that supplies Integrals")
    plan = make_plan(host.model(), options)
    return Setup(job, host, plan, derivative_source(job, host, plan.reported.model, None, None))


def _with_chosen_size(job: Job, host: Any, observers: Sequence[Observer]) -> IntegralSetup:
    if supports(host, ModelHost):
        raise InputError("active_space 'auto' needs an adapter that supplies Integrals")
    trial = _with_integrals(automatic_size.trial_job(job, job_memory(job.options.max_memory)), host)
    chosen = automatic_size.chosen_size(job, trial.context, observers)
    with automatic_size.explained(chosen):
        setup = _with_integrals(job.with_active_space(chosen.electrons, chosen.orbitals), host, trial)
    context = replace(setup.context, tally=trial.context.tally, cache=trial.context.cache)
    return replace(setup, context=context, selection=automatic_size.selection_note(job, chosen))


def _with_integrals(job: Job, host: Host, trial: IntegralSetup | None = None) -> IntegralSetup:
    """The integrals of `trial` are used again if they leave room for the CI."""
    options, method, memory = job.options, named_method(job, host), job_memory(job.options.max_memory)
    functions = (supports(host, SizedHost) and host.functions) or len(host.integrals(0).overlap)
    reserved = method.memory(host.electrons, options) if supports(method, MethodMemory) else 0
    spare = memory_for_integrals(int(memory), functions, reserved)
    spare -= (for_correction := correction_memory(job, spare))
    if trial and reserved <= automatic_size.CI_SHARE * trial.context.memory:
        integrals, spare = trial.integrals, trial.context.memory
    else:
        integrals = select_integrals(registry().create("integrals", options.integrals), host, spare)
    overlap = integrals.reported.overlap
    basis = orthonormal_basis(overlap, options.overlap_threshold)
    model = method.model(integrals.reported, host.electrons, basis.shape[1], options)
    if (options.groups or options.couplings or (options.root or 1) > 1) and not supports(model, StateModel):
        raise InputError(f"the method '{job.method}' has no groups of states, root or couplings")
    if reaction_field(integrals.reported) and not (supports(model, SolvatedModel) and model.takes_solvent):
        raise InputError(f"the method '{job.method}' does not have 'solvent'")
    plan = replace(make_plan(model, options, "exact" if integrals.exact else "fitted"), overlap=overlap)
    if integrals.stand_in is not None:
        model = method.model(integrals.stand_in, host.electrons, basis.shape[1], options)
        plan = plan.with_surrogate(model, overlap)
    gaussians = registry().gaussian_adapter() if supports(host, GaussianHost) else None
    fallback, cheapest = _fallback(job, host, gaussians), integrals.stand_in or integrals.reported
    atoms = host if supports(host, AtomicHost) else fallback
    context = GuessContext(
        job, host, cheapest, basis, model, atoms, plan.cheapest.label, Counter(), spare, gaussians
    )
    if correction := planned_correction(job, host, model, for_correction):
        plan.choices["correction"] = correction.choice
    derivatives = derivative_source(job, host, model, integrals, fallback, spare // 4)
    setup = IntegralSetup(job, host, plan, derivatives, integrals, context, correction)
    if options.goal == "lowest" and plan.reported.formalism == VirtualFree.formalism:
        raise InputError(
            "goal 'lowest' swaps occupied with virtual orbitals, which 'virtual-free' does not have"
        )
    if not options.symmetric:
        return setup
    occupations = allowed_occupations(context, setup.basis)
    return replace(setup, plan=with_sectors(plan, occupations.sectors), occupations=occupations)


def _fallback(job: Job, host: Host, gaussians: GaussianAdapter | None) -> FallbackHost | None:
    complete = supports(host, AtomicHost) and (not needs_derivatives(job) or implements(host, DerivativeHost))
    if complete or not supports(host, GaussianHost):
        return None
    basis = host.gaussian_basis()
    try:
        return FallbackHost(job, basis, gaussians)
    except InputError:
        if any(basis.core_electrons):
            return None
        raise  # the basis has no core functions, and nothing replaces them
