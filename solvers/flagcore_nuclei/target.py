"""What a geometry optimisation is to reach, and the checks on it that need no integral."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from numbers import Real
from typing import Any, NamedTuple

from flagcore import InputError, Job, state_number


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

    crossing: Sequence[int | str] | None
    max_steps: int
    convergence: str
    displace: bool

    def __post_init__(self) -> None:
        if (name := str(self.convergence)) not in CONVERGENCE:
            nearest = get_close_matches(name[:30].lower(), CONVERGENCE, n=1)
            advice = f"did you mean '{nearest[0]}'?" if nearest else f"known: {', '.join(CONVERGENCE)}"
            raise InputError(f"unknown convergence {name[:30]!r}; {advice}")
        if not (_is_whole(self.max_steps) and self.max_steps >= 1):
            raise InputError(
                f"an optimisation needs a whole number of at least 1 step, not {repr(self.max_steps)[:30]}"
            )
        if self.crossing is None:
            return
        given = self.crossing if isinstance(self.crossing, list | tuple) else ()
        pair: list[Any] = []
        if all(isinstance(state, str) for state in given):
            pair = sorted({str(state).strip().upper() for state in given})
        elif all(_is_whole(state) and int(state) >= 1 for state in given):
            pair = sorted(set(map(int, given)))
        if not len(pair) == len(given) == 2:
            raise InputError(
                "a crossing is between two different states, both named or both counted from 1, "
                f"not {repr(self.crossing)[:40]}"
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
        # A job refuses a name that is none, or whose state is not in the average.
        states = [
            _with_root(job, state).options.root if isinstance(state, str) else state for state in self.crossing
        ]
        _check_crossing(job, states)
        return replace(_with_root(job, self.crossing[1]), driver="gradient")

    def first_states(self, job: Job) -> tuple[int | str, ...]:
        """Those to follow. There are none for a single state, or for the average itself."""
        root = job.options.root if len(job.options.weights) > 1 else None
        return tuple(self.crossing or ([root] if root else []))


def _is_whole(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and float(value).is_integer()


def _with_root(job: Job, root: int | str) -> Job:
    return replace(job, keywords={**job.keywords, "root": root})


def _check_crossing(job: Job, states: Sequence[Any]) -> None:
    options, weights, spins = job.options, job.options.weights, job.multiplicities
    if isinstance(states[1], int) and states[1] > len(weights):
        raise InputError(
            f"state {states[1]} of the crossing lies beyond the average, which has {len(weights)}; "
            "raise 'states'"
        )
    if options.root not in (None, *states):
        raise InputError(f"root {options.root} is not a state of the crossing; give only one of the two")
    lower, upper = sorted(state_number(state, spins) for state in states)
    # Which of several groups a state belongs to shows only in its energy, unless a name gives its spin.
    groups = [group.multiplicity or job.molecule.multiplicity for group in options.groups]
    named = (
        isinstance(states[0], str)
        and spins[lower - 1] == spins[upper - 1]
        and groups.count(spins[lower - 1]) < 2
    )
    if len(groups) > 1 and not named:
        return
    both = f"states {states[0]} and {states[1]}"
    if upper - lower > 1:
        raise InputError(f"{both} can only meet where those between them do too; name two neighbours")
    if weights[lower - 1] != weights[upper - 1]:
        raise InputError(f"{both} need equal weights, or the orbitals jump where the two cross")
