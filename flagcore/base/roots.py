"""The root of a function of one number. scipy.optimize takes longer to import than a small job takes to run."""

from collections.abc import Callable
from math import isnan
from sys import float_info

from flagcore.base.errors import CalculationError

_ABSOLUTE = 1e-15


def bracketed_root(function: Callable[[float], float], low: float, high: float) -> float:
    """To round-off, between two points where `function` has opposite signs.

    Chandrupatla's method: inverse quadratic interpolation where that is monotonic, and bisection elsewhere.
    """
    # The root stays between a, the latest point, and b. c is the point that was dropped last.
    a, b = float(low), float(high)
    fa, fb, fraction = float(function(a)), float(function(b)), 0.5
    if not (fa <= 0 <= fb or fb <= 0 <= fa):
        raise CalculationError(f"there is no change of sign between {low:g} and {high:g}")
    while fa and fb and abs(b - a) > 2 * (tolerance := _ABSOLUTE / 2 + 2 * float_info.epsilon * abs(a)):
        margin = tolerance / abs(b - a)
        new = a + min(max(fraction, margin), 1 - margin) * (b - a)
        if isnan(value := float(function(new))):
            raise CalculationError(f"the function has no value at {new:g}")
        if (value > 0) == (fa > 0):
            c, fc = a, fa
        else:
            c, fc, b, fb = b, fb, a, fa
        a, fa = new, value
        position, rise, fraction = (a - b) / (c - b), (fa - fb) / (fc - fb), 0.5
        if rise * rise < position and (1 - rise) * (1 - rise) < 1 - position:
            fraction = fa / (fb - fa) * fc / (fb - fc) + (c - a) / (b - a) * fa / (fc - fa) * fb / (fc - fb)
    return a if abs(fa) < abs(fb) else b
