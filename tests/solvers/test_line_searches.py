from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from flagcore_riemannian.hager_zhang import HagerZhang
from flagcore_riemannian.line_searches import Armijo, Wolfe


def wavy_line(frequency, longest=50.0):
    def trial(t):
        energy = 0.05 * t**2 - np.sin(frequency * t) / frequency
        return SimpleNamespace(length=t, energy=energy, slope=0.1 * t - np.cos(frequency * t))

    return SimpleNamespace(slope=-1.0, longest=longest, trial=trial, rise=lambda point: point.energy)


@given(st.floats(0.05, 20), st.floats(1e-3, 50))
def test_each_search_meets_its_own_conditions(frequency, first):
    line = wavy_line(frequency)
    armijo, wolfe, hager_zhang = (search.search(line, first) for search in (Armijo(), Wolfe(), HagerZhang()))
    assert armijo.energy <= -1e-4 * armijo.length
    assert wolfe.energy <= -1e-4 * wolfe.length
    assert abs(wolfe.slope) <= 0.4
    assert hager_zhang.energy < 0
    assert hager_zhang.slope >= -0.9


@pytest.mark.parametrize("search", [Wolfe(), HagerZhang()])
def test_the_longest_step_is_taken_where_the_slope_never_levels(search):
    assert search.search(wavy_line(0.05, longest=0.3), 0.01).length == 0.3


@pytest.mark.parametrize("search", [Armijo(), Wolfe(), HagerZhang()])
def test_a_line_that_only_rises_gives_no_step(search):
    line = wavy_line(1.0)
    line.rise = lambda point: point.length
    assert search.search(line, 1.0) is None
