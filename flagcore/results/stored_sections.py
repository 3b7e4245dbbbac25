"""What properties show, as the JSON values of a result."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from flagcore.base.errors import CalculationError
from flagcore.io.qcschema_basis import schema_coefficients
from flagcore.job.basis import GaussianBasis
from flagcore.protocols.sections import Plot, Section, Table


def plain(value: Any) -> Any:
    """With lists and floats in place of arrays."""
    try:
        return json.loads(json.dumps(value, default=_as_list, allow_nan=False))
    except (AttributeError, TypeError, ValueError) as error:
        raise CalculationError(f"it gave a value that JSON cannot hold ({error})") from None


def _as_list(value: Any) -> Any:
    return list(value) if isinstance(value, Sequence) and not isinstance(value, bytes) else value.tolist()


def stored_section(section: Section, basis: GaussianBasis | None) -> Any:
    """Orbitals are rows, in the functions of `shown_orbitals`."""
    if isinstance(section, Table):
        columns = [
            {**vars(each), "heading": str(each.heading), "cells": list(map(str, each.cells))}
            for each in section.columns
        ]
        return plain({"kind": "table", "title": str(section.title), "columns": columns})
    if isinstance(section, Plot):
        return plain({"kind": "plot", **asdict(section)})
    columns_in_order = schema_coefficients(basis, section.coefficients) if basis else section.coefficients
    return plain({"kind": "orbitals", **vars(section), "coefficients": np.round(columns_in_order.T, 5)})
