"""Inverses of the Fock part of the Hessian."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from flagcore.base.linalg import Array, LinearMap
from flagcore.protocols.model import EnergyModel, Evaluation, FockBlock, FockModel
from flagcore.protocols.probing import supports
from flagcore.protocols.problem import Problem

_TINY = 1e-6
_DAMPING, _MOST_DAMPING = 0.1, 0.05


@dataclass(frozen=True)
class Identity:
    """No preconditioning."""

    any_blocks: ClassVar[bool] = True

    def at(self, model: EnergyModel, evaluation: Evaluation) -> LinearMap:
        return lambda vector: vector


@dataclass(frozen=True, kw_only=True)
class _FromFock:
    any_blocks: ClassVar[bool] = True
    floor: PositiveFloat | None = None

    def lacks(self, problem: Problem) -> str | None:
        return None if supports(problem.model, FockModel) else "a model with Fock matrices (FockModel)"

    def _blocks(self, model: EnergyModel, evaluation: Evaluation) -> tuple[tuple[FockBlock, ...], float]:
        assert supports(model, FockModel)
        # An occupation near 0 or 2 promises a soft rotation, but only within a small step. Far from a
        # minimum that one rotation would use up the whole step length, so it is damped by the gradient.
        damping = float(np.clip(_DAMPING * evaluation.gradient_norm, _TINY, _MOST_DAMPING))

        def damped(metric: Array | None) -> Array | None:
            if metric is None:
                return None
            # The occupations of a noisy CI may lie outside 0 to 2.
            excess = -np.linalg.eigvalsh(metric).min(initial=0.0) if evaluation.gradient_error else 0.0
            return metric + (damping + excess) * np.eye(len(metric))

        blocks = tuple(
            replace(block, row_metric=damped(block.row_metric), column_metric=damped(block.column_metric))
            for block in model.fock_blocks(evaluation)
        )
        return blocks, self.floor or model.gap_floor


@dataclass(frozen=True, kw_only=True)
class Sylvester(_FromFock):
    """One Sylvester equation a block, which does not depend on the gauge.

    "floored" divides by max(|gap|, floor). "shifted", the paper's form, raises all gaps by one amount
    until the smallest reaches the floor.
    """

    form: Literal["floored", "shifted"] = "floored"

    def at(self, model: EnergyModel, evaluation: Evaluation) -> LinearMap:
        blocks, floor = self._blocks(model, evaluation)
        rows = [_generalised_eigh(block.rows, block.row_metric) for block in blocks]
        columns = [_generalised_eigh(block.columns, block.column_metric) for block in blocks]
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
            row_weights = 1.0 if block.row_metric is None else np.diag(block.row_metric)[:, None]
            column_weights = 1.0 if block.column_metric is None else np.diag(block.column_metric)
            gap = np.diag(block.rows)[:, None] / row_weights - np.diag(block.columns) / column_weights
            if self.positive:
                gap = np.maximum(abs(gap), floor)
            else:
                gap = np.copysign(np.maximum(abs(gap), _TINY), gap)
            diagonals.append(gap * row_weights * column_weights)
        diagonal = model.partition.join(*diagonals)
        return lambda vector: vector / diagonal


def _generalised_eigh(matrix: Array, metric: Array | None) -> tuple[Array, Array]:
    """Solve matrix · u = value · metric · u, with uᵀ metric u = 1."""
    from scipy.linalg import eigh

    return np.linalg.eigh(matrix) if metric is None or not len(metric) else eigh(matrix, metric)
