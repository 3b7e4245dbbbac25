"""Products of basis functions as sums of Hermite Gaussians, laid out for the kernels of repulsion.c."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement
from math import pi, prod
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf import gto

from flagcore import Array

LANES = 4
Indices = NDArray[np.int32]
_NEGLIGIBLE = 1e-15
"""The Schwarz bound under which a product of primitives is dropped."""
_MOST_CONTRACTIONS = 2
"""The kernel's cost grows with the square of this number, so with more it works on the primitives."""
_TYPICAL = 1e-9
"""Pairs share a batch if they have equally many primitives above this bound, which is what most passes keep."""


class _Shape(NamedTuple):
    """The primitives of all shells with the same angular `momenta`, with one coefficient for each momentum."""

    momenta: tuple[int, ...]
    shells: Indices
    exponents: Array
    centres: Array
    coefficients: Array


class _Radial(NamedTuple):
    """A contraction of a shell's primitives, and its weight in PySCF's functions, by the first of each set."""

    momentum: int
    coefficients: Array
    uses: dict[int, float]


def _primitive_shells(exponents: Array, radials: list[_Radial]) -> Iterator[tuple[Array, list[_Radial]]]:
    for k, exponent in enumerate(exponents):
        primitives = []
        for momentum in sorted({radial.momentum for radial in radials}):
            norm = float(gto.gto_norm(momentum, exponent))
            own = [radial for radial in radials if radial.momentum == momentum]
            uses = {at: radial.coefficients[k] / norm for radial in own for at in radial.uses}
            primitives.append(_Radial(momentum, np.array([norm]), uses))
        yield exponents[k : k + 1], primitives


class Shells:
    """A basis in shells of functions that share their primitives, such as s and p in a Pople basis.

    Shell k has the functions from `offsets[k]` to `offsets[k + 1]`. PySCF's functions are the columns of
    `contraction` in terms of these. Unless a general contraction was `undone`, that only changes their order.
    """

    def __init__(self, mol: Any, undo: bool = True) -> None:
        from scipy.sparse import csr_array

        self.cartesian, self.undone = bool(mol.cart), False
        members: defaultdict[tuple[int, bytes, int], list[_Radial]] = defaultdict(list)
        for index, start in enumerate(mol.ao_loc[:-1]):
            momentum, exponents = int(mol.bas_angular(index)), mol.bas_exp(index)
            width = _harmonics(momentum, self.cartesian).shape[1]
            members[mol.bas_atom(index), exponents.tobytes(), max(momentum, 1)] += [
                _Radial(momentum, column, {start + k * width: 1.0})
                for k, column in enumerate(mol._libcint_ctr_coeff(index).T)
            ]
        shells = []
        for (atom, packed, _), radials in members.items():
            exponents = np.frombuffer(packed)
            if undo and len(radials) > _MOST_CONTRACTIONS:
                shells += [(atom, *shell) for shell in _primitive_shells(exponents, radials)]
                self.undone = True
            else:
                shells.append((atom, exponents, radials))
        shapes, entries, offsets, size = defaultdict(list), [], [0], 0
        for shell, (atom, exponents, radials) in enumerate(shells):
            centres = np.tile(mol.atom_coord(atom), (len(exponents), 1))
            coefficients = np.array([radial.coefficients for radial in radials]).T
            shapes[tuple(radial.momentum for radial in radials)].append(
                (np.full(len(exponents), shell), exponents, centres, coefficients)
            )
            for radial in radials:
                width = _harmonics(radial.momentum, self.cartesian).shape[1]
                entries += [
                    (size + m, at + m, weight) for m in range(width) for at, weight in radial.uses.items()
                ]
                size += width
            offsets.append(size)
        rows, columns, weights = zip(*entries, strict=True)
        self.offsets, self.contraction = np.array(offsets, np.int32), csr_array((weights, (rows, columns)))
        self.atoms = np.array([atom for atom, *_ in shells], np.int32)
        self.shapes = [_Shape(key, *map(np.concatenate, zip(*own, strict=True))) for key, own in shapes.items()]

    def pairs(self) -> list["PairClass"]:
        """Each pair of shells once, with half the weight if they are the same."""
        shapes = sorted(self.shapes, key=lambda shape: (max(shape.momenta), shape.momenta), reverse=True)
        found = (
            _pair_class(first, second, self.cartesian)
            for first, second in combinations_with_replacement(shapes, 2)
        )
        # The kernels take the later class for the kets, which is cheaper if it has the higher momentum.
        return sorted(filter(None, found), key=lambda pairs: (pairs.momentum, len(pairs.columns)))

    def singles(self) -> list["PairClass"]:
        """Each shell times a constant."""
        constant = 1 / _harmonics(0, False)
        unit = _Shape((0,), np.array([-1], np.int32), np.zeros(1), np.zeros((1, 3)), constant)
        return list(filter(None, (_pair_class(shape, unit, self.cartesian) for shape in self.shapes)))


class PairSlopes(NamedTuple):
    """The terms of a `PairClass` by Hermite function: where those of each start, and their function pairs.

    `expansion` is [primitive, term, 4, lane], with E and its derivatives by A − B. `fractions` are a/p.
    """

    starts: Indices
    rows: Indices
    expansion: Array
    fractions: Array


@dataclass(frozen=True)
class PairClass:
    """Pairs of shells with `first` and `second` functions, in batches of four. The last axes are those lanes.

    The expansion is a sparse matrix, in rows (`row_starts`) for the function pairs and `columns` for the
    Hermite `powers`. A batch has the primitives from its entry in `starts` to the next, each with 1/p, its
    centre and its Schwarz bound. A lane that is not in use has a bound of zero.
    """

    momentum: int
    first: int
    second: int
    powers: Indices
    row_starts: Indices
    columns: Indices
    starts: Indices
    shells: Indices
    primitives: Array
    expansion: Array
    bounds: Array
    slopes: Callable[[], "PairSlopes"]

    def functions(self, offsets: Indices) -> NDArray[np.intp]:
        """The two functions of each entry [batch, function pair, lane], or −1 where the lane is not in use."""
        inside = np.indices((self.first, self.second)).reshape(2, 1, -1, 1)
        both = offsets[self.shells].transpose(1, 0, 2)[:, :, None] + inside
        return np.where(self.bounds[:, None] > 0, both, -1).reshape(2, -1)


def _pair_class(first: _Shape, second: _Shape, cartesian: bool) -> PairClass | None:
    i, j = _overlapping(first, second)
    if not len(i):
        return None
    a, b = first.exponents[i], second.exponents[j]
    weights = first.coefficients[i].T[:, None] * second.coefficients[j].T
    if first is second:  # within one shell, the products (i, j) and (j, i) are the same Gaussian
        same = first.shells[i] == first.shells[j]
        weights[..., same] = (weights + weights.transpose(1, 0, 2) * (i != j))[..., same] / 2
    momenta, apart = (first.momenta, second.momenta), (first.centres[i] - second.centres[j]).T
    (expansion,) = _expansion(momenta, cartesian, a, b, apart, weights)
    momentum = max(first.momenta) + max(second.momenta)
    bounds = _schwarz_bounds(expansion, a + b, momentum)
    kept = np.flatnonzero(bounds > _NEGLIGIBLE)
    if not len(kept):
        return None
    centres = first.centres[i].T - b / (a + b) * apart
    shells = np.array([first.shells[i], second.shells[j]])
    starts, places, used = _batches(shells[:, kept], bounds[kept])
    slots = kept[places]
    pattern = _pattern(momenta, cartesian, second.shells[0] < 0)
    needed = pattern.any(axis=0)
    primitives = np.array([1 / (a + b), *centres, bounds])[:, slots]
    primitives[-1] *= used
    sizes = [sum(_harmonics(each, cartesian).shape[1] for each in own) for own in momenta]

    def slopes() -> PairSlopes:
        columns, rows = np.nonzero(pattern.T)
        values = _expansion(momenta, cartesian, a[kept], b[kept], apart[:, kept], weights[..., kept], True)
        values = values[:, rows, columns][..., places] * used
        return PairSlopes(
            np.cumsum([0, *pattern.sum(axis=0)[needed]], dtype=np.int32),
            rows.astype(np.int32),
            np.ascontiguousarray(values.transpose(2, 1, 0, 3)),
            np.ascontiguousarray((a / (a + b))[slots]),
        )

    return PairClass(
        momentum,
        sizes[0],
        sizes[1],
        _powers(momentum)[needed],
        np.cumsum([0, *pattern.sum(axis=1)], dtype=np.int32),
        np.nonzero(pattern[:, needed])[1].astype(np.int32),
        starts,
        np.ascontiguousarray(shells[:, slots[starts[:-1]]].transpose(1, 0, 2), np.int32),
        np.ascontiguousarray(primitives.transpose(1, 0, 2)),
        np.ascontiguousarray((expansion[pattern][:, slots] * used).transpose(1, 0, 2)),
        np.add.reduceat(primitives[-1], starts[:-1]),
        slopes,
    )


def _overlapping(first: _Shape, second: _Shape) -> tuple[NDArray[np.intp], ...]:
    """The pairs of primitives whose product may not be negligible, by a generous estimate."""
    a, b = first.exponents[:, None], second.exponents
    squares = sum((first.centres[:, None, axis] - second.centres[:, axis]) ** 2 for axis in range(3))
    close = a * b / (a + b) * squares < 40 + 2 * (max(first.momenta) + max(second.momenta))
    return np.nonzero(np.tril(close) if first is second else close)


def _batches(shells: Indices, bounds: Array) -> tuple[Indices, NDArray[np.intp], NDArray[np.bool_]]:
    """Where each batch starts, the product of primitives in each [slot, lane], and whether that is in use."""
    _, pair, counts = np.unique(
        shells[0].astype(np.int64) * 2**31 + shells[1], return_inverse=True, return_counts=True
    )
    by_bound = np.lexsort((-bounds, pair))
    # Lanes that are alike in size, and then close in space, are screened alike.
    size = np.floor(np.log10(np.bincount(pair, bounds)))
    ranked = np.lexsort((-size, -np.bincount(pair, bounds > _TYPICAL)))
    lanes = np.arange(-(-len(ranked) // LANES) * LANES).reshape(-1, LANES)
    members = ranked[np.minimum(lanes, len(ranked) - 1)]
    lengths = counts[members].max(axis=1)
    starts = np.cumsum([0, *lengths], dtype=np.int32)
    batch = np.repeat(np.arange(len(lengths)), lengths)
    rank, own = (np.arange(starts[-1]) - starts[batch])[:, None], members[batch]
    slots = by_bound[(np.cumsum(counts) - counts)[own] + np.minimum(rank, counts[own] - 1)]
    return starts, slots, (rank < counts[own]) & (lanes[batch] < len(ranked))


def _expansion(
    momenta: tuple[tuple[int, ...], tuple[int, ...]],
    cartesian: bool,
    a: Array,
    b: Array,
    apart: Array,
    weights: Array,
    with_slopes: bool = False,
) -> Array:
    """E[function pair, Hermite function, product of primitives], for Hermite Gaussians of unit charge.

    A first axis holds E, and `with_slopes` its derivatives by the components of `apart`.
    """
    left, right = map(max, momenta)
    p, powers = a + b, _powers(left + right)
    axes = np.zeros((1 + with_slopes, left + 1, right + 1, left + right + 2, *apart.shape))
    axes[0, 0, 0, 0] = np.exp(-a * b / p * apart**2) * np.sqrt(pi / p)
    axes[1:, 0, 0, 0] = -2 * a * b / p * apart * axes[0, 0, 0, 0]
    ranks = np.arange(1, left + right + 2)[:, None, None]
    for i, j in list(np.ndindex(left + 1, right + 1))[1:]:
        lower, share = (axes[:, i, j - 1], a / p) if j else (axes[:, i - 1, 0], -b / p)
        axes[:, i, j] = share * apart * lower
        axes[1:, i, j] += share * lower[0]
        axes[:, i, j, 1:] += lower[:, :-1] / (2 * p)
        axes[:, i, j, :-1] += ranks * lower[:, 1:]

    @cache
    def angular(first: int, second: int) -> Array:
        i, j = _monomials(first)[:, None, None], _monomials(second)[:, None]
        x, y, z = (axes[:, :, :, :, axis][:, i[..., axis], j[..., axis], powers[:, axis]] for axis in range(3))
        products = x * (y[0] * z[0])
        if with_slopes:
            products = np.concatenate([products, y[1:] * x[0] * z[0], z[1:] * x[0] * y[0]])
        half = np.tensordot(_harmonics(second, cartesian), products, (0, 2))
        return np.tensordot(_harmonics(first, cartesian), half, (0, 2)).transpose(2, 0, 1, 3, 4)

    rows = [
        np.concatenate([angular(first, second) * weights[m, n] for n, second in enumerate(momenta[1])], axis=2)
        for m, first in enumerate(momenta[0])
    ]
    return np.concatenate(rows, axis=1).reshape(1 + 3 * with_slopes, -1, len(powers), len(p))


@cache
def _pattern(
    momenta: tuple[tuple[int, ...], tuple[int, ...]], cartesian: bool, single: bool
) -> NDArray[np.bool_]:
    """The elements of the expansion that do not vanish by symmetry, from a pair in general position."""
    weights, apart = np.ones((*map(len, momenta), 1)), np.sqrt([[0.7], [1.1], [1.3]])
    (general,) = _expansion(
        momenta, cartesian, np.array([0.31]), np.array([0.0 if single else 0.23]), apart, weights
    )
    return np.asarray(np.abs(general[..., 0]) > 1e-13 * np.abs(general).max(axis=1))


def _schwarz_bounds(expansion: Array, exponents: Array, momentum: int) -> Array:
    """The largest (ab|ab)^½ of each product of primitives."""
    scaled = expansion * np.sqrt(exponents) ** _powers(momentum).sum(axis=1)[:, None]
    squares = (scaled * (_self_repulsion(momentum) @ scaled)).sum(axis=1).max(axis=0)
    return np.asarray(np.sqrt(np.maximum(squares, 0) * np.sqrt(2 * exponents / pi)))


@cache
def _self_repulsion(momentum: int) -> Array:
    """(h|k) between Hermite Gaussians of exponent one on the same centre, relative to (0|0)."""
    powers = _powers(momentum)
    sums = powers[:, None] + powers
    moments = np.array([0.0 if k % 2 else prod(range(1, k, 2)) for k in range(2 * momentum + 1)])
    degree = sums.sum(axis=2)
    return np.asarray(moments[sums].prod(axis=2) * (-1) ** (degree // 2 + powers.sum(axis=1)) / (degree + 1))


@cache
def _monomials(degree: int) -> Indices:
    """Powers of x, y and z, in PySCF's order."""
    triples = [(x, y, degree - x - y) for x in range(degree, -1, -1) for y in range(degree - x, -1, -1)]
    return np.array(triples, np.int32)


@cache
def _powers(momentum: int) -> Indices:
    return np.concatenate([_monomials(degree) for degree in range(momentum + 1)])


@cache
def _harmonics(momentum: int, cartesian: bool) -> Array:
    """A shell's functions in terms of monomials. libcint treats Cartesian s and p like spherical ones."""
    return (
        np.eye(len(_monomials(momentum))) if cartesian and momentum > 1 else np.asarray(gto.cart2sph(momentum))
    )
