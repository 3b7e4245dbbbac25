"""The abelian point groups, and the axes in which a molecule has one.

An irrep is a number with one bit for each generator that changes its sign, so a product is an exclusive or.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np

from flagcore.base.errors import InputError, suggest
from flagcore.base.linalg import Array, norm
from flagcore.job.basis import GaussianBasis
from flagcore.job.job import Job
from flagcore.job.symmetry import plain_irrep
from flagcore.models.symmetry.operations import SAME_PLACE, operations
from flagcore.models.symmetry.sites import Sites

_GROUPS = {
    "D2h": (
        ("x", "y", "z"),
        {"Ag": "", "B1g": "xy", "B2g": "xz", "B3g": "yz", "Au": "xyz", "B1u": "z", "B2u": "y", "B3u": "x"},
    ),
    "C2v": (("x", "y"), {"A1": "", "A2": "xy", "B1": "x", "B2": "y"}),
    "C2h": (("xy", "z"), {"Ag": "", "Bg": "xz", "Au": "z", "Bu": "x"}),
    "D2": (("xy", "xz"), {"A": "", "B1": "z", "B2": "y", "B3": "x"}),
    "Cs": (("z",), {"A'": "", "A''": "z"}),
    "C2": (("xy",), {"A": "", "B": "x"}),
    "Ci": (("xyz",), {"Ag": "", "Au": "x"}),
    "C1": ((), {"A": ""}),
}
"""The coordinates that each generator reverses, and for each irrep a product of coordinates that has it."""


@dataclass(frozen=True, eq=False)
class PointGroup:
    """The rows of `axes` are its x, y and z in the input's frame. The sites obey it to `misfit` bohr."""

    name: str
    axes: Array
    centre: Array
    misfit: float = 0.0

    @property
    def generators(self) -> list[Array]:
        return [
            (self.axes.T * [-1 if axis in flip else 1 for axis in "xyz"]) @ self.axes
            for flip in _GROUPS[self.name][0]
        ]

    @property
    def irreps(self) -> dict[int, str]:
        flips, products = _GROUPS[self.name]
        return {
            sum(len(set(flip) & set(product)) % 2 << bit for bit, flip in enumerate(flips)): name
            for name, product in products.items()
        }

    def irrep(self, name: str) -> int:
        numbers = {known.lower(): number for number, known in self.irreps.items()}
        if plain_irrep(name) not in numbers:
            raise InputError(f"{self.name} has no irrep '{name}'; it has {', '.join(self.irreps.values())}")
        return numbers[plain_irrep(name)]

    def is_same(self, other: "PointGroup") -> bool:
        """Whether every irrep means the same in both."""
        pairs = zip(self.generators, other.generators, strict=False)
        return self.name == other.name and all(abs(a - b).max() < 1e-6 for a, b in pairs)


def group_names(name: str | None) -> list[str]:
    """That one, or else all from the largest down."""
    known = {group.lower(): group for group in _GROUPS}
    if name and name.lower() not in known:
        raise InputError(f"symmetry '{name}' is not D2h or one of its subgroups{suggest(name, _GROUPS)}")
    return [known[name.lower()]] if name else list(_GROUPS)


def in_axes(sites: Sites, name: str, axes: Array) -> PointGroup | None:
    """The group, if the sites have it in these axes."""
    worst = 0.0
    for generator in PointGroup(name, axes, sites.centre).generators:
        if (worst := max(worst, sites.misfit(generator))) >= SAME_PLACE:
            return None
    return PointGroup(name, axes, sites.centre, worst)


def possible_groups(sites: Sites, name: str | None) -> Iterator[PointGroup]:
    """The group of that name, or else each from the largest down, in all axes; the input's own come first."""
    names, frames = group_names(name), _frames(*sites.innermost())
    return filter(None, (in_axes(sites, group, axes) for group in names for axes in frames))


def job_groups(job: Job, sites: Sites) -> Iterator[PointGroup]:
    """The groups that the options allow the `sites`, best first. There is one, or else an InputError."""
    options, subject = (
        job.options,
        "the molecule in its point charges" if len(sites.charges) else "the molecule",
    )
    name = options.symmetry if isinstance(options.symmetry, str) else None
    if given := options.point_group:
        if group_names(name or given.name) != (own := group_names(given.name)):
            raise InputError(f"symmetry '{name}' contradicts the point_group {given.name}")
        if not (group := in_axes(sites, own[0], given.orthonormal_axes)):
            raise InputError(f"{subject} does not have {own[0]} symmetry in the axes of 'point_group'")
        return iter([group])
    groups = possible_groups(sites, name)
    if first := next(groups, None):
        return chain([first], groups)
    largest, bare = (next(possible_groups(each, None)).name for each in (sites, Sites.of(job.molecule)))
    reason = "; its atoms differ in their basis or core" if largest != bare and not len(sites.charges) else ""
    raise InputError(f"{subject} does not have {name} symmetry, but {largest}{reason}")


def job_group(job: Job, basis: GaussianBasis | None) -> PointGroup:
    """The group to impose on a job in this basis."""
    return next(job_groups(job, Sites.of_job(job, basis)))


def _frames(kinds: Array, positions: Array) -> list[Array]:
    """After the input's axes come those with x across the molecule and z along it, as Mulliken chose."""
    directions = list(np.eye(3))
    for operation in operations(kinds, positions):
        values, vectors = np.linalg.eigh(operation + operation.T)
        if np.allclose(operation, operation.T, atol=0.01) and values[2] - values[0] > 1:
            directions.append(vectors[:, 0 if values[1] > 0 else 2])
    frames = []
    for z in directions:
        for other in directions:
            if norm(x := other - (other @ z) * z) > 0.5:
                frames.append(np.array([x / norm(x), np.cross(z, x) / norm(x), z]))

    def rank(axes: Array) -> tuple[float, ...]:
        spread = np.linalg.norm(positions @ axes.T, axis=0).round(2)
        return -round(float(abs(axes).max(axis=1).sum()), 6) // 3, spread[0], -spread[2]

    return [np.eye(3), *sorted(frames, key=rank)]
