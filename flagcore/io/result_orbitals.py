"""The orbitals that every result carries in its extras, so that it can serve as a guess.

They are the occupied orbitals and the lowest virtual ones, in the basis of `shown_orbitals`.
"""

import base64
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.io.qcschema_basis import parse_basis, schema_coefficients
from flagcore.job.basis import GaussianBasis, StoredOrbitals
from flagcore.job.molecule import Molecule, checked_geometry
from flagcore.job.partition import Partition
from flagcore.protocols.model import Orbitals

KEY = "guess_orbitals"
_VIRTUALS = 20
"""Enough for an active space that reaches beyond the result's own."""
_NUMBER = np.dtype("<f4")


def packed_orbitals(orbitals: Orbitals, partition: Partition, basis: GaussianBasis) -> dict[str, Any]:
    """The `coefficients` are little-endian single-precision numbers in base64, orbital by orbital."""
    kept = slice(partition.occupied + _VIRTUALS)
    rows = schema_coefficients(basis, orbitals.coefficients[:, kept]).T.astype(_NUMBER)
    return {
        "occupations": orbitals.occupations[kept].round(8).tolist(),
        "coefficients": base64.b64encode(rows.tobytes()).decode(),
    }


def own_figures(document: Any) -> Mapping[str, Any] | None:
    """The `extras["flagcore"]` of a result of flagcore, or of a run that ended short of its goal."""
    for key in ("extras", "flagcore"):
        document = document.get(key) if isinstance(document, Mapping) else None
    return document if isinstance(document, Mapping) and "energy" in document else None


def unpacked_orbitals(document: Mapping[str, Any], name: str) -> StoredOrbitals:
    data = own_figures(document) or {}
    if KEY not in data:
        raise InputError(
            f"{name} lacks the inactive orbitals, as does every result of flagcore's first release that has no "
            "wavefunction. Run it again as the input, which writes them, or give a Molden file or a checkpoint"
        )
    if data[KEY] is None:
        raise InputError(f"{name} holds no orbitals, because its adapter has no Gaussian basis")
    try:
        symbols, centres = _atoms(document)
        basis = parse_basis(data["shown_orbitals"]["basis"], centres)
        occupations = np.array(data[KEY]["occupations"], dtype=float).ravel()
        rows = np.frombuffer(base64.b64decode(data[KEY]["coefficients"], validate=True), _NUMBER)
        coefficients = rows.reshape(len(occupations), len(basis.standard)).T.astype(float)
        if not (len(occupations) and np.isfinite(occupations).all()):
            raise ValueError("an occupation is missing")
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(f"the orbitals of {name} are damaged: {type(error).__name__}: {error}") from None
    return StoredOrbitals(name, symbols, basis, (coefficients,), (occupations,))


def nearest_point(points: Sequence[Any], molecule: Molecule, name: str) -> Any:
    """Of a scan's results, the one whose distances between atoms are nearest to the molecule's."""

    def distances(centres: Array) -> Array:
        return np.asarray(np.linalg.norm(centres[:, None] - centres, axis=2))

    def misfit(point: Mapping[str, Any]) -> float:
        symbols, centres = _atoms(point)
        if len(symbols) != len(molecule.symbols):
            return np.inf
        return float(np.linalg.norm(distances(centres) - distances(molecule.geometry)))

    try:
        return min(filter(own_figures, points), key=misfit)
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{name} is a list, but not of results of flagcore") from None


def _atoms(document: Mapping[str, Any]) -> tuple[tuple[str, ...], Array]:
    molecule = document.get("molecule") or document["input_data"]["molecule"]
    symbols = tuple(str(symbol) for symbol in molecule["symbols"])
    return symbols, checked_geometry(molecule["geometry"], len(symbols))
