"""Gaussian's cube format, for one function on a grid along x, y and z."""

from collections.abc import Sequence

import numpy as np
from qcelemental import periodictable

from flagcore import Array, GaussianBasis

_PER_LINE = 6


def cube_text(
    title: str,
    symbols: Sequence[str],
    ghosts: Sequence[int],
    basis: GaussianBasis,
    corner: Array,
    spacing: float,
    values: Array,
) -> str:
    """The file for `values` of shape (nx, ny, nz). Lengths are in bohr."""
    lines = [title, "written by flagcore; x is the outer loop and z the inner", _line(len(symbols), corner)]
    lines += [_line(count, step) for count, step in zip(values.shape, spacing * np.eye(3), strict=True)]
    for atom, (symbol, core, place) in enumerate(
        zip(symbols, basis.core_electrons, basis.centres, strict=True)
    ):
        number = periodictable.to_Z(symbol)
        lines.append(_line(number, np.array([0 if atom in ghosts else number - core, *place])))
    depth = values.shape[2]
    row = "\n".join("%13.5E" * min(_PER_LINE, depth - start) for start in range(0, depth, _PER_LINE))
    # An exponent of three digits would fill its field, and run into the number before it.
    rows = np.where(abs(values) < 1e-99, 0.0, values).reshape(-1, depth)
    lines += [row % tuple(each.tolist()) for each in rows]
    return "\n".join(lines) + "\n"


def _line(count: int, numbers: Array) -> str:
    return f"{count:5}" + "".join(f" {number:z11.6f}" for number in numbers)
