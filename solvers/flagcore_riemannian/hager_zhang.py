"""The line search of Hager and Zhang (ACM Trans. Math. Softw. 32, 113, 2006)."""

from collections.abc import Generator
from dataclasses import dataclass

from flagcore import Line, Trial
from flagcore_riemannian.line_searches import MAX_TRIALS, Sample, Share

_EXPANSION = 5.0
_SHRINKAGE = 0.66
_FLAT = 0.1

Bracket = tuple[Sample, Sample]
"""The first end slopes down and is no higher than the origin; the second slopes up."""


@dataclass(frozen=True, kw_only=True)
class HagerZhang:
    """Secant steps on the slope, which stay accurate where energy differences drown in round-off."""

    decrease: Share = 0.1
    curvature: Share = 0.9

    def search(self, line: Line, length: float) -> Trial | None:
        lengths = _lengths(Sample(0.0, 0.0, line.slope), length, line.longest)
        length, best = next(lengths), None
        for count in range(MAX_TRIALS):
            trial = line.trial(length)
            rise = line.rise(trial)
            if rise <= self.decrease * length * line.slope:
                # The first trial only feeds a secant step, unless it is that good already.
                level = (
                    trial.slope >= self.curvature * line.slope
                    if count
                    else abs(trial.slope) <= -_FLAT * line.slope
                )
                if level or (length >= line.longest and trial.slope < 0):
                    return trial
            if rise < (line.rise(best) if best else 0.0):
                best = trial
            length = lengths.send(Sample(length, rise, trial.slope))
        return best


def _lengths(low: Sample, length: float, longest: float) -> Generator[float, Sample, None]:
    """Yields each length to try, and is sent what was found there."""
    while (high := (yield length)).slope < 0 and high.rise <= 0:
        ahead = _secant(low, high) if high.slope > low.slope else longest
        low, length = high, min(max(ahead, 1.1 * length), _EXPANSION * length, longest)
    bracket = (low, high) if high.slope >= 0 else (yield from _bisect(low, high))
    while True:
        before = bracket
        length = _secant(*before)
        bracket = yield from _update(before, length)
        for old, new in zip(before, bracket, strict=True):
            if new.length == length:
                bracket = yield from _update(bracket, _secant(old, new))
        if bracket[1].length - bracket[0].length > _SHRINKAGE * (before[1].length - before[0].length):
            middle = yield (bracket[0].length + bracket[1].length) / 2
            bracket = yield from _narrow(bracket, middle)


def _secant(first: Sample, second: Sample) -> float:
    if first.slope == second.slope:
        return (first.length + second.length) / 2
    return (first.length * second.slope - second.length * first.slope) / (second.slope - first.slope)


def _update(bracket: Bracket, length: float) -> Generator[float, Sample, Bracket]:
    if not bracket[0].length < length < bracket[1].length:
        return bracket
    return (yield from _narrow(bracket, (yield length)))


def _narrow(bracket: Bracket, inner: Sample) -> Generator[float, Sample, Bracket]:
    if inner.slope >= 0:
        return bracket[0], inner
    if inner.rise <= 0:
        return inner, bracket[1]
    return (yield from _bisect(bracket[0], inner))


def _bisect(low: Sample, high: Sample) -> Generator[float, Sample, Bracket]:
    """`high` slopes down and yet lies above the origin, so a minimum hides before it."""
    while (middle := (yield (low.length + high.length) / 2)).slope < 0:
        low, high = (middle, high) if middle.rise <= 0 else (low, middle)
    return low, middle
