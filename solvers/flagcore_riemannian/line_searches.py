"""Backtracking and strong Wolfe line searches."""

from dataclasses import dataclass
from typing import Annotated, NamedTuple

from pydantic import Field

from flagcore import Line, Trial

MAX_TRIALS = 20
Share = Annotated[float, Field(gt=0, lt=1)]


class Sample(NamedTuple):
    """A point of the line, with its energy counted from the origin."""

    length: float
    rise: float
    slope: float


def _between(low: Sample, high: Sample) -> float:
    """The minimum of the parabola through both, with the slope of `low`, kept away from the ends."""
    width = high.length - low.length
    bend = high.rise - low.rise - low.slope * width
    share = -low.slope * width / (2 * bend) if bend > 0 else 0.5
    return low.length + min(max(share, 0.1), 0.9) * width


@dataclass(frozen=True, kw_only=True)
class Armijo:
    """Backtrack until the energy falls by `decrease` times what the slope promises."""

    decrease: Share = 1e-4

    def search(self, line: Line, length: float) -> Trial | None:
        origin = Sample(0.0, 0.0, line.slope)
        for _ in range(MAX_TRIALS):
            trial = line.trial(length)
            if line.rise(trial) <= self.decrease * length * line.slope:
                return trial
            length = _between(origin, Sample(length, line.rise(trial), trial.slope))
        return None


@dataclass(frozen=True, kw_only=True)
class Wolfe:
    """Strong Wolfe conditions: also, the slope must shrink to the share `curvature`."""

    decrease: Share = 1e-4
    curvature: Share = 0.4

    def search(self, line: Line, length: float) -> Trial | None:
        low, high, best = Sample(0.0, 0.0, line.slope), None, None
        for _ in range(MAX_TRIALS):
            trial = line.trial(length)
            sample = Sample(length, line.rise(trial), trial.slope)
            if sample.rise > self.decrease * length * line.slope or sample.rise >= low.rise:
                high = sample
            elif abs(trial.slope) <= -self.curvature * line.slope or (
                length >= line.longest and trial.slope < 0
            ):
                return trial
            else:
                if trial.slope * (length - low.length) > 0:
                    high = low
                low, best = sample, trial
            length = _between(low, high) if high else min(3 * length, line.longest)
        return best
