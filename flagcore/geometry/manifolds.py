"""Quotients of the orthogonal group by rotations within the blocks."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from flagcore.base.linalg import Array
from flagcore.job.partition import Partition
from flagcore.protocols.problem import Problem


@dataclass(frozen=True)
class Flag:
    """O(N) / (O(N_I) × O(N_A) × O(N_E)), the home of ROHF and CASSCF, or the same with more blocks."""

    any_blocks: ClassVar[bool] = True

    def project(self, partition: Partition, point: Array, vectors: Array) -> Array:
        return vectors

    def largest_angle(self, partition: Partition, vector: Array) -> float:
        columns, count = partition.columns(vector), partition.occupied
        generator = _bordered(columns[:count], np.asarray(np.linalg.qr(columns[count:], mode="r")))
        return float(np.sqrt(np.linalg.eigvalsh(generator.T @ generator).max(initial=0.0)))


@dataclass(frozen=True)
class Grassmann(Flag):
    """The flag manifold with only two blocks, as in RHF."""

    def lacks(self, problem: Problem) -> str | None:
        kinds = sum(space.stop > space.start for space in problem.partition.spaces)
        return f"a model with only two kinds of orbitals, and this one has {kinds}" if kinds > 2 else None


def reduced_generator(partition: Partition, vector: Array) -> tuple[Array, Array]:
    """κ = W k Wᵀ with W = diag(1, Q): k, of order at most 2(N_I + N_A), and the orthonormal columns Q."""
    columns, count = partition.columns(vector), partition.occupied
    external, triangle = np.linalg.qr(columns[count:])
    return _bordered(columns[:count], triangle), external


def _bordered(inner: Array, triangle: Array) -> Array:
    """In a small job, np.block would take as long as the QR."""
    count = len(inner)
    generator = np.zeros((count + len(triangle),) * 2)
    generator[:count, :count] = inner
    generator[count:, :count], generator[:count, count:] = triangle, -triangle.T
    return generator
