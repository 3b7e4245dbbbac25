"""The continuum that surrounds a molecule."""

from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer

from flagcore.base.elements import named_element
from flagcore.job.option_values import STRICT, Positive, validated

_RADII = (0.5, 5.0)
"""In ångström. Anything beyond is a mistake, such as picometres."""


def _by_element(table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise ValueError("give a table by element, in ångström, such as {Mn = 1.4}")
    radii = {}
    for key, radius in table.items():
        if not (symbol := named_element(str(key).strip())):
            raise ValueError(f"'{str(key)[:30]}' is no element, and all atoms of an element share one radius")
        if symbol in radii:
            raise ValueError(f"{symbol} is given twice")
        if isinstance(radius, bool) or not (
            isinstance(radius, Real) and _RADII[0] <= float(radius) <= _RADII[1]
        ):
            raise ValueError(f"the radius of {symbol} must be a number from {_RADII[0]} to {_RADII[1]:g} Å")
        radii[symbol] = radius
    return radii


class Solvent(BaseModel):
    """A polarisable continuum of the dielectric constant `epsilon`. The default is water's.

    `radii` are van der Waals radii by element, in ångström, in place of the adapter's own.
    """

    model_config = STRICT

    name: Literal["cpcm", "iefpcm", "cosmo"] = "cpcm"
    epsilon: Annotated[Positive, Field(ge=1)] = 78.3553
    radii: Annotated[dict[str, float], BeforeValidator(_by_element)] = {}

    @model_serializer(mode="wrap")
    def _without_empty_radii(self, handler: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """So that a job without them has the same stored options in every release."""
        return {key: value for key, value in handler(self).items() if value != {}}


def as_solvent(value: Any) -> Any:
    table = {"name": value} if isinstance(value, str) else value
    if not isinstance(table, Mapping):
        return value
    table = {str(key): item.replace("-", "") if isinstance(item, str) else item for key, item in table.items()}
    # From --set solvent.radii.Mn=1.4, which overrules that element alone.
    dotted = {key[6:]: table.pop(key) for key in list(table) if key.lower().startswith("radii.")}
    if dotted:
        table["radii"] = _by_element(table.get("radii", {})) | _by_element(dotted)
    return validated(Solvent, table, " of solvent")
