"""A short, rough search as part of the default guess, for the jobs on which no single guess is reliable."""

from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from flagcore.base.elements import valence_shell
from flagcore.base.linalg import Array
from flagcore.guesses.auto import Auto
from flagcore.guesses.avas import Avas
from flagcore.guesses.baseline import Baseline, baseline_of, set_baseline
from flagcore.guesses.helpers import helper_plan, lowest_of, relax
from flagcore.guesses.metal_shell import Dropped, relaxed_shell
from flagcore.guesses.spin_coupled import coupled_start
from flagcore.host.fitted import ROUGH, with_precision
from flagcore.host.solvated import select_integrals
from flagcore.optimise.log import Log
from flagcore.protocols.integrals import Integrals
from flagcore.protocols.model import EnergyModel
from flagcore.protocols.probing import supports
from flagcore.protocols.recipes import GuessContext
from flagcore.protocols.registry import registry
from flagcore.setup.high_spin import high_spin_setup
from flagcore.setup.prepared import IntegralSetup
from flagcore.setup.progress import guess_progress
from flagcore.solve.search.minima import EndPoint
from flagcore.solve.search.multistart import Effort, Runner, all_guesses, multistart

_BUDGET, _SMALL = 900, 80
"""Evaluations for a metal compound of up to this many orbitals. Beyond, they fall with the third power."""
_LEAST_BUDGET = 100
_SYMMETRIC_BUDGET = 300
_WINDOW = 0.005
_TIE = 1e-4


class _HartreeFockModel(Protocol):
    """A model without a CI or a functional, whose cost is all in its integrals."""

    def with_integrals(self, integrals: Integrals) -> EnergyModel: ...


def default_start(setup: IntegralSetup, announce: Callable[[str], None] = lambda _: None) -> Array:
    """The orbitals of the job's guess; for `auto`, the lowest that a search from there finds, if one is due."""
    coupled = setup.job.options.spin_coupling and setup.context.partition.shells
    if coupled and setup.job.options.guess["name"] == "auto" and not setup.job.orbitals:
        # The search is for the best high-spin state, which fixes the open orbitals.
        return setup.symmetrise(
            coupled_start(setup.context, default_start(high_spin_setup(setup), announce), given=False)
        )
    context, options = replace(setup.context, progress=guess_progress(announce)), setup.job.options
    guess, baseline = _guess(replace(setup, context=context))
    context.cache.clear()
    set_baseline(context, baseline)
    own_choice = options.guess["name"] == "auto" and not (setup.job.orbitals or options.active_orbitals)
    if not (own_choice and context.partition.dimension and (effort := _effort(setup))):
        return guess
    model, manifold = setup.plan.cheapest.model, setup.plan.cheapest.manifold if setup.occupations else "flag"
    if supports(model, _HartreeFockModel):
        context = _on_fitted_integrals(context) if effort.hops else context
        model = model.with_integrals(with_precision(context.integrals, ROUGH))
    first = EndPoint.at(model, relax(context, model, guess, ROUGH, perturb=True, manifold=manifold))
    # Another seed leaves the goal `lowest` with starts of its own.
    keywords = {**setup.job.keywords, "seed": options.seed + 2**32, "search": {"window": _WINDOW, "width": 1}}
    rough = replace(
        setup, job=replace(setup.job, keywords=keywords), plan=helper_plan(context, model, ROUGH, manifold)
    )
    runner = Runner(log=Log([lambda event: context.progress(str(event))]))
    report = multistart(rough, [first], effort, runner)
    context.tally.update(
        sum((start.guess_evaluations for start in runner.finished.values()), report.evaluations)
    )
    others = sorted([*report.minima, *report.unfinished], key=lambda end: end.energy)
    best = lowest_of([first, *others], _TIE)
    if baseline and best is not first and not setup.selection:
        set_baseline(context, Baseline(best.orbitals.coefficients, remarks=baseline.remarks))
    return best.orbitals.coefficients


def _guess(setup: IntegralSetup) -> tuple[Array, Baseline | None]:
    """The orbitals of the job's guess, and for an active space what the result is to be judged against."""
    context, options = setup.context, setup.job.options
    if not options.active_space:
        return setup.start(), None
    told = baseline_of(context)
    plain = told.orbitals if told and told.is_start else replace(setup, occupations=None).start()
    guess, baseline = setup.symmetrise(plain), baseline_of(context)
    if told:
        return guess, told
    # An irrep may need other orbitals than those that were given, which is a change to report.
    if options.active_orbitals or options.guess["name"] == "file" or setup.job.orbitals:
        return guess, Baseline(plain) if setup.occupations else None
    if baseline:
        baseline = replace(baseline, orbitals=setup.symmetrise(baseline.orbitals))
    if dropped := _dropped_shell(context):
        baseline = replace(
            baseline or Baseline(guess), remarks=(f"{dropped}. The guess built on Hartree-Fock",)
        )
    return guess, baseline


def _dropped_shell(context: GuessContext) -> Dropped | None:
    """The guess has tried the shell already, so this costs nothing."""
    options, guess = context.job.options, registry().create("guess", context.job.options.guess)
    if not isinstance(guess, Auto | Avas):
        return None
    found = relaxed_shell(context, guess.named if isinstance(guess, Avas) else (), options.active_space)
    return found if isinstance(found, Dropped) and not found.by_design else None


def _on_fitted_integrals(context: GuessContext) -> GuessContext:
    """Over hundreds of evaluations, fitting pays even in a basis that is too small for it otherwise.

    Not with the default adapter, whose exact integrals are as fast there.
    """
    choice, default = context.job.options.integrals, registry().is_default("adapter", context.job.options)
    if default or context.label == "fitted" or choice["name"] != "accelerated":
        return context
    integrals = select_integrals(
        registry().create("integrals", {**choice, "min_functions": 0}), context.host, context.memory
    )
    return replace(context, integrals=integrals.stand_in, label="fitted") if integrals.stand_in else context


def _effort(setup: IntegralSetup) -> Effort | None:
    options, model, size = setup.job.options, setup.plan.cheapest.model, setup.plan.cheapest.partition.size
    metal = any(valence_shell(symbol)[1] in "df" for symbol in setup.job.molecule.symbols)
    if options.active_space:
        # UNO describes the ground state. Random hops would trade its active space for any lower one.
        totally_symmetric = setup.occupations and setup.occupations.sectors.state == 0
        ground_state = totally_symmetric and setup.job.molecule.multiplicity == len(options.weights) == 1
        if not options.names_irreps or (ground_state and not metal):
            return None
        return Effort(all_guesses(setup)[1:], _SYMMETRIC_BUDGET, 10, ROUGH, hops=False)
    if metal and model.partition.active and supports(model, _HartreeFockModel):
        budget = max(_BUDGET * min(_SMALL / size, 1.0) ** 3, _SYMMETRIC_BUDGET if setup.occupations else 0)
        return Effort((), budget, 20, ROUGH) if budget >= _LEAST_BUDGET else None
    # Orbital energies alone often choose the wrong occupations of the irreps.
    return Effort((), _SYMMETRIC_BUDGET, 4, ROUGH, hops=False) if setup.occupations else None
