"""Limited-memory BFGS, with its history carried from point to point."""

from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import PositiveInt

from flagcore import Array, Evaluation, LinearMap, Problem
from flagcore_riemannian.stepping import restart, search_along

_DRIFT = 0.5
"""The fixed preconditioner is renewed when its step differs from a fresh one's by this share."""


class _History(NamedTuple):
    """`pairs[k]` holds a step s and its change of gradient y, oldest first. A restart has no preconditioner."""

    pairs: Array
    preconditioner: LinearMap | None


@dataclass(frozen=True, kw_only=True)
class Lbfgs:
    """Riemannian L-BFGS.

    The "dynamic" strategy renews the preconditioner P at every step. "fixed" keeps it until it has
    drifted, and then clears the history. `scaling` multiplies P by ⟨s, y⟩/⟨y, Py⟩, as the paper does.
    """

    any_blocks: ClassVar[bool] = True

    memory: PositiveInt = 20
    strategy: Literal["dynamic", "fixed"] = "dynamic"
    scaling: bool = True
    line_search: ClassVar[str] = "armijo"

    def step(
        self, problem: Problem, current: Evaluation, state: _History | None
    ) -> tuple[Evaluation, _History] | None:
        gradient, state = current.gradient, state and _History(*state)
        precondition = problem.precondition(current)
        fresh = precondition(gradient)
        pairs = state.pairs if state else np.empty((0, 2, len(gradient)))
        if state and state.preconditioner and self.strategy == "fixed":
            if np.linalg.norm(state.preconditioner(gradient) - fresh) < _DRIFT * np.linalg.norm(fresh):
                precondition = state.preconditioner
            else:
                pairs = pairs[:0]
        trial = (
            search_along(problem, current, -self._newton(gradient, pairs, precondition)) if len(pairs) else None
        )
        if trial is None:
            pairs, trial = pairs[:0], restart(problem, current, fresh)
        if trial is None:
            return None
        pairs = problem.carry(trial.move, np.concatenate([pairs, [[trial.move.step, gradient]]]))
        pairs[-1, 1] = trial.evaluation.gradient - pairs[-1, 1]
        steps, changes = pairs[:, 0], pairs[:, 1]
        curvatures = np.einsum("ki,ki->k", steps, changes)
        usable = curvatures > 1e-8 * np.linalg.norm(steps, axis=1) * np.linalg.norm(changes, axis=1)
        # A model that has just become more precise has changed its gradient for that reason too.
        usable[-1] &= (
            current.gradient_error - trial.evaluation.gradient_error <= np.linalg.norm(changes[-1]) / 2
        )
        return trial.evaluation, _History(pairs[usable][-self.memory :], precondition)

    def _newton(self, gradient: Array, pairs: Array, precondition: LinearMap) -> Array:
        """The two-loop recursion."""
        weights = []
        for step, change in pairs[::-1]:
            weights.append(step @ gradient / (step @ change))
            gradient = gradient - weights[-1] * change
        result = precondition(gradient)
        step, change = pairs[-1]
        if self.scaling and (weight := change @ precondition(change)) > 0:
            result = result * (step @ change / weight)
        for (step, change), weight in zip(pairs, reversed(weights), strict=True):
            result = result + (weight - change @ result / (step @ change)) * step
        return result
