"""Whether an active orbital was replaced, and by what."""

from collections.abc import Sequence

import numpy as np

from flagcore.base.linalg import Array
from flagcore.models.symmetry.operations import SAME_PLACE, linear_axis, reflection, rotation
from flagcore.models.symmetry.representation import Representation
from flagcore.results.character import characters
from flagcore.results.comparison import principal_angles
from flagcore.setup.prepared import IntegralSetup

REPLACED = 45.0
"""In degrees. An active orbital of the guess that rotates further has more than half left the active space."""
EXCHANGED = 30.0
"""The same between two converged points, where no part of the angle is mere relaxation."""


def largest_angle(setup: IntegralSetup, before: Array, after: Array) -> float:
    """The largest principal angle between the active spaces of two points, in degrees."""
    active = setup.context.partition.slices[1]
    overlaps = before[:, active].T @ setup.overlap @ after[:, active]
    return float(principal_angles(overlaps).max(initial=0.0))


def replacements(
    setup: IntegralSetup,
    before: Array,
    after: Array,
    degrees: float,
    owners: tuple[str, str],
    named: Sequence[int] = (),
) -> str | None:
    """In words, what left the active space of `before` and what came into that of `after`.

    `owners` are the names of the two. The user knows the active orbitals of the first by the numbers `named`.
    """
    overlap, (internal, active, external) = setup.overlap, setup.context.partition.slices
    left, cosines, right = np.linalg.svd(before[:, active].T @ overlap @ after[:, active])
    gone = cosines < np.cos(np.radians(degrees))
    if not gone.any():
        return None

    def described(
        own: Array, weights: Array, other: Array, owner: str, verb: str, numbers: Sequence[int]
    ) -> str:
        # Several that rotate equally far are any mixture. Their places in the other set sort them out.
        overlaps = other.T @ overlap @ own[:, active] @ weights
        unmixed = np.linalg.eigh((overlaps.T * np.arcsinh(np.arange(len(overlaps)) - active.start)) @ overlaps)[
            1
        ]
        weights, overlaps = weights @ unmixed, (overlaps @ unmixed) ** 2
        texts = []
        for k, *details in zip(range(gone.sum()), *descriptions(setup, own[:, active] @ weights), strict=True):
            block = "virtual" if overlaps[external, k].sum() > overlaps[internal, k].sum() else "inactive"
            number = numbers[abs(weights[:, k]).argmax()]
            texts.append(f"orbital {number} of {owner} ({'; '.join([*details, f'{verb} {block}'])})")
        return " and ".join(texts)

    places = range(active.start + 1, active.stop + 1)
    leaving = described(before, left[:, gone], after, owners[0], "becomes", named or places)
    entering = described(after, right[gone].T, before, owners[1], "was", places)
    return f"{leaving} {'are' if gone.sum() > 1 else 'is'} replaced by {entering}"


def descriptions(setup: IntegralSetup, orbitals: Array) -> list[list[str]]:
    """For each orbital its main atoms; in a linear or planar molecule, after σ, π or δ."""
    if setup.basis is None:
        return []
    texts = characters(setup.gaussians, setup.job.molecule.symbols, setup.basis, orbitals)
    group = Representation(setup.job.molecule, setup.basis, setup.overlap, setup.gaussians)
    normal = np.linalg.svd(group.positions)[2][2]
    if len(group.positions) == 1 or abs(group.positions @ normal).max() > 100 * SAME_PLACE:
        return [texts]
    if (axis := linear_axis(group.positions)) is None:
        operation, kinds = reflection(normal), {1: "σ", -1: "π"}
    else:
        operation, kinds = rotation(axis, np.pi / 2), {1: "σ", 0: "π", -1: "δ"}
    values = np.diag(group.matrix(operation, orbitals))
    names = [next((f"{name}, " for at, name in kinds.items() if abs(value - at) < 0.3), "") for value in values]
    return [[name + text for name, text in zip(names, texts, strict=True)]]
