"""Exact answers at nearly the cost of fitted integrals.

E_fitted + Σ tr(Δ_s Π_s), summed over the occupied blocks, is a function on the manifold. With Δ made from
g_exact − g_fitted at one point, it has the exact gradient there and nearly so nearby. Minimising it and
renewing Δ converges the exact model in two or three of its evaluations.
"""

from dataclasses import dataclass, replace

import numpy as np

from flagcore.base.linalg import Array
from flagcore.job.partition import Partition
from flagcore.optimise.driver import Iterate, Run, Stop, begin, descend
from flagcore.optimise.plan import Plan
from flagcore.protocols.model import Evaluation
from flagcore.protocols.problem import Problem

HANDOVER = 1e-4
"""The gradient norm below which further convergence of the surrogate model is of no use."""

EARLY_HANDOVER = 5e-3
"""The same with an inexact CI.

Its last digits cost more than exact integrals, so none is spent on the surrogate.
"""

_MARGIN = 0.5
"""The corrected model aims below the tolerance, to leave room for what the correction misses."""


@dataclass(frozen=True)
class FockShift:
    """Each Δ_s in the basis of atomic orbitals, and a constant that makes the energies meet."""

    partition: Partition
    matrices: tuple[Array, ...]
    constant: float = 0.0

    def __call__(self, evaluation: Evaluation) -> Evaluation:
        point = evaluation.point
        # Without virtual orbitals, a whole frame stands in their place.
        partition = replace(self.partition, external=point.shape[1] - self.partition.occupied)
        pairs = zip(self.matrices, partition.spaces, strict=False)
        fock = point.T @ np.hstack([matrix @ point[:, space] for matrix, space in pairs])
        return replace(
            evaluation,
            energy=evaluation.energy + self.constant + float(np.trace(fock)),
            gradient=evaluation.gradient + partition.gradient(fock),
        )

    def renewed(self, corrected: Evaluation, exact: Evaluation, overlap: Array) -> "FockShift":
        """The correction that turns `corrected` into `exact`, which is at the same point."""
        difference, sc = self.partition.columns(exact.gradient - corrected.gradient), overlap @ exact.point
        halves = (sc[:, s.stop :] @ difference[s.stop :, s] @ sc[:, s].T for s in self.partition.spaces[:-1])
        matrices = tuple(matrix + half + half.T for matrix, half in zip(self.matrices, halves, strict=True))
        return FockShift(self.partition, matrices, self.constant + exact.energy - corrected.energy)


def preconverge(plan: Plan, start: Iterate, run: Run) -> Iterate:
    """Converge on the cheapest model, as far as that is of use."""
    tolerance = max(plan.options.gradient_tolerance, HANDOVER if plan.provisional else 0.0)
    return descend(plan.cheapest, plan.solver, start, tolerance, run)


def refine(plan: Plan, iterate: Iterate, run: Run, on: Problem | None = None) -> Iterate:
    """Converge the reported model, from the end of `preconverge` or from an iterate `on` a later model."""
    tolerance, reported, solver = plan.options.gradient_tolerance, plan.reported, plan.solver
    if plan.surrogate is None or plan.overlap is None or on is reported:
        return iterate if iterate.stop is Stop.STALLED else descend(reported, solver, iterate, tolerance, run)
    if iterate.evaluation.energy_error:
        start = begin(reported, iterate.evaluation.point, run, iterate.evaluation)
        return descend(reported, solver, replace(start, memory=iterate.memory), tolerance, run)
    correction = FockShift(
        reported.partition, (np.zeros_like(plan.overlap),) * (len(reported.partition.spaces) - 1)
    )
    if on and isinstance(on.correction, FockShift):
        correction, iterate = on.correction, descend(on, solver, iterate, _MARGIN * tolerance, run)
    best = exact = begin(reported, iterate.evaluation.point, run, iterate.evaluation).evaluation
    setbacks = 0
    while exact.gradient_norm >= tolerance and not run.budget.spent and setbacks < 2:
        correction = correction.renewed(iterate.evaluation, exact, plan.overlap)
        start = Iterate(
            replace(iterate.evaluation, energy=exact.energy, gradient=exact.gradient), iterate.memory
        )
        iterate = descend(
            replace(plan.surrogate, correction=correction), solver, start, _MARGIN * tolerance, run
        )
        exact = begin(reported, iterate.evaluation.point, run, iterate.evaluation).evaluation
        # The way to a saddle may lead up.
        risen = plan.restraint is None and exact.energy > best.energy + reported.noise(best.energy)
        if risen or iterate.stop is Stop.STALLED:
            break
        setbacks += exact.gradient_norm > best.gradient_norm / 2
        best = exact
    if best.gradient_norm >= tolerance and not run.budget.spent:
        run.log.announce("the fitted integrals help no further; going on with exact ones")
    return descend(reported, solver, Iterate(best, iterate.memory), tolerance, run)
