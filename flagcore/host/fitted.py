"""Density-fitted J, K and (μu|vw), as NumPy matrix products."""

from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from flagcore.base.linalg import Array
from flagcore.base.resources import bounded_map, parallel_map
from flagcore.host.fitted_tensor import FittedTensor
from flagcore.protocols.integrals import Integrals, ThreeIndex
from flagcore.protocols.probing import implements

ROUGH = 3e-3
"""A gradient norm, or relative error, that single-precision arithmetic is safely good for."""

_WELL_CONDITIONED = 1e-5
_GROUPS = 16


@dataclass(frozen=True)
class Transformed:
    """Orbitals with their half-transformed tensor (P|iμ), which follows them through sums and products.

    It is the sum of `terms`, each a tensor times a matrix or None, and is only formed block by block.
    """

    orbitals: Array
    terms: tuple[tuple[NDArray[Any], Array | None], ...]

    def __matmul__(self, matrix: Array) -> "Transformed":
        terms = tuple(
            (tensor, matrix if rotation is None else rotation @ matrix) for tensor, rotation in self.terms
        )
        return Transformed(self.orbitals @ matrix, terms)

    def __add__(self, other: "Transformed") -> "Transformed":
        return Transformed(self.orbitals + other.orbitals, self.terms + other.terms)

    def half(self, part: slice) -> NDArray[Any]:
        first, *others = (
            tensor[part] if rotation is None else np.ascontiguousarray(rotation.T, tensor.dtype) @ tensor[part]
            for tensor, rotation in self.terms
        )
        return sum(others, first)


Factor = Array | Transformed


class HalfTransforming(Protocol):
    """Integrals that can do the first index transformation of some orbitals once for several calls."""

    def half_transformed(self, orbitals: Array) -> Factor: ...


class ReducedPrecision(Protocol):
    """Integrals with a faster variant, whose results are noisy in the seventh digit."""

    def single_precision(self) -> Integrals: ...


class FactorisedIntegrals(Protocol):
    """Integrals of the form (ia|jb) = Σ B_Pia B_Pjb."""

    def pair_factors(self, left: Array, right: Array, memory: int) -> Iterator[NDArray[Any]]: ...


class DeferredIntegrals(Protocol):
    """Integrals that are computed when first used."""

    def on_first_use(self, callback: Callable[[], None]) -> None: ...


# Both ask the class: a wrapper that merely forwards attributes would be bypassed.
def half_transformed(integrals: Any, orbitals: Array) -> Any:
    """Orbitals in the best form for several calls of `integrals`. The result supports + and @."""
    return integrals.half_transformed(orbitals) if implements(integrals, HalfTransforming) else orbitals


def with_precision(integrals: Any, accuracy: float) -> Any:
    """The same integrals, with faster arithmetic if the relative `accuracy` allows it."""
    reduced = accuracy >= ROUGH and implements(integrals, ReducedPrecision)
    return integrals.single_precision() if reduced else integrals


class FittedIntegrals:
    """The one-electron part of `exact`, with fitted two-electron integrals that are built on first use.

    They must be `precise` where their own energy is the answer.
    """

    def __init__(self, exact: Integrals, source: ThreeIndex, memory: int, precise: bool = False) -> None:
        self._exact = exact
        self._type: type = np.float64
        self._callbacks = callbacks = list[Callable[[], None]]()

        # Neither function refers to `self`: in a cycle, the tensor would outlive its run.
        @cache
        def tolerant() -> bool:
            """Near linear dependence magnifies rounding errors by the inverse of an overlap eigenvalue."""
            return bool(np.linalg.eigvalsh(exact.overlap)[0] > _WELL_CONDITIONED)

        @cache
        def tensor() -> FittedTensor:
            for callback in callbacks:
                callback()
            return FittedTensor(source, len(exact.overlap), memory, precise or not tolerant())

        self._tolerant, self._tensor = tolerant, tensor

    @property
    def nuclear_repulsion(self) -> float:
        return self._exact.nuclear_repulsion

    @property
    def overlap(self) -> Array:
        return self._exact.overlap

    @property
    def core_hamiltonian(self) -> Array:
        return self._exact.core_hamiltonian

    @property
    def spare(self) -> int:
        """The bytes that the tensor and its blocks leave."""
        return max(self._tensor().spare - self._tensor().work, 0)

    def single_precision(self) -> "FittedIntegrals":
        """A twin on the same tensor, over twice as fast, whose results are noisy in the seventh digit."""
        twin = copy(self)
        twin._type = np.float32 if self._tolerant() else np.float64
        return twin

    def on_first_use(self, callback: Callable[[], None]) -> None:
        self._callbacks.append(callback)

    def half_transformed(self, orbitals: Array) -> Factor:
        """With (P|iμ), if there is room for three such tensors, as many as a Hessian product holds."""
        if 3 * np.dtype(self._type).itemsize * self._tensor().size * orbitals.size > self.spare:
            return orbitals
        return Transformed(orbitals, ((self._half(orbitals, self._tensor().slices), None),))

    def coulomb_exchange(self, factors: Sequence[tuple[Factor, Factor]]) -> tuple[Array, Array]:
        tensor, size = self._tensor(), len(self.overlap)
        distinct = {id(factor): factor for pair in factors for factor in pair}
        rows = {key: self._rows(factor) for key, factor in distinct.items()}
        ready = {key: factor for key, factor in distinct.items() if isinstance(factor, Transformed)}
        pending = [key for key in distinct if key not in ready]

        def partial_sums(parts: list[slice]) -> tuple[Array, Array]:
            coulomb, exchange = np.zeros((len(factors), 1)), np.zeros((len(factors), size, size))
            for part in parts:
                block, combined = tensor.block(part, self._type), []
                halves = {key: factor.half(part) for key, factor in ready.items()}
                if pending:
                    halves |= zip(pending, block.halves(*(rows[key] for key in pending)), strict=True)
                for k, (left, right) in enumerate(factors):
                    first, second = halves[id(left)], halves[id(right)]
                    combined.append(block.combined(first.reshape(len(first), -1) @ rows[id(right)].ravel()))
                    exchange[k] += first.reshape(-1, size).T @ second.reshape(-1, size)
                coulomb = coulomb + np.array(combined)
            return coulomb, exchange

        groups = [tensor.slices[start::_GROUPS] for start in range(min(_GROUPS, len(tensor.slices)))]
        coulomb, exchange = np.zeros((1, 1)), np.zeros((1, 1, 1))
        at_once = tensor.work // (tensor.block_bytes + 32 * len(factors) * size**2)
        for sums in bounded_map(partial_sums, groups, at_once):
            coulomb, exchange = coulomb + sums[0], exchange + sums[1]
        return np.array([tensor.square(combined) for combined in coulomb]), (exchange + exchange.mT) / 2

    def active_integrals(self, u: Factor, v: Factor, w: Factor) -> Array:
        tensor, size = self._tensor(), len(self.overlap)
        counts, last = [len(self._rows(factor)) for factor in (u, v, w)], self._rows(w).T
        product = np.zeros((counts[0], size, counts[1] * counts[2]))

        def add(parts: list[slice]) -> None:
            first = self._half(u, parts)
            second = first if v is u else self._half(v, parts)
            pairs = (second.reshape(-1, size) @ last).reshape(len(first), -1)

            def add_orbital(k: int) -> None:
                product[k] += first[:, k].T @ pairs

            list(parallel_map(add_orbital, range(counts[0])))

        step = len(tensor.slices)
        if not (isinstance(u, Transformed) and isinstance(v, Transformed)):
            # Half of what is spare, since the internal orbitals may be half-transformed.
            row_bytes = np.dtype(self._type).itemsize * size * (counts[0] + counts[1])
            step = max(1, self.spare // (2 * row_bytes * tensor.slices[0].stop))
        for start in range(0, len(tensor.slices), step):
            add(tensor.slices[start : start + step])
        return np.ascontiguousarray(product.transpose(1, 0, 2)).reshape(size, *counts)

    def pair_factors(self, left: Array, right: Array, memory: int) -> Iterator[NDArray[Any]]:
        """B[P, a] for each orbital i of `left`, from as few passes over the tensor as `memory` bytes allow."""
        tensor, first, second = self._tensor(), self._rows(left), self._rows(right).T
        step = max(1, memory // (tensor.size * second[0].nbytes))

        def batch(rows: NDArray[Any]) -> list[NDArray[Any]]:
            factors: list[NDArray[Any]] = [np.empty((tensor.size, second.shape[1]), self._type) for _ in rows]

            def fill(part: slice) -> None:
                values = tensor.block(part, self._type).halves(rows)[0] @ second
                for k, factor in enumerate(factors):
                    factor[part] = values[:, k]

            list(bounded_map(fill, tensor.slices, tensor.work // tensor.block_bytes))
            return factors

        for start in range(0, len(first), step):
            yield from batch(first[start : start + step])

    def _half(self, factor: Factor, parts: list[slice]) -> NDArray[Any]:
        """(P|iμ) for P in consecutive slices of the tensor."""
        start, stop = parts[0].start, parts[-1].stop
        if isinstance(factor, Transformed):
            return factor.half(slice(start, stop))
        tensor, rows = self._tensor(), self._rows(factor)
        half: NDArray[Any] = np.empty((stop - start, *rows.shape), self._type)

        def fill(part: slice) -> None:
            half[part.start - start : part.stop - start] = tensor.block(part, self._type).halves(rows)[0]

        list(bounded_map(fill, parts, tensor.work // tensor.block_bytes))
        return half

    def _rows(self, factor: Factor) -> NDArray[Any]:
        return np.ascontiguousarray(
            (factor.orbitals if isinstance(factor, Transformed) else factor).T, self._type
        )
