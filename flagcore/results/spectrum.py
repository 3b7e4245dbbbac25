"""A table of the CASSCF states: energies, intensities, dipole moments, occupations and configurations."""

from collections import Counter
from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from flagcore.base.linalg import Array
from flagcore.protocols.probing import supports
from flagcore.protocols.states import DEGENERATE as DEGENERATE
from flagcore.protocols.states import DeterminantSolver, RotatingSolver, TransitionSolver, Wavefunction

ELECTRON_VOLT, WAVENUMBER, DEBYE = 27.211386245988, 219474.6313632, 2.541746473
"""One hartree in eV and in cm⁻¹, and one e·bohr in debye (CODATA 2018)."""

_LISTED, _LEAST_WEIGHT = 6, 0.02
_FROM_DENSITIES = (
    "oscillator_strength",
    "transition_dipole",
    "oscillator_strength_within_spin",
    "dipole_debye",
    "natural_occupations",
)


def state_table(
    states: Wavefunction, solver: object, irreps: Sequence[str], dipoles: tuple[Array, Array] | None
) -> tuple[dict[str, Any], ...]:
    """One row for each root. What the CI solver or the host cannot say is None.

    `dipoles` are the moment of the nuclei and the inactive electrons, and the matrices of x, y and z among the
    active orbitals.
    """
    rows, levels = [], {root: number for number, level in enumerate(states.levels, 1) for root in level}
    weights = states.state.weights or states.hamiltonian.weights
    if len(weights) != len(states.energies):  # the CI solver averages in its own way
        weights = (np.nan,) * len(states.energies)
    for root, (energy, (alpha, beta)) in enumerate(zip(states.energies, states.electrons, strict=True)):
        lowest = states.electrons.index((alpha, beta))
        spin, height = alpha - beta + 1, energy - states.energies[0]
        row = {
            "number": root + 1,
            "level": levels[root],
            "multiplicity": spin,
            "irrep": irreps[root] if irreps else None,
            "weight": None if np.isnan(weights[root]) else weights[root],
            "energy": energy,
            "excitation_ev": height * ELECTRON_VOLT,
            "excitation_cm": height * WAVENUMBER,
            "lowest_of_spin": lowest + 1,
            **_from_densities(states, solver, root, lowest, dipoles),
            "configurations": None,
        }
        # Configurations are those of the reported orbitals.
        if supports(solver, RotatingSolver) and supports(solver, DeterminantSolver):
            row["configurations"] = _configurations(
                solver.determinants(states.hamiltonian, states.state, root), states, root
            )
        rows.append(row)
    return tuple(rows)


def _from_densities(
    states: Wavefunction, solver: object, root: int, lowest: int, dipoles: tuple[Array, Array] | None
) -> dict[str, Any]:
    """`lowest` is the first root with the spin of `root`."""
    figures: dict[str, Any] = dict.fromkeys(_FROM_DENSITIES)
    if len(states.energies) == 1:
        density = transition = states.state.one_rdm
    elif supports(solver, TransitionSolver):
        density, transition = (
            solver.one_particle_density(states.hamiltonian, states.state, bra, root) for bra in (root, lowest)
        )
    else:
        return figures
    figures["natural_occupations"] = np.linalg.eigvalsh(density)[::-1].tolist()
    if dipoles:
        figures["dipole_debye"] = (DEBYE * (dipoles[0] - np.tensordot(dipoles[1], density))).tolist()
    if dipoles and lowest:  # state 1 has another spin
        figures |= {"transition_dipole": [0.0] * 3, "oscillator_strength": 0.0}
    if dipoles and root != lowest:
        moment, height = -np.tensordot(dipoles[1], transition), states.energies[root] - states.energies[lowest]
        figures["oscillator_strength_within_spin"] = strength = float(2 / 3 * height * moment @ moment)
        if not lowest:
            figures |= {"transition_dipole": moment.tolist(), "oscillator_strength": strength}
    return figures


def _configurations(coefficients: Array, states: Wavefunction, root: int) -> list[dict[str, Any]]:
    """The leading occupation patterns, such as "2110", with their weights summed over spin couplings."""
    size = states.partition.active
    strings = [
        sorted(combinations(range(size), n), key=lambda chosen: chosen[::-1]) for n in states.electrons[root]
    ]
    # In base 3, the sum of an alpha and a beta string names their configuration.
    alpha, beta = ([sum(3**orbital for orbital in string) for string in spin] for spin in strings)
    squares, weights = coefficients**2, Counter[int]()
    for row, column in np.argwhere(squares > 1e-6):
        weights[alpha[row] + beta[column]] += squares[row, column]
    leading = sorted(weights.items(), key=lambda pair: (-round(pair[1], 5), pair[0]))[:_LISTED]
    return [
        {"occupations": np.base_repr(key, 3).zfill(size)[::-1], "weight": float(weight)}
        for rank, (key, weight) in enumerate(leading)
        if weight >= _LEAST_WEIGHT or not rank
    ]
