"""Direct integrals from the compiled kernel, which computes them faster than stored ones can be read."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf import lib

from flagcore import Array
from flagcore_pyscf.increments import add_increment, largest
from flagcore_pyscf.native.repulsion import Repulsion

Factors = Sequence[tuple[Array, Array]]
_FEWEST_PAIRS = 4
_COPIES = 6
"""Of a pair's density or J during a pass, beside one for each thread."""
_ALWAYS_KEPT = 3
"""Densities, enough for one evaluation."""


class Screening(NamedTuple):
    """Thresholds for a `whole` density, and for a difference of at most `close` times a density.

    The latter is `relative` to the difference, but not under `smallest`. A density that nothing will be built
    on is screened like a difference.
    """

    whole: float
    smallest: float
    relative: float = 0.0
    close: float = 0.1


EXACT = Screening(1e-11, 1e-10)
TIGHT = Screening(1e-13, 1e-13)
"""For a basis near linear dependence, which magnifies the errors of the integrals."""
LOOSE = Screening(1e-7, 1e-11, 1e-5, 1.0)
"""For a surrogate model. Each step's error is a small share of that step, and earlier ones are a constant."""


class _Known(NamedTuple):
    """A density and its J and K; or packed densities of orbital pairs, and their J."""

    density: Array
    matrices: Array


def symmetric_densities(factors: Factors) -> Array:
    densities = np.empty((len(factors), *(len(factors[0][0]),) * 2))
    for density, (left, right) in zip(densities, factors, strict=True):
        product = left @ right.T
        density[:] = (product + product.T) / 2
    return densities


class DirectIntegrals:
    def __init__(self, repulsion: Repulsion, screening: Screening, memory: int) -> None:
        self._repulsion, self._screening, self._memory = repulsion, screening, memory
        self._known: deque[_Known] = deque()
        self._known_pairs: _Known | None = None
        self._anticipated = 0.0
        self.passes = 0

    def anticipate(self, factors: Factors, active: Array) -> None:
        """One pass for J and K of `factors` and for the pairs of `active`, on which the next calls build."""
        first, second = np.tril_indices(active.shape[1])
        self._anticipated = 0.0
        products = (
            self._products(active, active, first, second) if len(first) <= self._most_pairs // 2 else None
        )
        self._anticipated = self._pass(factors, products, True)[2]

    def coulomb_exchange(self, factors: Factors) -> tuple[Array, Array]:
        # The densities of Hessian products do not come again.
        both = self._pass(factors, None, all(left is right for left, right in factors))[0]
        back = self._repulsion.contraction.T
        coulomb, exchange = np.array([[back @ (back @ matrix).T for matrix in stack] for stack in both])
        return coulomb, exchange

    def active_integrals(self, u: Array, v: Array, w: Array) -> Array:
        shape, most = (v.shape[1], w.shape[1]), self._most_pairs
        first, second = np.tril_indices(shape[0]) if v is w else np.indices(shape).reshape(2, -1)
        result, contraction = np.empty((*u.shape, *shape)), self._repulsion.contraction
        inner = contraction @ u
        for part in np.array_split(np.arange(len(first)), max(1, -(-len(first) // most))):
            products = self._products(v, w, first[part], second[part])
            packed = self._pass([], products, v is w and len(first) <= most // 2)[1]
            for column, i, j in zip(packed.T, first[part], second[part], strict=True):
                result[..., i, j] = contraction.T @ (self._repulsion.unpack(column) @ inner)
                if v is w:
                    result[..., j, i] = result[..., i, j]
        return result

    @property
    def _most_pairs(self) -> int:
        each = 8 * self._repulsion.functions.shape[1] * (_COPIES + lib.num_threads())
        return int(max(7 * self._memory // (8 * each), _FEWEST_PAIRS))

    def _products(self, v: Array, w: Array, first: NDArray[Any], second: NDArray[Any]) -> Array:
        (mu, nu), contraction = self._repulsion.functions, self._repulsion.contraction
        left, right = (contraction @ v)[:, first] / 2, (contraction @ w)[:, second]
        return np.asarray(left[mu] * right[nu] + left[nu] * right[mu])

    def _pass(self, factors: Factors, products: Array | None, keep: bool) -> tuple[Array, Array, float]:
        """J and K of the factors, J of the products, and the threshold that was used."""
        contraction, screening = self._repulsion.contraction, self._screening
        inner = [(contraction @ left, contraction @ right) for left, right in factors]
        densities = symmetric_densities(inner) if inner else np.empty((0, *contraction.shape[:1] * 2))
        if products is None:
            products = np.zeros((self._repulsion.functions.shape[1], 0))
        bases = [self._nearest(density, self._known if keep else []) for density in densities]
        pair_base = self._nearest(products, [self._known_pairs] if keep and self._known_pairs else [])
        earlier = np.array(
            [base.density if base else 0 * new for base, new in zip(bases, densities, strict=True)]
        )
        change = densities - earlier.reshape(densities.shape)
        pair_change = products - pair_base.density if pair_base else products
        size = max(largest(change), largest(pair_change))
        ceiling = screening.whole if screening.relative or not all(bases) else screening.smallest
        threshold = min(max(screening.relative * size, screening.smallest, keep * self._anticipated), ceiling)
        threshold = threshold if keep else max(threshold, screening.relative * size)
        if size:
            self.passes += 1
            *matrices, packed = self._repulsion.contract(change, pair_change, threshold)
            both = np.array(matrices)
        else:
            both, packed = np.zeros((2, *densities.shape)), np.zeros_like(products)
        if any(bases):
            known = np.stack([base.matrices if base else 0 * both[:, 0] for base in bases], axis=1)
            add_increment(both, change, earlier, known)
        if pair_base:
            rows = np.ascontiguousarray(packed.T)[None]
            add_increment(rows, pair_change.T, pair_base.density.T, pair_base.matrices.T[None])
            packed = rows[0].T
        if keep and size:
            self._remember(densities, both)
            self._known_pairs = _Known(products, packed) if products.size else self._known_pairs
        return both, packed, threshold

    def _nearest(self, density: Array, candidates: Sequence[_Known]) -> _Known | None:
        nearest, distance = None, self._screening.close * largest(density)
        for known in candidates:
            if known.density.shape == density.shape and (own := largest(density - known.density)) <= distance:
                nearest, distance = known, own
        return nearest

    def _remember(self, densities: Array, both: Array) -> None:
        self._known.extend(_Known(density, both[:, k]) for k, density in enumerate(densities))
        room = self._memory // (24 * densities[0].nbytes) if len(densities) else len(self._known)
        while len(self._known) > max(min(room, 2 * _ALWAYS_KEPT), _ALWAYS_KEPT, len(densities)):
            self._known.popleft()
