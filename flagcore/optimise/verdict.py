"""Whether the end of an optimisation is converged, and whether it is a minimum."""

from dataclasses import dataclass, replace

import numpy as np

from flagcore.job.option_values import as_table
from flagcore.optimise.curvature import CLEARLY_NEGATIVE, FLAT, Mode, negative_modes
from flagcore.optimise.driver import Stop
from flagcore.optimise.plan import TESTABLE, Plan
from flagcore.optimise.precision import COARSEST, within
from flagcore.optimise.saddles import Tested
from flagcore.protocols.model import Evaluation
from flagcore.protocols.problem import with_frozen_ci

_SAME_ROOTS = 1e-7
_FINEST_CI = 1e-10
_ZERO_MODE_SHIFT = 10.0
"""A gradient that is left moves the curvature of a zero mode by up to this many times its norm."""


@dataclass(frozen=True)
class Outcome:
    """Where a goal ended, on the reported model. `stable` is None where it is undecided.

    `saddle` and `refused` are those of `Tested`. `fault` says why the goal was missed, where `stop` and
    `stable` do not. `orbitals_only` says that the curvature was tested with the CI held fixed. `index` is
    the number of negative eigenvalues, for a goal that counts them.
    """

    evaluation: Evaluation
    stop: Stop
    stable: bool | None = None
    curvature: float | None = None
    saddle: Evaluation | None = None
    refused: Evaluation | None = None
    fault: str | None = None
    orbitals_only: bool = False
    index: int | None = None

    @property
    def passed(self) -> bool:
        """Whether the test for a minimum was made, and found nothing wrong."""
        return bool(self.stable or (self.orbitals_only and self.stable is None))


def ci_changed(plan: Plan, tested: Tested, end: Evaluation) -> bool:
    """Whether the final CI, in `end`, has a lower root than the optimisation had, or spoils its convergence."""
    before = tested.iterate.evaluation
    lower = end.energy < before.energy - _SAME_ROOTS - before.energy_error - end.energy_error
    return end is not before and (lower or not within(end, plan.options.gradient_tolerance))


def ci_solved(plan: Plan, end: Evaluation, residual: float) -> bool:
    """The residual of an inexact CI is no fault, since the result states it."""
    if end.energy_error:
        return bool(np.isfinite(residual + end.energy_error))
    return residual <= max(plan.options.gradient_tolerance, TESTABLE)


def verdict(plan: Plan, tested: Tested, end: Evaluation, residual: float, spent: bool) -> Outcome:
    """Judge `end`, the point of `tested` with its final CI, whose `residual` is given."""
    tolerance, mode = plan.options.gradient_tolerance, tested.mode
    converged, free = within(end, tolerance), len(end.gradient) > 0
    # The error of the gradient is of the order of the residual.
    unstated = converged and free and not end.energy_error and residual > max(tolerance, _FINEST_CI)
    if unstated or not ci_solved(plan, end, residual):
        said = f": its residual is {residual:.1e}" if np.isfinite(residual) else ""
        fault = f"the active_space_solver did not converge{said} (tolerance {tolerance:.1e})"
        return Outcome(end, Stop.STALLED, fault=fault)
    if converged and end.gradient_norm >= tolerance:
        if not tested.iterate.converged:  # it was cut short while the gradient still fell
            converged = False
        elif end.gradient_norm > COARSEST:
            fault = (
                f"too imprecise to converge: the gradient norm of {end.gradient_norm:.1e} is within its error"
            )
            return Outcome(end, Stop.STALLED, fault=fault)
    stop = Stop.MAX_ITERATIONS if tested.iterate.stop is Stop.MAX_ITERATIONS else Stop.STALLED
    outcome = Outcome(end, Stop.CONVERGED if converged else stop, saddle=tested.saddle)
    if not (converged and plan.goal.tests_curvature) or stop is Stop.MAX_ITERATIONS:
        return outcome
    frozen = with_frozen_ci(plan.reported, end) is not None
    if not plan.seeks_minimum:
        return _with_index(plan, outcome, frozen)
    if not free or (mode and np.isinf(mode.curvature)):  # no rotation can lower the energy
        return replace(outcome, orbitals_only=True) if frozen else replace(outcome, stable=True)
    if mode is None or ci_changed(plan, tested, end):
        return outcome
    if frozen:
        # The CI's response can only lower the curvature, so a saddle is certain and a minimum is not.
        saddle = mode.curvature < min(CLEARLY_NEGATIVE, -_ZERO_MODE_SHIFT * end.gradient_norm)
        outcome = replace(outcome, curvature=mode.curvature, refused=tested.refused)
        return replace(outcome, stable=False if saddle else None, orbitals_only=saddle or mode.settled)
    return replace(outcome, stable=_stable(mode, end, spent), curvature=mode.curvature, refused=tested.refused)


def _with_index(plan: Plan, outcome: Outcome, frozen: bool) -> Outcome:
    """The negative eigenvalues are counted on the reported model, and compared with those wanted."""
    goal, random = as_table(plan.options.goal)["name"], np.random.default_rng(plan.options.seed)
    modes = negative_modes(replace(plan, surrogate=None, loose=False), outcome.evaluation, random)
    outcome = replace(outcome, curvature=modes[0].curvature if modes else None, orbitals_only=frozen)
    if not all(mode.settled for mode in modes):
        return replace(outcome, fault="converged, but the lowest Hessian eigenvalues did not settle")
    index = sum(mode.curvature < CLEARLY_NEGATIVE for mode in modes)
    outcome = replace(outcome, index=index, stable=None if frozen and not index else not index)
    if plan.goal.index in (None, index):
        return outcome
    wanted = f"the goal '{goal}' asks for {plan.goal.index}"
    return replace(outcome, fault=f"converged on a point of index {index}, and {wanted}")


def _stable(mode: Mode, end: Evaluation, spent: bool) -> bool | None:
    if not mode.decides_at(end.gradient_norm + end.gradient_error):
        return None
    if mode.curvature < CLEARLY_NEGATIVE:
        return False
    if not mode.settled or (mode.curvature < FLAT and spent):
        return None
    return True
