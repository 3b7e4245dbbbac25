"""What a result says of a low-spin function: where its shells lie, and the exchange coupling of two centres."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from flagcore.base.linalg import Array
from flagcore.job.spin_coupling import centres, signs
from flagcore.optimise.driver import Budget, Run, Stop
from flagcore.optimise.goals import initial_state, reach
from flagcore.protocols.model import Evaluation
from flagcore.results.character import mulliken_populations
from flagcore.results.result import Result
from flagcore.results.spectrum import WAVENUMBER
from flagcore.setup.high_spin import high_spin_setup
from flagcore.setup.prepared import IntegralSetup

_SHARED = 0.15
"""Two shells that have more than this fraction on the same atoms are not two centres."""
_LISTED = 0.2
_BONDED = 0.12
"""In Eh.

A Fock element between two shells is about 0.2 across a π bond, and under 0.05 between magnetic centres.
"""


def with_open_shells(result: Result, setup: IntegralSetup, end: Evaluation) -> Result:
    """Add the shells with their Mulliken populations; for two centres, and without derivatives, also J."""
    coupling, symbols, spaces = (
        setup.job.options.spin_coupling,
        setup.job.molecule.symbols,
        result.partition.spaces[1:-1],
    )
    assert coupling
    pattern, start = signs(coupling), result.partition.internal
    shells: list[dict[str, Any]] = [
        {"sign": pattern[s.start - start], "orbitals": list(range(s.start + 1, s.stop + 1))} for s in spaces
    ]
    data: dict[str, Any] = {"pattern": pattern, "shells": shells, "heisenberg": None}
    if setup.basis is None:
        return replace(result, spin_coupling=data)
    blocks = (result.orbitals.coefficients[:, space] for space in spaces)
    populations = np.array(
        [mulliken_populations(setup.basis, setup.overlap, block @ block.T) for block in blocks]
    )
    for shell, row in zip(shells, populations, strict=True):
        main = [
            atom
            for rank, atom in enumerate(np.argsort(-row.round(3), kind="stable"))
            if row[atom] > _LISTED or not rank
        ]
        shell["atoms"] = {f"{symbols[atom]}{atom + 1}": float(row[atom]) for atom in main}
    notes = _misplaced(centres(coupling, symbols), pattern, populations, symbols)
    fractions = populations / populations.sum(axis=1, keepdims=True)
    two_centres = len(shells) == 2 and fractions.min(axis=0).clip(0).sum() < _SHARED
    fock = end.detail.focks[0] / 2
    hopping = max((np.linalg.norm(fock[a, b], 2) for a, b in combinations(spaces, 2)), default=0.0)
    if hopping > _BONDED:
        notes.append(
            f"the open shells are the two ends of a bond (their Fock element is {hopping:.2f} Eh), "
            "so this function is "
            "a poor picture of the bonded state rather than an excited one. For an excited state, "
            "give its irrep, "
            "or use CASSCF with states"
        )
    elif two_centres and result.converged and setup.job.options.max_iterations and not setup.derivatives:
        data["heisenberg"], note = _heisenberg(result, setup)
        notes.append(note)
    evaluations = {**result.evaluations, **setup.plan.reported.tally}
    return replace(result, spin_coupling=data, notes=(*result.notes, *notes), evaluations=evaluations)


def _misplaced(atoms: list[int], pattern: str, populations: Array, symbols: tuple[str, ...]) -> list[str]:
    notes = []
    for atom in dict.fromkeys(atoms):
        asked, found = atoms.count(atom), populations[int(pattern[atoms.index(atom)] == "-"), atom]
        if abs(found - asked) > 0.5 + 0.15 * asked:
            notes.append(
                f"spin_coupling puts {asked} unpaired electrons on {symbols[atom]}{atom + 1}, and "
                f"the result has {found:.1f} of that spin there"
            )
    return notes


def _heisenberg(result: Result, setup: IntegralSetup) -> tuple[dict[str, Any] | None, str]:
    """J from the Landé rule.

    The high-spin state is converged from these orbitals, to have the same ones open.
    """
    plan = high_spin_setup(setup).plan
    plan = replace(plan, options=plan.options.model_copy(update={"goal": "stationary"}))
    run = Run(Budget(plan.options.max_iterations))
    high = reach(plan, initial_state(plan, result.point, run), run)
    if high.stop is not Stop.CONVERGED:
        return None, "there is no exchange coupling J, because the high-spin state did not converge"
    first, second = (size / 2 for size in result.partition.shells)
    squares = [spin * (spin + 1) for spin in (first + second, first - second)]
    constant = (result.energy - high.evaluation.energy) / (squares[0] - squares[1]) * WAVENUMBER
    data = {
        "j_cm": constant,
        "convention": "H = -2J S1.S2",
        "spins": [first, second],
        "high_spin_energy": high.evaluation.energy,
    }
    return data, (
        f"the Heisenberg J is {constant:.4g} cm-1 for H = -2J S1.S2, from the high-spin energy "
        f"{high.evaluation.energy:.8f} Eh. "
        "One spin function lacks superexchange, so this J is too ferromagnetic; CASSCF from these "
        "orbitals adds it"
    )
