"""Inverses of the Fock part of the Hessian."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import PositiveFloat

from flagcore.linalg import Array, LinearMap
from flagcore.optimise.problem import Problem
from flagcore.protocols.model import EnergyModel, Evaluation, FockBlock, FockModel

_REGULARISATION = 1e-6
"""Added to occupation numbers, which may be exactly 0 or 2."""


@dataclass(frozen=True)
class Identity:
    """No preconditioning."""

    def at(self, model: EnergyModel, evaluation: Evaluation) -> LinearMap:
        return lambda vector: vector


@dataclass(frozen=True, kw_only=True)
class _FromFock:
    floor: PositiveFloat | None = None

    def lacks(self, problem: Problem) -> str | None:
        return None if isinstance(problem.model, FockModel) else "a model with Fock matrices (FockModel)"

    def _blocks(self, model: EnergyModel, evaluation: Evaluation) -> tuple[tuple[FockBlock, ...], float]:
        assert isinstance(model, FockModel)
        return model.fock_blocks(evaluation), self.floor or model.gap_floor


@dataclass(frozen=True, kw_only=True)
class Sylvester(_FromFock):
    """One Sylvester equation a block, which does not depend on the gauge.

    "floored" divides by max(|gap|, floor). "shifted", the paper's form, raises all gaps by one amount
    until the smallest reaches the floor.
    """

    form: Literal["floored", "shifted"] = "floored"

    def at(self, model: EnergyModel, evaluation: Evaluation) -> LinearMap:
        blocks, floor = self._blocks(model, evaluation)
        rows = [_pencil(block.rows, block.row_metric) for block in blocks]
        columns = [_pencil(block.columns, block.column_metric) for block in blocks]
        gaps = [row[0][:, None] - column[0] for row, column in zip(rows, columns, strict=True)]
        if self.form == "floored":
            gaps = [np.maximum(abs(gap), floor) for gap in gaps]
        else:
            shift = floor - min(gap.min(initial=floor) for gap in gaps)
            gaps = [gap + shift for gap in gaps]
        partition = model.partition

        def solve(vector: Array) -> Array:
            parts = zip(partition.blocks(vector), rows, columns, gaps, strict=True)
            return partition.join(*(u @ (u.T @ x @ v / gap) @ v.T for x, (_, u), (_, v), gap in parts))

        return solve


@dataclass(frozen=True, kw_only=True)
class Diagonal(_FromFock):
    """The inverse diagonal of the Hessian's Fock part; if `positive`, with each gap max(|gap|, floor)."""

    positive: bool = True

    def at(self, model: EnergyModel, evaluation: Evaluation) -> LinearMap:
        blocks, floor = self._blocks(model, evaluation)
        diagonals = []
        for block in blocks:
            row_weights = np.diag(_regularised(block.row_metric, len(block.rows)))
            column_weights = np.diag(_regularised(block.column_metric, len(block.columns)))
            gap = (np.diag(block.rows) / row_weights)[:, None] - np.diag(block.columns) / column_weights
            if self.positive:
                gap = np.maximum(abs(gap), floor)
            else:
                gap = np.copysign(np.maximum(abs(gap), _REGULARISATION), gap)
            diagonals.append(gap * np.outer(row_weights, column_weights))
        diagonal = model.partition.join(*diagonals)
        return lambda vector: vector / diagonal


def _regularised(metric: Array | None, size: int) -> Array:
    return np.eye(size) if metric is None else metric + _REGULARISATION * np.eye(size)


def _pencil(matrix: Array, metric: Array | None) -> tuple[Array, Array]:
    """Solve matrix · u = value · metric · u, with uᵀ metric u = 1."""
    if metric is None:
        return np.linalg.eigh(matrix)
    basis = np.linalg.inv(np.linalg.cholesky(_regularised(metric, len(matrix)))).T
    values, vectors = np.linalg.eigh(basis.T @ matrix @ basis)
    return values, basis @ vectors
