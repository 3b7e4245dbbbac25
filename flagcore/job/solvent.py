"""The continuum that surrounds a molecule."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, Field

from flagcore.job.option_values import STRICT, Positive, validated


class Solvent(BaseModel):
    """A polarisable continuum of the dielectric constant `epsilon`. The default is water's."""

    model_config = STRICT

    name: Literal["cpcm", "iefpcm", "cosmo"] = "cpcm"
    epsilon: Annotated[Positive, Field(ge=1)] = 78.3553


def as_solvent(value: Any) -> Any:
    table = {"name": value} if isinstance(value, str) else value
    if not isinstance(table, Mapping):
        return value
    return validated(
        Solvent, {k: v.replace("-", "") if isinstance(v, str) else v for k, v in table.items()}, " of solvent"
    )
