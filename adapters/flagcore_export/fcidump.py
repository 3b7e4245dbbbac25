"""FCIDUMP, the format of Knowles and Handy, with irreps in Molpro's numbering."""

from collections.abc import Iterator

import numpy as np

from flagcore import ActiveHamiltonian, InputError, Result, Stop
from flagcore_export.state import ChosenState, active_constant

_MOLPRO_ORDER = {
    "D2h": ("Ag", "B3u", "B2u", "B1g", "B1u", "B2g", "B3g", "Au"),
    "C2v": ("A1", "B1", "B2", "A2"),
    "C2h": ("Ag", "Au", "Bu", "Bg"),
    "D2": ("A", "B3", "B2", "B1"),
    "Cs": ("A'", "A''"),
    "C2": ("A", "B"),
    "Ci": ("Ag", "Au"),
    "C1": ("A",),
}
"""In this order, the places of irreps, counted from 0, multiply by exclusive or."""


def fcidump_text(result: Result) -> str:
    if (states := result.wavefunction) is None:
        cause = (
            "an interrupted run has none; restart it"
            if result.stop is Stop.INTERRUPTED
            else "only CASSCF has one, with an active_space_solver that is a RotatingSolver"
        )
        raise InputError(f"the format 'fcidump' holds the Hamiltonian of an active space, and {cause}")
    state = ChosenState(result)
    (alpha, beta), (irreps, irrep) = states.electrons[state.root], _irreps(state)
    header = [
        f" &FCI NORB={len(irreps)},NELEC={alpha + beta},MS2={alpha - beta},",
        f"  ORBSYM={''.join(f'{each + 1},' for each in irreps)}",
        f"  ISYM={irrep + 1},",
        " &END",
    ]
    rows = [*_integrals(states.hamiltonian, irreps), (active_constant(states), 0, 0, 0, 0)]
    return "\n".join([*header, *("{:24.16e} {:3d} {:3d} {:3d} {:3d}".format(*row) for row in rows), ""])


def _irreps(state: ChosenState) -> tuple[list[int], int]:
    """Of the orbitals and the state, from 0. With a wrong ISYM, a reader would miss the state."""
    result = state.result
    if not (result.symmetry and state.irrep):
        return [0] * result.partition.active, 0
    place = _MOLPRO_ORDER[result.symmetry["group"]].index
    return list(map(place, result.orbitals.irreps[result.partition.slices[1]])), place(state.irrep)


def _integrals(hamiltonian: ActiveHamiltonian, irreps: list[int]) -> Iterator[tuple[float, int, int, int, int]]:
    """The unique (pq|rs) and then h_pq, from 1. Readers that use symmetry refuse those that it forbids."""
    rows, columns = np.tril_indices(len(irreps))
    pairs = [(p, q, irreps[p] ^ irreps[q]) for p, q in zip(rows.tolist(), columns.tolist(), strict=True)]
    for count, (p, q, irrep) in enumerate(pairs, 1):
        for r, s, other in pairs[:count]:
            if irrep == other:
                yield float(hamiltonian.two_body[p, q, r, s]), p + 1, q + 1, r + 1, s + 1
    yield from ((float(hamiltonian.one_body[p, q]), p + 1, q + 1, 0, 0) for p, q, irrep in pairs if not irrep)
