"""Density-fitted J, K and (μu|vw), as NumPy matrix products."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flagcore.integrals.tensor import FittedTensor
from flagcore.linalg import Array
from flagcore.protocols.integrals import Integrals, ThreeIndex
from flagcore.resources import parallel_map

_GROUPS = 16


@dataclass(frozen=True)
class Transformed:
    """Orbitals with their half-transformed tensor (P|iμ), which follows them through sums and products."""

    orbitals: Array
    tensor: Array

    def __matmul__(self, matrix: Array) -> "Transformed":
        return Transformed(self.orbitals @ matrix, matrix.T @ self.tensor)

    def __add__(self, other: "Transformed") -> "Transformed":
        return Transformed(self.orbitals + other.orbitals, self.tensor + other.tensor)


Factor = Array | Transformed


def prepared(integrals: Integrals, orbitals: Array) -> Any:
    """A stand-in for orbitals that will be handed to `integrals` more than once. It supports + and @."""
    if isinstance(integrals, FittedIntegrals) and integrals.has_room(orbitals):
        return integrals.transform(orbitals)
    return orbitals


class FittedIntegrals:
    """The one-electron part of `exact`, with fitted two-electron integrals that are built on first use."""

    def __init__(self, exact: Integrals, source: ThreeIndex, memory: int) -> None:
        self._exact, self._source, self._memory = exact, source, memory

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
    def _tensor(self) -> FittedTensor:
        return FittedTensor(self._source, len(self.overlap), 3 * self._memory // 4)

    def has_room(self, orbitals: Array) -> bool:
        """Whether a half-transformed tensor of these orbitals fits, with the few that derive from it."""
        return 4 * 8 * self._tensor.size * orbitals.size <= self._memory - self._tensor.bytes

    def transform(self, orbitals: Array) -> Transformed:
        tensor = self._tensor
        half = np.empty((tensor.size, *orbitals.T.shape))

        def fill(index: int) -> None:
            np.matmul(orbitals.T, tensor.block(index), out=half[tensor.slices[index]])

        list(parallel_map(fill, range(len(tensor.slices))))
        return Transformed(orbitals, half)

    def coulomb_exchange(self, factors: Sequence[tuple[Factor, Factor]]) -> tuple[Array, Array]:
        tensor, size = self._tensor, len(self.overlap)

        def partial_sums(indices: range) -> Array:
            sums = np.zeros((2, len(factors), size, size))
            for index in indices:
                block, part = tensor.block(index), tensor.slices[index]
                charges = np.empty((len(factors), len(block)))
                for k, (left, right) in enumerate(factors):
                    first = _half(left, block, part)
                    second = first if right is left else _half(right, block, part)
                    charges[k] = first.reshape(len(block), -1) @ _orbitals(right).T.ravel()
                    sums[1, k] += first.reshape(-1, size).T @ second.reshape(-1, size)
                sums[0] += (charges @ block.reshape(len(block), -1)).reshape(-1, size, size)
            return sums

        count = len(tensor.slices)
        groups = [range(start, count, _GROUPS) for start in range(min(_GROUPS, count))]
        coulomb, exchange = sum(parallel_map(partial_sums, groups), np.zeros((2, 1, 1, 1)))
        return coulomb, (exchange + exchange.mT) / 2

    def active_integrals(self, u: Factor, v: Factor, w: Factor) -> Array:
        first, second = (f.tensor if isinstance(f, Transformed) else self.transform(f).tensor for f in (u, v))
        pairs = second.reshape(-1, len(self.overlap)) @ _orbitals(w)
        product = first.reshape(len(first), -1).T @ pairs.reshape(len(first), -1)
        return product.reshape(*first.shape[1:], second.shape[1], pairs.shape[1]).transpose(1, 0, 2, 3)

    def pair_factors(self, left: Array, right: Array) -> Array:
        """B[P, i, a] for two sets of orbitals."""
        tensor = self._tensor
        blocks = parallel_map(lambda index: left.T @ tensor.block(index) @ right, range(len(tensor.slices)))
        return np.concatenate(list(blocks))


def _orbitals(factor: Factor) -> Array:
    return factor.orbitals if isinstance(factor, Transformed) else factor


def _half(factor: Factor, block: Array, part: slice) -> Array:
    return factor.tensor[part] if isinstance(factor, Transformed) else factor.T @ block
