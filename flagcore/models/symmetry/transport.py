"""One point group along a path: its axes turn with the molecule, so that each irrep keeps its meaning."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from flagcore.base.linalg import Array, nearest_orthogonal
from flagcore.models.symmetry.groups import PointGroup, in_axes, possible_groups
from flagcore.models.symmetry.sites import Sites


def transported(group: PointGroup, before: Sites, after: Sites) -> PointGroup | None:
    """The group at another geometry, where it exchanges the same atoms; None if that lacks it."""
    exchanges = [before.images(generator) for generator in group.generators]

    def continues(other: PointGroup) -> bool:
        return all((after.images(g) == old).all() for g, old in zip(other.generators, exchanges, strict=True))

    # Kabsch's rotation commutes with every symmetry that the two geometries share.
    turned = replace(
        group, axes=group.axes @ nearest_orthogonal(after.positions.T @ before.positions + 1e-9 * np.eye(3)).T
    )
    if (found := in_axes(after, group.name, turned.axes)) and continues(found):
        return found
    # It says nothing of a turn about a linear molecule, and point charges do not turn with the atoms.
    others = filter(continues, possible_groups(after, group.name))
    return max(others, key=lambda other: np.vdot(other.generators, turned.generators), default=None)


def along(group: PointGroup, start: Sites, geometries: Iterable[Array]) -> list[PointGroup]:
    """The group of `start` at each geometry, up to the first that lacks it."""
    groups = []
    for geometry in geometries:
        if not (moved := transported(group, start, start := start.at(geometry))):
            break
        groups.append(group := moved)
    return groups


def common_group(
    candidates: Iterable[PointGroup], start: Sites, geometries: Sequence[Array]
) -> list[PointGroup] | None:
    """At each geometry, the first of these groups of `start` that all of them have."""
    for candidate in candidates:
        if len(groups := along(candidate, start, geometries)) == len(geometries):
            # A linear geometry learns only from a bent one after it in which plane the molecule bends.
            backwards = along(groups[-1], start.at(geometries[-1]), geometries[::-1])[::-1]
            return backwards if len(backwards) == len(groups) else groups
    return None


def symmetrised(vectors: Array, group: PointGroup, sites: Sites) -> Array:
    """The totally symmetric part of a vector on each atom, such as a displacement."""
    for generator in group.generators:
        vectors = (vectors + vectors[..., sites.images(generator), :] @ generator) / 2
    return vectors
