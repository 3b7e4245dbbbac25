"""Result files, read back."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.io.documents import parse_json
from flagcore.io.qcschema_basis import parse_basis
from flagcore.job.basis import GaussianBasis
from flagcore.job.input_file import InputFile
from flagcore.protocols.sections import Column, Curve, OrbitalSet, Plot, Section, Table
from flagcore.results.levels import Level, corrected_levels, spin_name, states_of
from flagcore.results.result import FORMAT_VERSION
from flagcore.results.summary import remark_rows, summary_rows
from flagcore.results.tables import orbital_tables, population_tables, root_table, spectrum_tables


@dataclass(frozen=True)
class StoredResult:
    """One run of any release. `data` is its `extras["flagcore"]`, and `failure` the message of one that failed.

    `geometry` is in bohr. Nothing is checked ahead, so a damaged file raises KeyError, ValueError and the like.
    """

    name: str
    method: str
    symbols: tuple[str, ...]
    geometry: Array
    ghosts: tuple[int, ...]
    data: dict[str, Any]
    failure: str | None

    @staticmethod
    def read(file: str | Path | InputFile, *, any_file: bool = False) -> list["StoredResult"]:
        """The run, or those points of a scan that have something to show.

        A file that is no result is an `InputError`; with `any_file`, it gives an empty list.
        """
        file = file if isinstance(file, InputFile) else InputFile.open(file)
        try:
            document = parse_json(file.text, file.name)
        except InputError:
            if any_file:
                return []
            raise
        found = [
            _stored(point, file.name)
            for point in (document if isinstance(document, list) else [document])
            if isinstance(point, dict) and "flagcore" in (point.get("extras") or ())
        ]
        if not (found or any_file):
            raise InputError(f"{file.name} is not the result of a flagcore run")
        return found

    def summary(self) -> list[tuple[str, str]]:
        """The verdict and the notes, as the terminal shows them: a keyword and a text in each row."""
        return summary_rows(self.data) + remark_rows(self.data)

    def tables(self, subject: Literal["spectrum", "states", "orbitals"]) -> list[Table]:
        """The excitations by level; each state's total energy; or the frontier orbitals and the atoms."""
        if subject == "orbitals":
            return orbital_tables(self.data) + population_tables(self.data)
        return spectrum_tables(self.data) if subject == "spectrum" else [root_table(self.data)]

    def states(self) -> list[Mapping[str, Any]]:
        """The rows of `states`. Any method has their number, level, multiplicity, irrep and energy."""
        return states_of(self.data)

    def levels(self) -> list[Level]:
        """The states, with those taken together that are degenerate before and after any correction."""
        return corrected_levels(self.data)

    def shown_orbitals(self) -> tuple[GaussianBasis, Array]:
        """The basis of the active or frontier orbitals, and their coefficients in columns."""
        shown = self.data["shown_orbitals"]
        coefficients = np.array([each["coefficients"] for each in shown["orbitals"]], dtype=float).T
        return parse_basis(shown["basis"], self.geometry), coefficients

    def sections(self) -> dict[str, list[Section]]:
        """What each property shows, by its name. Orbitals are in the basis of `shown_orbitals`."""
        return {
            name: [self._section(name, each) for each in stored]
            for name, stored in (self.data.get("sections") or {}).items()
        }

    def _section(self, name: str, stored: Mapping[str, Any]) -> Section:
        kind, title = stored["kind"], stored["title"]
        if kind == "table":
            return Table(title, [Column(**column) for column in stored["columns"]])
        if kind == "plot":
            curves = [
                Curve(each["label"], np.array(each["x"], float), np.array(each["y"], float), each["style"])
                for each in stored["curves"]
            ]
            if any(np.shape(curve.x) != (len(curve.y),) for curve in curves):
                raise ValueError(f"a curve of the property '{name}' has unequal numbers of x and y")
            return Plot(title, stored["x_label"], stored["y_label"], curves)
        if kind != "orbitals":
            raise ValueError(f"the property '{name}' has a section of the unknown kind {kind!r}")
        labels, size = stored["labels"], len(self.shown_orbitals()[1])
        rows, occupations = stored["coefficients"], np.array(stored["occupations"], float)
        if [len(row) for row in rows] != [size] * len(labels) or occupations.shape != (len(labels),):
            raise ValueError(f"the orbitals of the property '{name}' do not fit their basis or their labels")
        if not np.isfinite(coefficients := np.array(rows, float).reshape(-1, size).T).all():
            raise ValueError(f"the orbitals of the property '{name}' are not finite")
        return OrbitalSet(stored["name"], title, coefficients, labels, occupations)

    @staticmethod
    def spin_name(multiplicity: int | None) -> str:
        """Such as "triplet"; "state" where the result does not know the spin."""
        return spin_name(multiplicity)


def _stored(document: dict[str, Any], name: str) -> StoredResult:
    data = document["extras"]["flagcore"]
    if data["format_version"] > FORMAT_VERSION:
        raise InputError(f"{name} has format {data['format_version']}, from a later flagcore")
    job = document.get("input_data") or document
    model, molecule = job.get("specification", job)["model"], job["molecule"]
    basis, space = model.get("basis") or "", data["options"]["active_space"]
    method = model["method"].partition("(")[0].upper() + (f"({space[0]},{space[1]})" if space else "")
    return StoredResult(
        str(molecule.get("name") or Path(name).stem),
        f"{method}/{basis if isinstance(basis, str) else basis['name']}".removesuffix("/"),
        tuple(molecule["symbols"]),
        np.array(molecule["geometry"], dtype=float).reshape(-1, 3),
        tuple(atom for atom, real in enumerate(molecule.get("real") or ()) if not real),
        data,
        (document.get("error") or {}).get("error_message"),
    )
