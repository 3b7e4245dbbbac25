import math

import pytest

from flagcore.base.errors import CalculationError
from flagcore.base.roots import bracketed_root


@pytest.mark.parametrize(
    ("function", "low", "high", "root", "calls"),
    [
        (lambda x: x**2 - 2, 0, 10, math.sqrt(2), 15),
        (lambda x: 1 / (x - 3) - 8, 3 + 1e-12, 100, 3.125, 25),
        (lambda x: math.tanh(100 * (x + 0.3)) - 0.5, -300, 50, math.atanh(0.5) / 100 - 0.3, 30),
        (lambda x: math.copysign(1, x - 1e3 / 3), 1e3, 0, 1e3 / 3, 60),
        (lambda x: x, 0, 1, 0, 2),
    ],
    ids=["smooth", "pole", "plateaus", "jump", "end"],
)
def test_a_root_is_found_to_round_off(function, low, high, root, calls):
    seen = []
    assert bracketed_root(lambda x: seen.append(x) or function(x), low, high) == pytest.approx(
        root, 2e-15, 1e-15
    )
    assert len(seen) <= calls


@pytest.mark.parametrize("function", [math.exp, lambda _: math.nan])
def test_no_change_of_sign_is_an_error(function):
    with pytest.raises(CalculationError, match="no change of sign"):
        bracketed_root(function, 0, 1)
