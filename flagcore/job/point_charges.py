"""The point charges that surround a molecule."""

import re
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel

from flagcore.base.errors import InputError
from flagcore.base.limits import MAX_COORDINATE, MAX_POINT_CHARGES
from flagcore.base.linalg import Array
from flagcore.job.input_file import read_text
from flagcore.job.option_values import STRICT, validated

_CLOSEST = 0.1
"""In bohr."""


class _ChargeFile(BaseModel):
    model_config = STRICT

    file: str
    unit: Literal["bohr", "angstrom"] | None = None


def as_point_charges(value: Any) -> tuple[tuple[float, ...], ...]:
    """Rows of [charge, x, y, z] in bohr: as they are, or from a file, by its name or `file` and `unit`."""
    if isinstance(value, str | Mapping):
        value = _read(
            validated(_ChargeFile, {"file": value} if isinstance(value, str) else value, " of point_charges")
        )
    try:
        rows = np.array([] if value is None else value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise ValueError("give rows of [charge, x, y, z]") from None
    if rows.size and (rows.ndim != 2 or rows.shape[1] != 4):
        raise ValueError("give rows of [charge, x, y, z]")
    if len(rows) > MAX_POINT_CHARGES or not abs(rows).max(initial=0.0) <= MAX_COORDINATE:
        raise ValueError(
            f"the limits are {MAX_POINT_CHARGES} charges, and finite numbers up to {MAX_COORDINATE:g}"
        )
    return tuple(map(tuple, rows.reshape(-1, 4).tolist()))


def check_distances(charges: Array, nuclei: Array) -> None:
    for position in nuclei:
        if (distances := np.linalg.norm(charges[:, 1:] - position, axis=1)).min(initial=np.inf) < _CLOSEST:
            raise InputError(
                f"point charge {distances.argmin() + 1} lies on a nucleus, at {position.round(3).tolist()}"
            )


def _read(source: _ChargeFile) -> Array:
    """One charge a line, with blanks or commas between the numbers. The first line may count them."""
    from qcelemental import constants

    lines = enumerate(read_text(source.file).splitlines(), 1)
    rows = [
        (number, words)
        for number, line in lines
        if (words := re.findall(r"[^\s,;]+", re.split("[#!]", line)[0]))
    ]
    if rows and len(rows[0][1]) == 1 and rows[0][1][0].isdecimal():
        count = rows.pop(0)[1][0]
        if count.lstrip("0") != str(len(rows)).lstrip("0"):
            raise ValueError(f"{source.file} announces {count[:20]} charges, and has {len(rows)}")
        if source.unit is None:
            raise ValueError(
                f"{source.file} begins with a count, as ORCA's files do, which are in ångström; "
                'say which it is, as in {file = "...", unit = "angstrom"}'
            )
    if not rows:
        raise ValueError(f"{source.file} holds no charges")
    values = np.empty((len(rows), 4))
    for row, (number, words) in zip(values, rows, strict=True):
        try:
            charge, x, y, z = (float(word.lower().replace("d", "e").replace("−", "-")) for word in words)
        except ValueError:
            raise ValueError(f"line {number} of {source.file} is not a charge with x, y and z") from None
        row[:] = charge, x, y, z
    values[:, 1:] /= constants.bohr2angstroms if source.unit == "angstrom" else 1.0
    return values
