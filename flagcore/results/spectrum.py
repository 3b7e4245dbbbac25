"""A table of the CASSCF states: energies, intensities, dipole moments, occupations and configurations."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from flagcore.base.linalg import Array
from flagcore.job.state_names import state_names
from flagcore.job.states import spin_electrons
from flagcore.protocols.probing import supports
from flagcore.protocols.states import DEGENERATE as DEGENERATE
from flagcore.protocols.states import DeterminantSolver, RotatingSolver, States, TransitionSolver

ELECTRON_VOLT = 27.211386245988
"""One hartree in eV (CODATA 2018)."""
WAVENUMBER, DEBYE = 219474.6313632, 2.541746473
"""One hartree in cm⁻¹, and one e·bohr in debye."""

_LISTED, _LEAST_WEIGHT = 6, 0.02
_FROM_DENSITIES = (
    "oscillator_strength",
    "transition_dipole",
    "oscillator_strength_within_spin",
    "dipole_debye",
    "natural_occupations",
)


def state_table(
    states: States, irreps: Sequence[str], dipoles: tuple[Array, Array] | None
) -> tuple[dict[str, Any], ...]:
    """One row for each state, in rising order. What the CI solver or the host cannot say is None.

    `irreps` are those of the roots. `dipoles` are the moment of the nuclei and the inactive electrons, and the
    matrices of x, y and z among the active orbitals.
    """
    roots, energies, spins = states.wavefunction, states.energies.tolist(), list(states.multiplicities)
    assert roots
    electrons = tuple(spin_electrons(sum(roots.electrons[0]), spin) for spin in spins)
    groups = replace(roots, energies=tuple(energies), electrons=electrons).levels
    rows, levels = [], {state: number for number, level in enumerate(groups, 1) for state in level}
    weights = roots.state.weights or roots.hamiltonian.weights
    for state, (energy, spin, name) in enumerate(zip(energies, spins, state_names(spins), strict=True)):
        lowest, height, shares = spins.index(spin), energy - energies[0], states.mixing[:, state] ** 2
        row = {
            "number": state + 1,
            "name": name or None,
            "level": levels[state],
            "multiplicity": spin,
            "irrep": irreps[int(shares.argmax())] if irreps else None,
            # A CI solver may average in its own way.
            "weight": float(shares @ weights) if len(weights) == len(energies) else None,
            "energy": energy,
            "excitation_ev": height * ELECTRON_VOLT,
            "excitation_cm": height * WAVENUMBER,
            "lowest_of_spin": lowest + 1,
            **dict.fromkeys(_FROM_DENSITIES),
            "configurations": None,
        }
        if len(energies) == 1 or supports(roots.solver, TransitionSolver):
            row |= _from_densities(states, state, lowest, dipoles)
        rows.append(row)
    # Configurations are those of the reported orbitals.
    if supports(roots.solver, RotatingSolver) and supports(roots.solver, DeterminantSolver):
        size = states.partition.active
        for level in groups:
            patterns = [_configurations(states.determinants(state), size, electrons[state]) for state in level]
            for state, leading in zip(level, _leading_in_level(patterns, size), strict=True):
                rows[state]["configurations"] = leading
    return tuple(rows)


def _from_densities(
    states: States, state: int, lowest: int, dipoles: tuple[Array, Array] | None
) -> dict[str, Any]:
    """`lowest` is the first state with the spin of this one."""
    density = states.density(state, state)
    data: dict[str, Any] = {"natural_occupations": np.linalg.eigvalsh(density)[::-1].tolist()}
    if dipoles:
        data["dipole_debye"] = (DEBYE * (dipoles[0] - np.tensordot(dipoles[1], density))).tolist()
    if dipoles and lowest:  # state 1 has another spin
        data |= {"transition_dipole": [0.0] * 3, "oscillator_strength": 0.0}
    if dipoles and state != lowest:
        moment = -np.tensordot(dipoles[1], states.density(lowest, state))
        strength = float(2 / 3 * (states.energies[state] - states.energies[lowest]) * moment @ moment)
        data["oscillator_strength_within_spin"] = strength
        if not lowest:
            data |= {"transition_dipole": moment.tolist(), "oscillator_strength": strength}
    return data


def _configurations(coefficients: Array, size: int, electrons: tuple[int, int]) -> dict[int, float]:
    """The weights of the occupation patterns, as numbers in base 3, summed over spin couplings."""
    strings = [sorted(combinations(range(size), n), key=lambda chosen: chosen[::-1]) for n in electrons]
    # In base 3, the sum of an alpha and a beta string names their configuration.
    alpha, beta = ([sum(3**orbital for orbital in string) for string in spin] for spin in strings)
    squares, weights = coefficients**2, defaultdict[int, float](float)
    for row, column in np.argwhere(squares > 1e-6):
        weights[alpha[row] + beta[column]] += float(squares[row, column])
    return weights


def _leading_in_level(states: Sequence[Mapping[int, float]], size: int) -> list[list[dict[str, Any]]]:
    """Each state's leading patterns, and those of their mean, which must not depend on how they mix."""
    patterns = set[int]().union(*states)
    mean = {key: sum(weights.get(key, 0) for weights in states) / len(states) for key in patterns}
    shared, listed = _leading(mean), []
    for weights in states:
        keys = {*_leading(weights), *shared} & weights.keys()
        listed.append(
            [
                {"occupations": np.base_repr(key, 3).zfill(size)[::-1], "weight": weights[key]}
                for key in _ranked({key: weights[key] for key in keys})
            ]
        )
    return listed


def _leading(weights: Mapping[int, float]) -> list[int]:
    ranked = _ranked(weights)[:_LISTED]
    return ranked[:1] + [key for key in ranked[1:] if weights[key] >= _LEAST_WEIGHT]


def _ranked(weights: Mapping[int, float]) -> list[int]:
    return sorted(weights, key=lambda key: (-round(weights[key], 5), key))
