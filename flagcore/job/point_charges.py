"""The point charges that surround a molecule."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BaseModel, BeforeValidator

from flagcore.base.errors import InputError
from flagcore.base.limits import MAX_COORDINATE, MAX_POINT_CHARGES
from flagcore.base.linalg import Array
from flagcore.job.input_file import InputFile
from flagcore.job.molecule import Molecule
from flagcore.job.option_values import STRICT, validated
from flagcore.job.readers import reader_factories

_CLOSEST = 0.1
"""In bohr."""

Rows = tuple[tuple[float, ...], ...]


def _words(value: Any) -> Any:
    return re.findall(r"[^\s,;]+", value) if isinstance(value, str) else value


class ChargeFile(BaseModel):
    model_config = STRICT

    file: str
    unit: Literal["bohr", "angstrom", "nm", "pm"] | None = None
    columns: Annotated[tuple[str, ...] | None, BeforeValidator(_words)] = None


class FileCharges(Rows):
    """The rows that a `file` held, with what its reader has to say."""

    file: str
    notes: Sequence[str]


def as_point_charges(value: Any) -> Rows:
    """Rows of [charge, x, y, z] in bohr: as they are, or from a file, by its name or a table with `file`."""
    if isinstance(value, str | Mapping):
        table = {"file": value} if isinstance(value, str) else value
        return _read(validated(ChargeFile, table, " of point_charges"))
    listed = isinstance(value, Sequence) or (isinstance(value, np.ndarray) and value.ndim > 0)
    if listed and len(value) > MAX_POINT_CHARGES:
        raise InputError(f"point_charges has more charges than the limit of {MAX_POINT_CHARGES:,}")
    try:
        rows = np.array([] if value is None else value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        rows = np.zeros(1)
    if rows.size and (rows.ndim != 2 or rows.shape[1] != 4):
        raise InputError("point_charges takes rows of [charge, x, y, z], or a file")
    if not abs(rows).max(initial=0.0) <= MAX_COORDINATE:
        raise InputError(f"point_charges takes finite numbers up to {MAX_COORDINATE:g}")
    return value if isinstance(value, FileCharges) else tuple(map(tuple, rows.reshape(-1, 4).tolist()))


def _read(source: ChargeFile) -> FileCharges:
    """Through the first `ChargeReader` that takes the file."""
    file = InputFile.open(source.file)
    for factory in reader_factories():
        try:
            read = factory().point_charges
        except (Exception, SystemExit):  # it reads no charges, or is broken, which stops no other
            continue
        if (found := read(file, source.unit, source.columns)) is not None:
            charges = FileCharges(as_point_charges(found[0]))
            charges.file, charges.notes = source.file, found[1] or [f"they are from {file.name}"]
            return charges
    raise InputError(f"{file.name} is in no format of point charges that a reader knows")


def check_distances(charges: Array, molecule: Molecule) -> None:
    for position in np.delete(molecule.geometry, molecule.ghosts, axis=0) if len(charges) else ():
        if (distances := np.linalg.norm(charges[:, 1:] - position, axis=1)).min(initial=np.inf) < _CLOSEST:
            raise InputError(
                f"point charge {distances.argmin() + 1} lies on a nucleus, at {position.round(3).tolist()}"
            )


def charge_notes(rows: Rows) -> list[str]:
    """The figures by which a user can tell that the charges are those that were meant."""
    charges = np.array([row[0] for row in rows])
    data = (
        f"{len(rows)} point charge{'s' * (len(rows) > 1)}: sum {charges.sum().round(9) + 0:.6g}, "
        f"largest {charges[abs(charges).argmax()]:.6g}"
    )
    return [f"{data}; {rows.notes[0]}", *rows.notes[1:]] if isinstance(rows, FileCharges) else [data]
