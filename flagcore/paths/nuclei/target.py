"""What a geometry optimisation is to reach, and the checks on it that need no integral."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from flagcore.base.errors import InputError, suggest
from flagcore.job.job import Job
from flagcore.job.molecule import whole_number


class Thresholds(NamedTuple):
    """The name of geomeTRIC's set of criteria, and the largest gap of a crossing in Eh."""

    criteria: str
    gap: float


CONVERGENCE = {
    "loose": Thresholds("GAU_LOOSE", 1e-4),
    "normal": Thresholds("GAU", 1e-5),
    "tight": Thresholds("GAU_TIGHT", 1e-6),
}


@dataclass(frozen=True)
class Target:
    """The arguments of `optimize` of the same names."""

    crossing: Sequence[int] | None
    max_steps: int
    convergence: str
    displace: bool

    def __post_init__(self) -> None:
        if (name := str(self.convergence)) not in CONVERGENCE:
            raise InputError(f"unknown convergence {name[:30]!r}{suggest(name, CONVERGENCE)}")
        if whole_number(self.max_steps, "number of steps") < 1:
            raise InputError(f"an optimisation needs at least 1 step, not {self.max_steps}")
        if self.crossing is None:
            return
        given = self.crossing if isinstance(self.crossing, list | tuple) else ()
        pair = sorted({whole_number(state, "number of a state") for state in given})
        if not (len(pair) == len(given) == 2 and pair[0] >= 1):
            raise InputError(
                f"a crossing is between two different states, counted from 1, not {repr(self.crossing)[:40]}"
            )
        vars(self).update(crossing=tuple(pair))

    @property
    def thresholds(self) -> Thresholds:
        return CONVERGENCE[self.convergence]

    def first_job(self, job: Job) -> Job:
        """The job of the first step, or an InputError."""
        if len(job.molecule.symbols) < 2:
            raise InputError("one atom has no geometry to optimise")
        if job.molecule.ghosts:
            raise InputError("a geometry with ghost atoms cannot be optimised: nothing holds them in place")
        if job.options.max_iterations == 0:
            raise InputError("a geometry optimisation needs converged orbitals, and max_iterations is 0")
        if not self.crossing:
            return replace(job, driver="gradient")
        _check_crossing(job, *self.crossing)
        return replace(job, driver="gradient", keywords={**job.keywords, "root": self.crossing[1]})

    def first_roots(self, job: Job) -> tuple[int, ...]:
        """The states to follow, from 0. There are none for a single state, or for the average itself."""
        root = job.options.root if len(job.options.weights) > 1 else None
        return tuple(state - 1 for state in self.crossing or ([root] if root else []))


def _check_crossing(job: Job, lower: int, upper: int) -> None:
    options, weights = job.options, job.options.weights
    if upper > len(weights):
        raise InputError(
            f"state {upper} of the crossing lies beyond the average, which has {len(weights)}; raise 'states'"
        )
    if options.root not in (None, lower, upper):
        raise InputError(f"root {options.root} is not a state of the crossing; give only one of the two")
    if len(options.groups) > 1:
        return  # which group a state belongs to shows only in its energy
    if upper - lower > 1:
        raise InputError(
            f"states {lower} and {upper} can only meet where those between them do too; name two neighbours"
        )
    if weights[lower - 1] != weights[upper - 1]:
        raise InputError(
            f"states {lower} and {upper} need equal weights, or the orbitals jump where the two cross"
        )
