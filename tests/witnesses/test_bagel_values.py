"""Three singlets of a water molecule without symmetry, against BAGEL 1.2.2 on inputs/bagel_water.json."""

from dataclasses import replace

import numpy as np
import pytest

import flagcore
from support import WATER, job

DEBYE = 2.541746473
ENERGIES = [-75.98030452, -75.70145677, -75.61725431]
# BAGEL prints a state's dipole moment with the opposite sign: these point from the hydrogens to the oxygen.
DIPOLES = [[-0.054553, -0.212805, 0.997212], [-0.005062, -0.230967, -0.056150], [0.014333, 0.445015, 0.011912]]
TRANSITION_DIPOLES = [[-0.209286, 0.007007, -0.009954], [0.060190, -0.002015, 0.002863]]
GRADIENT = [
    [0.00500091, -0.02303993, -0.12136624],
    [-0.00536067, -0.08105395, 0.05565397],
    [0.00035977, 0.10409388, 0.06571228],
]
COUPLING = [
    [0.06186934, -0.00207141, 0.00294256],
    [0.11113206, -0.00372075, 0.00528555],
    [-0.15413825, 0.00516061, -0.00733096],
]


@pytest.fixture(scope="module")
def result():
    fitted = {"name": "fitted", "auxiliary_basis": "cc-pvdz-jkfit"}
    task = job(WATER, "casscf(4,4)", "6-31g", states=3, root=2, couplings=[[1, 3]], integrals=fitted)
    return flagcore.run(replace(task, driver="gradient"))


def distance_up_to_sign(vector, expected):
    return min(abs(sign * np.array(vector) - expected).max() for sign in (1, -1))


def test_fitted_state_energies(result):
    assert result.state_energies == pytest.approx(ENERGIES, abs=2e-7)


def test_dipole_moments_of_the_states_and_their_average(result):
    dipoles = np.array([state["dipole_debye"] for state in result.states]) / DEBYE
    assert abs(dipoles + DIPOLES).max() < 5e-6
    assert result.dipole_moment == pytest.approx(-np.mean(DIPOLES, axis=0), abs=5e-6)


def test_transition_dipoles_and_oscillator_strengths(result):
    for state, expected in zip(result.states[1:], TRANSITION_DIPOLES, strict=True):
        assert distance_up_to_sign(state["transition_dipole"], expected) < 5e-6
    assert result.oscillator_strengths[1] == pytest.approx(0.000880, abs=1e-6)


def test_the_gradient_of_a_root(result):
    assert abs(result.nuclear_gradient - GRADIENT).max() < 1e-6


def test_the_derivative_coupling(result):
    assert distance_up_to_sign(result.couplings[0]["vector"], COUPLING) < 2e-6
