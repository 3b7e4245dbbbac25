"""The final active orbitals, against those that the user named or was told of."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from flagcore.base.linalg import Array
from flagcore.guesses.avas import quoted
from flagcore.guesses.baseline import Baseline, baseline_of, set_baseline
from flagcore.guesses.helpers import labelled_orbitals
from flagcore.guesses.metal_shell import COVALENT
from flagcore.setup.prepared import IntegralSetup, Setup
from flagcore.solve.restraints.replacement import REPLACED, descriptions, replacements

_MOSTLY = np.cos(np.radians(REPLACED)) ** 2


def orbital_notes(setup: IntegralSetup, guess: Array, end: Array) -> list[str]:
    """What sets the orbitals `end` apart from the baseline, or without one from the `guess`."""
    options, baseline = setup.job.options, baseline_of(setup.context) or Baseline(guess)
    notes, labels = list(baseline.remarks), baseline.labels
    if not labels and options.guess["name"] == "avas" and (named := options.guess.get("labels")):
        labels = (named,) if isinstance(named, str) else tuple(named)
    if labels:
        notes += filter(None, [_unlike(setup, labels, end)])
    # A covalent bond takes the orbitals far from the free atom's, and yet replaces none.
    start = Baseline(guess) if baseline.labels else baseline
    owners = start.name, "the result"
    if change := replacements(setup, start.orbitals, end, REPLACED, owners, options.active_orbitals or ()):
        told = "" if start.name == Baseline.name else ", and is not the one that gave its size"
        notes.append(f"the active space has changed{told}: {change}")
    return notes


def stored_baseline(setup: Setup) -> dict[str, Any] | None:
    """For a checkpoint, since a restart neither chooses a size nor makes a guess."""
    baseline = baseline_of(setup.context) if isinstance(setup, IntegralSetup) else None
    return vars(baseline) if baseline else None


def restore_baseline(setup: Setup, stored: dict[str, Any] | None) -> None:
    if isinstance(setup, IntegralSetup):
        set_baseline(setup.context, Baseline(**stored) if stored else None)


def _unlike(setup: IntegralSetup, labels: tuple[str, ...], end: Array) -> str | None:
    """Of the labelled and the active orbitals, the smaller set should lie mostly within the larger."""
    targets, (internal, active, external) = (
        labelled_orbitals(setup.context, labels),
        setup.context.partition.slices,
    )
    overlaps = targets.T @ setup.overlap @ end
    left, cosines, right = np.linalg.svd(overlaps[:, active], full_matrices=False)
    if not (low := cosines**2 < _MOSTLY).any():
        return None
    replaced, parts = cosines[-1] ** 2 < COVALENT, []
    if len(right) == right.shape[1]:
        # The natural orbitals that come nearest, since those are what the summary lists.
        nearest = np.sort(np.argsort(-(right[low] ** 2).sum(axis=0), kind="stable")[: low.sum()])
        orbitals = end[:, active] @ _aligned(right[low].T, nearest)
        weights = ((targets.T @ setup.overlap @ orbitals) ** 2).sum(axis=0)
        for number, weight, *texts in zip(
            nearest + active.start + 1, weights, *descriptions(setup, orbitals), strict=True
        ):
            parts.append(f"orbital {number}{_bracketed(texts)} has only {weight:.0%} of the labelled orbitals")
    if len(left) == left.shape[1] and (replaced or not parts):
        shares = (left[:, low].T @ overlaps) ** 2
        for row, *texts in zip(shares, *descriptions(setup, targets @ left[:, low]), strict=True):
            block = "virtual" if row[external].sum() > row[internal].sum() else "inactive"
            parts.append(
                f"a labelled orbital{_bracketed(texts)} is {row[active].sum():.0%} active, and mostly {block}"
            )
    extent = "not" if replaced else "only in part"
    return f"the active space is {extent} that of {quoted(labels)}: {'; '.join(parts)}"


def _aligned(vectors: Array, axes: NDArray[np.intp]) -> Array:
    """The orthonormal combinations of `vectors` that are nearest to those `axes`."""
    left, _, right = np.linalg.svd(vectors[axes].T)
    return np.asarray(vectors @ left @ right)


def _bracketed(texts: list[str]) -> str:
    return "".join(f" ({text})" for text in texts)
