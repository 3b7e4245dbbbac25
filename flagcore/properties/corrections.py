"""Corrections to the energies of CASSCF states."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from flagcore.base.errors import with_traceback_offer
from flagcore.base.linalg import Array
from flagcore.properties.standard import table_of
from flagcore.properties.states import JobStates
from flagcore.protocols.probing import supports
from flagcore.protocols.states import DEGENERATE, MixingCorrection
from flagcore.results.levels import ranges
from flagcore.results.result import Result
from flagcore.results.spectrum import WAVENUMBER
from flagcore.setup.corrections import PlannedCorrection

_ASYMMETRY = 1e-8
_NEAR = 1e-3
"""In Eh. A smaller gap is below what a correction can be trusted with anyway."""


def with_correction(result: Result, planned: PlannedCorrection, states: JobStates) -> tuple[Result, JobStates]:
    """Both with the corrected energies. A breakdown becomes the `fault` of a result that is otherwise whole."""
    name, roots = planned.name, states.wavefunction
    assert roots
    try:
        totals, mixing = _corrected(planned, replace(states, memory=planned.context.memory))
    except Exception as error:
        fault = f"the correction '{name}' failed ({type(error).__name__}: {error}); the CASSCF result is whole"
        return replace(result, fault=with_traceback_offer(fault, error)), states
    shifts, states = totals - roots.energies, states.corrected(totals, mixing)
    data: dict[str, Any] = {
        "name": name,
        "energy": float(totals @ ([state["weight"] for state in result.states] @ states.mixing**2)),
        "corrections": shifts.tolist(),
        "state_energies": totals.tolist(),
    }
    if mixing is not None:
        data |= {"mixing": mixing.tolist(), "states": list(table_of(states, result))}
        if root := result.options["root"]:  # the mixed state of its spin and rank
            *below, spin = (state["multiplicity"] for state in result.states[:root])
            data["root"] = [k for k, own in enumerate(states.multiplicities, 1) if own == spin][
                below.count(spin)
            ]
        return replace(result, correction=data), states
    notes = [
        f"{name} splits the states {ranges([root + 1 for root in level])}, which are degenerate in CASSCF, "
        f"by {split * WAVENUMBER:.0f} cm⁻¹; their intensities and configurations may be those of mixtures. "
        "At a conical intersection so are their energies, and that gap means nothing"
        for level in roots.levels
        if (split := np.ptp(shifts[level])) > DEGENERATE
    ]
    for lower, upper in pairwise(sorted(roots.levels, key=lambda level: states.multiplicities[level[0]])):
        first, second = result.states[lower[-1]], result.states[upper[0]]
        gap, split = second["energy"] - first["energy"], abs(totals[upper[0]] - totals[lower[-1]])
        if all(first[key] == second[key] for key in ("multiplicity", "irrep")) and split > max(_NEAR, 10 * gap):
            notes.append(
                f"{name} takes the states {first['number']} and {second['number']} from "
                f"{gap * WAVENUMBER:.0f} to {split * WAVENUMBER:.0f} cm⁻¹ apart. It does not mix them, "
                "so near a conical intersection that gap means nothing"
            )
    if isinstance(named := states.job.options.root, str):
        root, spins = result.options["root"] - 1, np.array(states.multiplicities)
        others = np.flatnonzero(spins == spins[root])
        if ((totals[others] - totals[root]) * np.sign(others - root) < -DEGENERATE).any():
            notes.append(f"{named} is counted in the order of CASSCF, which {name} changes")
    return replace(result, correction=data, notes=(*result.notes, *notes)), states


def _corrected(planned: PlannedCorrection, states: JobStates) -> tuple[Array, Array | None]:
    """The total energies, and the states in terms of the roots if they are mixed."""
    count, roots = len(states.energies), states.wavefunction
    assert roots
    if not supports(planned.plugin, MixingCorrection):
        # With symmetry, the solver that made the states is not the one that was planned with.
        context = replace(planned.context, solver=roots.solver, states=states)
        shifts = np.array(planned.plugin.energies(context, roots), dtype=float)
        if shifts.shape != (count,) or not np.isfinite(shifts).all():
            raise ValueError("it did not give one finite energy for each state")
        return shifts + roots.energies, None
    matrix = np.array(planned.plugin.effective_hamiltonian(states), dtype=float)
    if matrix.shape != (count, count) or not np.isfinite(matrix).all():
        raise ValueError("it did not give a finite matrix with a row for each state")
    if abs(matrix - matrix.T).max() > _ASYMMETRY:
        raise ValueError("its effective Hamiltonian is not symmetric")
    energies, mixing, spins = np.zeros(count), np.zeros((count, count)), np.array(states.multiplicities)
    if abs(matrix * np.not_equal.outer(spins, spins)).max() > _ASYMMETRY:
        raise ValueError("its effective Hamiltonian couples states of different spins")
    for own in (np.flatnonzero(spins == spin) for spin in set(spins)):
        energies[own], mixing[np.ix_(own, own)] = np.linalg.eigh(matrix[np.ix_(own, own)])
    order = np.argsort(energies, kind="stable")
    mixing *= np.sign(mixing[abs(mixing).argmax(axis=0), range(count)])
    return energies[order], mixing[:, order]
