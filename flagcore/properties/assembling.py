"""From where a run ended to its `Result`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from flagcore.guesses.baseline import Baseline, baseline_of
from flagcore.guesses.whole_shells import point_group, splits_a_shell
from flagcore.job.option_values import Instance, as_table
from flagcore.job.state_names import state_number
from flagcore.models.canonical import describe
from flagcore.optimise.driver import Run, Stop
from flagcore.optimise.plan import Plan
from flagcore.optimise.verdict import Outcome
from flagcore.properties.standard import with_standard_properties
from flagcore.protocols.hooks import KINDS
from flagcore.protocols.model import Orbitals
from flagcore.protocols.probing import supports
from flagcore.protocols.registry import registry
from flagcore.protocols.states import StateModel
from flagcore.results.comparison import principal_angles
from flagcore.results.result import Result
from flagcore.results.symmetry import broke_symmetry
from flagcore.setup.imposed_symmetry import symmetry_notes, symmetry_report
from flagcore.setup.prepared import IntegralSetup, Setup
from flagcore.solve.calculation import Calculation


def symmetry_remarks(setup: Setup, outcome: Outcome) -> list[str]:
    notes = []
    if outcome.saddle and setup.basis:
        before, after = (
            describe(setup.plan.reported.model, end) for end in (outcome.saddle, outcome.evaluation)
        )
        if broke_symmetry(setup.gaussians, setup.job, setup.basis, before, after):
            notes.append(
                f"leaving a saddle near {outcome.saddle.energy:.6f} Eh broke the molecule's symmetry; "
                'goal = "stationary" stops at the first converged point'
            )
    if (
        isinstance(setup, IntegralSetup)
        and setup.selection
        and (group := point_group(setup.context))
        and splits_a_shell(group, outcome.evaluation.point[:, setup.context.partition.slices[1]])
    ):
        notes.append(
            "the final active space holds only a part of a degenerate shell; "
            "name the shell with AVAS labels, set keep_active_space = true, or average over degenerate states"
        )
    if isinstance(setup, IntegralSetup) and setup.occupations:
        notes += symmetry_notes(setup.plan, setup.occupations.sectors, outcome.evaluation, outcome.passed)
    return notes


def best_so_far(calculation: Calculation) -> Result | None:
    """The result of a run that was stopped, if it had any orbitals."""
    setup, run, best = calculation.setup, calculation.run, calculation.best.candidate
    if best is None:
        return None
    if best.model != setup.plan.reported.label:
        run.log.notes.append(f"the energy is that of the {best.model} model, on which the run stood")
    result = _result(setup.plan, run, best.energy, best.gradient_norm, best.orbitals(), Stop.INTERRUPTED)
    result = replace(result, energy_error=best.errors[0], gradient_error=best.errors[1])
    return with_standard_properties(with_job(result, calculation), setup, None)


def reached(plan: Plan, outcome: Outcome, run: Run) -> Result:
    end = outcome.evaluation
    result = _result(plan, run, end.energy, end.gradient_norm, describe(plan.reported.model, end), outcome.stop)
    return replace(
        result,
        point=end.point,
        stable=outcome.stable,
        lowest_curvature=outcome.curvature,
        kept_saddle=outcome.refused is not None,
        index=0 if outcome.stable else outcome.index,
        fault=outcome.fault or _missed(plan, outcome),
        energy_error=end.energy_error,
        gradient_error=end.gradient_error,
        orbitals_only=outcome.orbitals_only,
        notes=(*result.notes, *_precision_notes(plan, outcome)),
    )


def _missed(plan: Plan, outcome: Outcome) -> str | None:
    """`Result.failure` knows flagcore's own goals for a minimum, and no plugin's."""
    own = plan.options.goal in ("minimum", "lowest") or not (plan.seeks_minimum and plan.options.max_iterations)
    if own or outcome.stop is not Stop.CONVERGED or outcome.passed or outcome.refused is not None:
        return None
    return "converged, but not on a point that the Hessian shows to be a minimum"


def _precision_notes(plan: Plan, outcome: Outcome) -> list[str]:
    end, tolerance = outcome.evaluation, plan.options.gradient_tolerance
    if outcome.stop is not Stop.CONVERGED or end.gradient_norm < tolerance:
        return []
    return [
        "converged only as far as the stated precision allows: the gradient norm of "
        f"{end.gradient_norm:.1e} is "
        f"above the tolerance of {tolerance:.1e}, and its error is about {end.gradient_error:.1e}"
    ]


def _result(
    plan: Plan, run: Run, energy: float, gradient_norm: float, orbitals: Orbitals, stop: Stop
) -> Result:
    nothing, options = {"exact": 0, "fitted": 0}, plan.options.model_copy(update=plan.choices)
    if isinstance(options.root, str):
        spins = orbitals.properties.get("state_multiplicities")
        options = options.model_copy(update={"root": state_number(options.root, spins) if spins else 1})
    return Result(
        energy=energy,
        gradient_norm=gradient_norm,
        stop=stop,
        stable=None,
        lowest_curvature=None,
        partition=plan.reported.model.partition,
        point=orbitals.coefficients,
        orbitals=orbitals,
        iterations=run.budget.used,
        history=tuple(run.log.history),
        evaluations={**nothing, **plan.reported.tally},
        guess_evaluations=nothing,
        options=options.model_dump(mode="json"),
        plugins=_sources(_chosen(plan)),
        notes=tuple(run.log.notes),
    )


def _chosen(plan: Plan) -> list[tuple[str, Any]]:
    """Each plugin that the run used, by its kind."""
    choices = {"goal": as_table(plan.options.goal), **plan.choices}
    if not supports(plan.reported.model, StateModel):
        choices.pop("active_space_solver", None)
    properties = [("property", each) for each in choices.get("properties", ())]
    return [(kind, choices[kind]) for kind in KINDS if kind in choices] + properties


def _sources(chosen: Sequence[tuple[str, Any]]) -> tuple[dict[str, Any], ...]:
    """An object that was handed over from Python has no package."""
    rows = []
    for kind, choice in chosen:
        origin = None if isinstance(choice, Instance) else registry().find(kind, choice["name"]).origin
        package, version = (origin.package or None, origin.version or None) if origin else (None, None)
        rows.append({"kind": kind, "name": choice["name"], "package": package, "version": version})
    return tuple(rows)


def with_job(result: Result, calculation: Calculation) -> Result:
    """The result with what the job and its guess add."""
    setup, job, angles, symmetry = calculation.setup, calculation.setup.job, None, None
    if isinstance(setup, IntegralSetup):
        if job.options.active_space and calculation.guess is not None:
            active, start = (
                result.partition.slices[1],
                baseline_of(setup.context) or Baseline(calculation.guess),
            )
            overlaps = start.orbitals[:, active].T @ setup.overlap @ result.point[:, active]
            angles = tuple(principal_angles(overlaps).tolist())
        symmetry = symmetry_report(setup.occupations, result.orbitals) if setup.occupations else None
    guesses = sum((start.guess_evaluations for start in calculation.starts.values()), setup.guess_tally)
    # Keeping the degeneracy of an average, but not its orbitals, has no value but the default.
    keeps = job.options.keeps_orbitals or (
        None if job.options.keeps_degeneracy and len(job.options.weights) > 1 else False
    )
    return replace(
        result,
        options={**result.options, "keep_active_space": keeps},
        guess_evaluations={**result.guess_evaluations, **guesses},
        plugins=_sources([("method", {"name": job.method})] * bool(registry().offering("method", job.method)))
        + result.plugins,
        molecule=job.molecule,
        basis=setup.basis,
        driver=job.driver,
        symmetry=symmetry,
        active_space_angles=angles,
    )
