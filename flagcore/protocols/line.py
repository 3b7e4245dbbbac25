"""The energy along one direction, and the line searches that use it."""

from dataclasses import dataclass, replace
from typing import Protocol, runtime_checkable

from flagcore.base.linalg import Array
from flagcore.protocols.geometry import Move
from flagcore.protocols.model import Evaluation

LARGEST_ANGLE = 0.5
"""Beyond this rotation, in radians, a local model of the energy says little."""


class _Objective(Protocol):
    """What a `Line` uses of a `Problem`."""

    def evaluate(self, point: Array, near: Evaluation | None = None) -> Evaluation: ...
    def retract(self, point: Array, step: Array) -> Move: ...
    def largest_angle(self, point: Array, vector: Array) -> float: ...
    def noise(self, energy: float) -> float: ...


@dataclass(frozen=True)
class Trial:
    """A point on a `Line`: φ(t) = E(R(t · direction)) and its slope φ′(t) at t = `length`."""

    length: float
    slope: float
    evaluation: Evaluation
    move: Move

    @property
    def energy(self) -> float:
        """φ(t), in Eh."""
        return self.evaluation.energy


class Line:
    """The energy φ(t) of a `Problem` along the retraction R of t · `direction` from `origin`.

    `energy` and `slope` are φ(0) and φ′(0). No step t should exceed `longest`.
    """

    def __init__(self, problem: _Objective, origin: Evaluation, direction: Array) -> None:
        self._problem, self._origin, self._direction = problem, origin, direction
        self._near = origin
        self.energy = origin.energy
        self.slope = float(origin.gradient @ direction)
        self.noise = problem.noise(origin.energy) + origin.energy_error
        self.longest = LARGEST_ANGLE / problem.largest_angle(origin.point, direction)

    def trial(self, length: float) -> Trial:
        """Evaluate the model at t = `length`."""
        move = self._problem.retract(self._origin.point, length * self._direction)
        evaluation = self._problem.evaluate(move.end, self._near)
        if evaluation.energy_error < self._near.energy_error / 2:  # or each trial would pay for that precision
            self._near = replace(evaluation, gradient=self._origin.gradient)
        return Trial(length, float(evaluation.gradient @ move.velocity) / length, evaluation, move)

    def rise(self, trial: Trial) -> float:
        """The energy change φ(t) − φ(0). Below the noise it is taken from the slopes, by the trapezoid rule."""
        difference, noise = trial.energy - self.energy, self.noise + trial.evaluation.energy_error
        return difference if abs(difference) > noise else trial.length * (self.slope + trial.slope) / 2


@runtime_checkable
class LineSearch(Protocol):
    """Chooses the length of a step."""

    def search(self, line: Line, length: float) -> Trial | None:
        """An acceptable point on `line`, trying `length` first; None if there is none."""
