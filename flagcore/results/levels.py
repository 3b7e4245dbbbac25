"""The states of a result's `extras["flagcore"]`, with degenerate ones taken together."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from flagcore.base.linalg import Array
from flagcore.job.state_names import spin_name as spin_name
from flagcore.protocols.states import DEGENERATE


@dataclass(frozen=True)
class Level:
    """Degenerate states of one spin. What the result does not say is None or empty.

    Such states may mix freely, so only sums and means over them have a meaning: `strength` is the sum of
    their oscillator strengths, and the rest are means. `corrected` has the corrected energy of each state.
    The strengths are from the state `initial`: the lowest of this spin, or state 1 if that is in this level.
    """

    numbers: tuple[int, ...]
    multiplicity: int | None
    irrep: str
    energy: float
    corrected: tuple[float, ...]
    initial: int
    strength: float | None
    dipole_vector: Array | None
    configurations: tuple[tuple[str, float], ...]
    names: str = ""

    @property
    def name(self) -> str:
        return ranges(self.numbers)

    @property
    def dipole(self) -> float | None:
        return None if self.dipole_vector is None else float(np.linalg.norm(self.dipole_vector))

    @property
    def corrected_energy(self) -> float:
        return float(np.mean(self.corrected))


def states_of(data: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The rows of `states`. An interrupted run, ROHF and the first release have only a few of the keys."""
    if data.get("states"):
        return list(data["states"])
    energies = data["state_energies"] or [data["energy"]]
    spins, irreps = (
        data.get(key) or [None] * len(energies) for key in ("state_multiplicities", "state_irreps")
    )
    return [
        {"number": number, "level": number, "multiplicity": spin, "irrep": irrep, "energy": energy}
        for number, (energy, spin, irrep) in enumerate(zip(energies, spins, irreps, strict=True), 1)
    ]


def levels_of(data: Mapping[str, Any]) -> list[Level]:
    members = defaultdict(list)
    for state in states_of(data):
        members[state["level"]].append(state)
    return [_level(states, data.get("correction")) for states in members.values()]


def corrected_levels(data: Mapping[str, Any]) -> list[Level]:
    """The same, with each level in as many parts as the correction splits it into, by their first states."""
    if not (correction := data.get("correction")):
        return levels_of(data)
    if "states" in correction:  # it mixes them, and has a table of its own
        return levels_of({**data, "states": correction["states"]})
    states, energies, levels = states_of(data), np.array(correction["state_energies"]), []
    for level in levels_of(data):
        roots = np.array(level.numbers)[np.argsort(level.corrected)] - 1
        parts = np.split(roots, np.flatnonzero(np.diff(energies[roots]) > DEGENERATE) + 1)
        # Excitations count from the first row, which must be that of state 1.
        levels += [_level([states[root] for root in part], correction) for part in sorted(map(sorted, parts))]
    return levels


def _level(states: Sequence[Mapping[str, Any]], correction: Mapping[str, Any] | None) -> Level:
    numbers = tuple(state["number"] for state in states)
    initial, strength = states[0].get("lowest_of_spin"), "oscillator_strength_within_spin"
    if initial is None or initial in numbers:
        initial, strength = 1, "oscillator_strength"
    strengths, dipoles = ([state.get(key) for state in states] for key in (strength, "dipole_debye"))
    irreps = Counter(state["irrep"] for state in states if state["irrep"])
    weights = defaultdict[str, float](float)
    for state in states:
        for each in state.get("configurations") or ():
            weights[each["occupations"]] += each["weight"] / len(states)
    return Level(
        numbers,
        states[0]["multiplicity"],
        "+".join(f"{count if count > 1 else ''}{name}" for name, count in sorted(irreps.items())),
        float(np.mean([state["energy"] for state in states])),
        tuple(correction["state_energies"][number - 1] for number in numbers) if correction else (),
        initial,
        None if None in strengths else float(np.sum(np.array(strengths))),
        None if None in dipoles else np.array(dipoles).mean(axis=0),
        tuple(sorted(weights.items(), key=lambda pair: -round(pair[1], 4))),
        "-".join(dict.fromkeys(filter(None, (states[0].get("name"), states[-1].get("name"))))),
    )


def ranges(numbers: Sequence[int]) -> str:
    """Rising numbers in short, such as "1-3,5"."""
    runs = ([number for _, number in run] for _, run in groupby(enumerate(numbers), lambda p: p[1] - p[0]))
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
