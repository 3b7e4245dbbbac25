"""The values of the options that name a point group and its irreps."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel

from flagcore.base.linalg import Array, orthonormalised
from flagcore.job.option_values import STRICT, validated

_PRIMES = str.maketrans(dict.fromkeys('"″“”', "''") | dict.fromkeys("′‘’`´", "'") | {" ": None})
_Vector = tuple[float, float, float]


def plain_irrep(name: str) -> str:
    """One spelling for all the ways to type an irrep."""
    return name.strip().lower().translate(_PRIMES)


def distinct_irreps(table: Mapping[str, Any] | None) -> Any:
    if table and len(set(map(plain_irrep, table))) < len(table):
        raise ValueError("an irrep is given twice, in different spellings")
    return table


def _perpendicular(axes: Any) -> Any:
    lengths = np.hypot.reduce(axes, axis=1)[:, None]
    if not lengths.all() or abs((unit := axes / lengths) @ unit.T - np.eye(3)).max() > 1e-3:
        raise ValueError("give three perpendicular directions")
    return axes


class GroupInAxes(BaseModel):
    """A subgroup of D2h. Its `axes` are the directions of x, y and z in the input's frame."""

    model_config = STRICT

    name: str
    axes: Annotated[tuple[_Vector, _Vector, _Vector], AfterValidator(_perpendicular)]

    @property
    def orthonormal_axes(self) -> Array:
        return orthonormalised(np.transpose(self.axes) / np.hypot.reduce(self.axes, axis=1), np.eye(3)).T


def as_group_in_axes(value: Any) -> Any:
    return validated(GroupInAxes, value, " of point_group") if isinstance(value, Mapping) else value
