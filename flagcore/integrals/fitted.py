"""Density-fitted J, K and (μu|vw), as NumPy matrix products."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flagcore.integrals.tensor import FittedTensor
from flagcore.linalg import Array
from flagcore.protocols.integrals import Integrals, ThreeIndex
from flagcore.resources import parallel_map

ROUGH = 3e-3
"""A gradient norm, or relative error, that single-precision arithmetic is safely good for."""

_WELL_CONDITIONED = 1e-5
_GROUPS = 16
_EXACT_FOLLOWS = ContextVar("flagcore_exact_follows", default=False)


@dataclass(frozen=True)
class Transformed:
    """Orbitals with their half-transformed tensor (P|iμ), which follows them through sums and products."""

    orbitals: Array
    tensor: NDArray[Any]

    def __matmul__(self, matrix: Array) -> "Transformed":
        return Transformed(
            self.orbitals @ matrix, np.ascontiguousarray(matrix.T, self.tensor.dtype) @ self.tensor
        )

    def __add__(self, other: "Transformed") -> "Transformed":
        return Transformed(self.orbitals + other.orbitals, self.tensor + other.tensor)


Factor = Array | Transformed


@contextmanager
def exact_alongside(wanted: bool) -> Iterator[None]:
    """Inside, the first use of fitted integrals lets the exact ones be prepared on the cores left idle."""
    token = _EXACT_FOLLOWS.set(wanted)
    try:
        yield
    finally:
        _EXACT_FOLLOWS.reset(token)


def prepared(integrals: Integrals, orbitals: Array) -> Any:
    """A stand-in for orbitals that will be handed to `integrals` more than once. It supports + and @."""
    if isinstance(integrals, FittedIntegrals) and integrals.has_room(orbitals):
        return integrals.transform(orbitals)
    return orbitals


def good_to(integrals: Integrals, accuracy: float) -> Integrals:
    """The same integrals, with faster arithmetic if `accuracy` allows it."""
    return (
        integrals.single_precision()
        if isinstance(integrals, FittedIntegrals) and accuracy >= ROUGH
        else integrals
    )


class FittedIntegrals:
    """The one-electron part of `exact`, with fitted two-electron integrals that are built on first use.

    They must be `precise` where their own energy is the answer.
    """

    def __init__(self, exact: Integrals, source: ThreeIndex, memory: int, precise: bool = False) -> None:
        self._exact, self._memory = exact, memory
        self._type: type = np.float64

        @cache
        def tensor() -> FittedTensor:
            # Not earlier: a run that fails on its input must leave no work behind.
            if _EXACT_FOLLOWS.get():
                getattr(exact, "prepare", lambda: None)()
            return FittedTensor(source, len(exact.overlap), 3 * memory // 4, precise or not self._tolerant)

        self._tensor = tensor

    @property
    def nuclear_repulsion(self) -> float:
        return self._exact.nuclear_repulsion

    @property
    def overlap(self) -> Array:
        return self._exact.overlap

    @property
    def core_hamiltonian(self) -> Array:
        return self._exact.core_hamiltonian

    @cached_property
    def _tolerant(self) -> bool:
        """Near linear dependence magnifies rounding errors by the inverse of an overlap eigenvalue."""
        return bool(np.linalg.eigvalsh(self.overlap)[0] > _WELL_CONDITIONED)

    def single_precision(self) -> "FittedIntegrals":
        """A twin on the same tensor, over twice as fast, whose results are noisy in the seventh digit."""
        twin = copy(self)
        twin._type = np.float32 if self._tolerant else np.float64
        return twin

    def has_room(self, orbitals: Array) -> bool:
        """Whether a half-transformed tensor of these orbitals fits, with the few that derive from it."""
        tensor = self._tensor()
        return 3 * np.dtype(self._type).itemsize * tensor.size * orbitals.size <= self._memory - tensor.bytes

    def transform(self, orbitals: Array) -> Transformed:
        tensor, rows = self._tensor(), self._rows(orbitals)
        half: NDArray[Any] = np.empty((tensor.size, *rows.shape), self._type)

        def fill(part: slice) -> None:
            half[part] = tensor.block(part, self._type).halves(rows)[0]

        list(parallel_map(fill, tensor.slices))
        return Transformed(orbitals, half)

    def coulomb_exchange(self, factors: Sequence[tuple[Factor, Factor]]) -> tuple[Array, Array]:
        tensor, size = self._tensor(), len(self.overlap)
        distinct = {id(factor): factor for pair in factors for factor in pair}
        rows = {key: self._rows(factor) for key, factor in distinct.items()}
        ready = {key: factor.tensor for key, factor in distinct.items() if isinstance(factor, Transformed)}
        pending = [key for key in distinct if key not in ready]

        def partial_sums(parts: list[slice]) -> tuple[Array, Array]:
            coulomb, exchange = np.zeros((len(factors), 1)), np.zeros((len(factors), size, size))
            for part in parts:
                block, combined = tensor.block(part, self._type), []
                halves = {key: half[part] for key, half in ready.items()}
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
        for sums in parallel_map(partial_sums, groups):
            coulomb, exchange = coulomb + sums[0], exchange + sums[1]
        return np.array([tensor.square(combined) for combined in coulomb]), (exchange + exchange.mT) / 2

    def active_integrals(self, u: Factor, v: Factor, w: Factor) -> Array:
        first = (u if isinstance(u, Transformed) else self.transform(u)).tensor
        second = first if v is u else (v if isinstance(v, Transformed) else self.transform(v)).tensor
        pairs = second.reshape(-1, len(self.overlap)) @ self._rows(w).T
        flat = pairs.reshape(len(first), -1)
        product = np.stack(list(parallel_map(lambda k: first[:, k].T @ flat, range(first.shape[1]))), axis=1)
        return product.reshape(*product.shape[:2], second.shape[1], pairs.shape[1]).astype(float)

    def pair_factors(self, left: Array, right: Array) -> NDArray[Any]:
        """B[P, i, a] for two sets of orbitals."""
        tensor, first, second = self._tensor(), self._rows(left), self._rows(right).T
        return np.concatenate(
            list(parallel_map(lambda p: tensor.block(p, self._type).halves(first)[0] @ second, tensor.slices))
        )

    def _rows(self, factor: Factor) -> NDArray[Any]:
        return np.ascontiguousarray(
            (factor.orbitals if isinstance(factor, Transformed) else factor).T, self._type
        )
