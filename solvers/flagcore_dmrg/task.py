"""What the solver and its worker process tell each other."""

from dataclasses import dataclass
from typing import TypedDict

from flagcore import ActiveHamiltonian, Array

MARGIN = 2.0
"""The stated error over the estimate from the discarded weight, which is this far off on tetracene."""

Files = tuple[tuple[str, Array], ...]
"""block2's files of one state, by name, as arrays of bytes."""


class Vector(TypedDict):
    """A whole state in plain values, so that it needs no scratch folder and fits in a checkpoint.

    The columns of `sites` are the orbitals of the chain, in terms of the active ones, and `coulomb` was their
    (tt|uu) when they were chosen. `truncation` is the estimated error in Eh. The `files` can only be used
    where `kind` is the same. A state is `settled` if only growth would lower its errors.
    """

    sites: Array
    coulomb: Array
    kind: str
    files: Files
    bond_dimension: int
    discarded_weight: float
    truncation: float
    settled: bool


@dataclass(frozen=True)
class Task:
    """One solution to `tolerance`, perhaps from a `start` that has the `start_energy` in this Hamiltonian."""

    hamiltonian: ActiveHamiltonian
    start: Vector | None
    start_energy: float
    tolerance: float
    largest_bond: int
    least_error: float
    threads: int
    memory: int


@dataclass(frozen=True)
class Answer:
    """The states, with Γ and γ of each root in the active orbitals, and the cost.

    `energy` is the lowest average that the last sweep met. `error` and `residual` are those of `ActiveState`.
    """

    vector: Vector
    two_rdms: list[Array]
    one_rdms: list[Array]
    energy: float
    error: float
    residual: float
    sweeps: int
