"""Bounds far above real use, so that a wrong input is refused at once."""

from types import MappingProxyType

from flagcore.base.errors import InputError

MAX_FILE_BYTES = 2**29
MAX_NESTING = 50
MAX_ATOMS = 2000
MAX_FUNCTIONS = 20_000
MAX_FRAMES = 10_000
MAX_STATES = 500
MAX_POINT_CHARGES = 10**6
MAX_OPEN_SHELLS = 60
MAX_COORDINATE = 1e5
"""In bohr. Further out, round-off in the positions would show in the energy."""
LIMITS = MappingProxyType(
    {"atoms": MAX_ATOMS, "frames": MAX_FRAMES, "functions": MAX_FUNCTIONS, "point_charges": MAX_POINT_CHARGES}
)
"""The most that a job may have of each, so that a reader can stop before a wrong file fills the memory."""

SMALLEST_WORK = 2**21
"""In bytes. Blocks of work that are smaller still would only cost time."""

_MATRICES = 100
"""Of order N: orbitals, Fock matrices and the solver's memory, and the metric of the fitting basis."""
_TENSORS = 8
"""Of the shape of (pu|vw): those of the last few points, and the terms of a Hessian product."""
_ALWAYS_THERE = 10**8
"""Python and its libraries take this much, whatever the limit says."""


def memory_for_integrals(memory: int, functions: int, ci: int = 0, active: int = 0) -> int:
    """What is left of `memory` bytes beside the matrices of order N and `ci` bytes; or an InputError.

    Room is also kept for the smallest blocks of work, and for (pu|vw) over `active` orbitals.
    """
    matrices = 8 * _MATRICES * functions**2
    if matrices + ci > max(memory, _ALWAYS_THERE):
        parts = f"{matrices / 1e9:.3g} GB for {functions} basis functions" + (
            f" and {ci / 1e9:.3g} GB for the CI" if ci else ""
        )
        way_out = (
            '; active_space_solver = "dmrg" takes larger active spaces'
            if ci > max(matrices, memory / 2)
            else ""
        )
        raise InputError(
            f"the job cannot fit in memory: it needs about {parts}, and max_memory is "
            f"{memory / 1e9:.3g} GB{way_out}"
        )
    return max(memory - matrices - ci - 8 * _TENSORS * functions * active**3 - 4 * SMALLEST_WORK, 0)
