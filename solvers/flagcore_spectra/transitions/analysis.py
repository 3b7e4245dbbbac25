"""The natural transition orbitals and the label of each excited state, and how they are shown."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from flagcore import (
    Array,
    CalculationError,
    Column,
    OrbitalSet,
    PropertyResult,
    Requires,
    States,
    Table,
    TransitionSolver,
)
from flagcore_spectra.transitions import densities, labels
from flagcore_spectra.transitions.character import Gauge
from flagcore_spectra.transitions.densities import Pair

_SHOWN = 0.1
"""The least weight of a pair that is shown, unless it is the first."""


class TransitionOrbitals:
    requires = Requires(
        needs=("states", TransitionSolver), advice="transition orbitals lead from one CASSCF state to another"
    )

    def compute(self, states: States) -> PropertyResult:
        partition = states.partition
        active = states.orbitals[:, partition.internal : partition.occupied]
        gauge = Gauge(states, states.atoms, active) if states.atoms and states.basis else None
        levels = densities.levels(states)
        ground, rows, sets = levels[0], dict[int, dict[str, Any]](), dict[int, OrbitalSet]()
        for level in levels:
            finals, initials = (level[1:], level[:1]) if level is ground else (level, ground)
            try:
                blocks = np.array([densities.transition_densities(states, final, initials) for final in finals])
            except CalculationError as error:  # a CI solver without spin densities still serves singlets
                unknown = {"weights": [], "norm": None, **_entry(None, str(error))}
                rows |= {final: {"number": final + 1, **unknown} for final in finals}
                continue
            verdict = _SAME_LEVEL if level is ground else _verdict(states, gauge, level, ground, blocks)
            for final, own in zip(finals, blocks, strict=True):
                strongest = densities.strongest(own)
                pairs = densities.natural_pairs(strongest)
                rows[final] = {
                    "number": final + 1,
                    "weights": [pair.weight for pair in pairs],
                    "norm": float(np.sum(strongest**2)),
                    **verdict,
                }
                if pairs:
                    sets[final] = _orbital_set(rows[final], pairs, active)
        listed = [rows[final] for final in sorted(rows)]
        return PropertyResult(
            {"states": listed},
            sections=[_table(listed, states.multiplicities)],
            orbitals=[sets[final] for final in sorted(sets)] if states.basis else [],
        )


def _entry(label: str | None, reason: str, evidence: dict[str, Any] | None = None) -> dict[str, Any]:
    return {"label": label, "reason": reason, "evidence": evidence}


_SAME_LEVEL = _entry(None, "degenerate with state 1")


def _verdict(
    states: States, gauge: Gauge | None, level: Sequence[int], ground: Sequence[int], blocks: Array
) -> dict[str, Any]:
    """One for the whole level, since only sums over it have a meaning."""
    before, after = states.multiplicities[0], states.multiplicities[level[0]]
    reachable = abs(after - before) <= 2
    norm = float(np.sum(blocks**2)) / len(level)
    single = min(norm / densities.least_single_norm(before, after), 1.0) if reachable else 0.0
    evidence: dict[str, Any] = {"single": single, "density": None}
    if labels.is_single(single):
        if not gauge:
            return _entry(None, "the host has no atomic orbitals", evidence)
        found = gauge.evidence(densities.transition_change(blocks))
        evidence |= {"density": "transition", **asdict(found)}
        return _entry(*labels.single_excitation(found, gauge.has_metal), evidence)
    # The transition density misses most of this state, but the difference of the densities does not.
    source, change = "difference", densities.difference_change(states, level, ground)
    if not change and norm > densities.VANISHING:  # the same occupations, coupled in another way
        source, change = "transition", densities.transition_change(blocks)
    if gauge and change:
        found = gauge.evidence(change)
        evidence |= {"density": source, **asdict(found)}
        if verdict := labels.within_shell(found):
            return _entry(*verdict, evidence)
    if reachable:
        return _entry(*labels.multiple_excitation(single), evidence)
    return _entry(None, "S changes by more than 1", evidence)


def _shown(weights: Sequence[float]) -> Sequence[float]:
    return [weight for rank, weight in enumerate(weights) if weight >= _SHOWN or not rank]


def _orbital_set(row: dict[str, Any], pairs: Sequence[Pair], active: Array) -> OrbitalSet:
    pairs = pairs[: len(_shown(row["weights"]))]
    label = f", {row['label']}" if row["label"] else ""
    return OrbitalSet(
        f"state-{row['number']}",
        f"State {row['number']}{label}: natural transition orbitals and their weights",
        active @ np.transpose([orbital for pair in pairs for orbital in (pair.hole, pair.particle)]),
        [
            f"{side} {rank} {pair.spin}".strip()
            for rank, pair in enumerate(pairs, 1)
            for side in ("hole", "particle")
        ],
        np.repeat([pair.weight for pair in pairs], 2),
    )


def _table(rows: Sequence[dict[str, Any]], multiplicities: Sequence[int]) -> Table:
    weights = [", ".join(f"{weight:.2f}" for weight in _shown(row["weights"])) for row in rows]
    return Table(
        "Transitions from state 1",
        [
            Column("state", [str(row["number"]) for row in rows], words=True),
            Column("2S+1", [str(multiplicities[row["number"] - 1]) for row in rows]),
            Column("label", [row["label"] or "" for row in rows], words=True),
            Column("norm", ["" if row["norm"] is None else f"{row['norm']:.2f}" for row in rows]),
            Column("weights", weights, words=True, ranked=True),
            Column("rests on", [row["reason"] for row in rows], words=True, ranked=True),
        ],
    )
