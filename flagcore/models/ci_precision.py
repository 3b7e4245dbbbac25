"""How precisely to solve the CI. The error of the gradient is a tenth or a fifth of its residual."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from flagcore.protocols.integrals import ActiveState
from flagcore.protocols.model import Evaluation

FINAL = 1e-6
"""The residual of a reported CI. The error of its energy is of the order of the square."""

_TIGHTEST = 1e-10
_WITHOUT_ROTATIONS = 1e-5
_NEARLY_FINAL = 5 * FINAL
_AT_LIMIT = 3.0
"""An inexact solver that misses its tolerance by this factor can do no better."""


@dataclass(frozen=True)
class _Shares:
    """The residual to `aim` at and to `accept`, as shares of the gradient norm; and the `loosest` to ask."""

    aim: float
    accept: float
    loosest: float


_EXACT = _Shares(0.05, 0.3, 1e-3)
# Hessian products from differences of gradients magnify the error a thousandfold.
_DIFFERENCED = _Shares(0.01, 0.1, 1e-3)
# Each digit costs such a solver a multiple of the time, where it costs Davidson's method an iteration.
_INEXACT = _Shares(0.05, 0.3, 1e-2)


def at_limit(state: ActiveState, tolerance: float) -> bool:
    return bool(state.error) and not state.residual <= _AT_LIMIT * tolerance


def precise_enough(
    attempt: Callable[[ActiveState | None, float], Evaluation],
    state: ActiveState | None,
    expected: float,
    analytic_hessian: bool,
) -> Evaluation:
    """Repeat `attempt(start, tolerance)` until the CI is as good as the gradient needs, or as it can be.

    `expected` is a guess at the gradient norm.
    """

    def shares(state: ActiveState | None) -> _Shares:
        return _INEXACT if state and state.error else _EXACT if analytic_hessian else _DIFFERENCED

    tolerance, missed = shares(state).aim * expected, np.inf
    while True:
        tolerance = min(max(tolerance, _TIGHTEST), shares(state).loosest)
        if tolerance < _NEARLY_FINAL and not (state and state.error):
            tolerance = min(tolerance, FINAL)  # this may be the last point, which would be solved twice
        evaluation = attempt(state, tolerance)
        state = evaluation.detail.state
        assert state
        # Without any rotation left, as in full CI, only the energy counts.
        wanted = evaluation.gradient_norm if len(evaluation.gradient) else _WITHOUT_ROTATIONS
        if state.residual <= max(shares(state).accept * wanted, _TIGHTEST) or at_limit(state, tolerance):
            return evaluation
        if not state.residual <= tolerance:
            # A solver that gets no further is judged at the end of the run, by `with_final_ci`.
            if not state.residual < missed / 2:
                return evaluation
            missed = state.residual
        tolerance = shares(state).aim * wanted


def needs_final_solution(state: ActiveState, tolerance: float) -> bool:
    """Whether a state that was solved to `tolerance` must be solved again before it is reported."""
    if not state.error:
        return not state.residual <= FINAL
    return not (state.residual <= 10 * FINAL or at_limit(state, tolerance))
