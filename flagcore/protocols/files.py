"""Readers and writers of other codes' files."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from flagcore.base.linalg import Array
from flagcore.job.basis import GaussianBasis, StoredOrbitals
from flagcore.job.input_file import InputFile
from flagcore.job.molecule import Molecule
from flagcore.protocols.model import Orbitals


@dataclass(frozen=True, kw_only=True)
class FileContents:
    """What a file holds.

    `job` is a QCSchema input, whose `model.basis` may be a `GaussianBasis`. `gaps` says why its "basis",
    "charge" or "multiplicity" is unknown, which is an error unless the user gives it. `frames` are all
    geometries of a scan, in bohr. `readings` are the orbitals under each convention that the file may follow,
    the likeliest first. The caller takes one with CᵀSC = 1, or else reports the `likely_fault`.
    """

    job: Mapping[str, Any] | None = None
    gaps: Mapping[str, str] = field(default_factory=dict)
    readings: Iterable[StoredOrbitals] | None = None
    likely_fault: str = "it is damaged"
    notes: tuple[str, ...] = ()
    frames: tuple[Sequence[float], ...] = ()


@runtime_checkable
class Reader(Protocol):
    """A file format that flagcore reads jobs or orbitals from."""

    def recognises(self, file: InputFile) -> bool: ...

    def read(self, file: InputFile, setting: tuple[Molecule, GaussianBasis] | None) -> FileContents:
        """`setting` is that of the job that wants a guess, for a format that names no molecule or basis."""


class ChargeReader(Protocol):
    """A `Reader` that also reads the file of the option `point_charges`."""

    def point_charges(
        self, file: InputFile, unit: str | None, columns: Sequence[str] | None
    ) -> tuple[Array, Sequence[str]] | None:
        """Rows of [charge, x, y, z] in bohr, and notes for the user; None for a file of another format.

        `unit` and `columns` are the option's, if given. Raise `InputError` if the format cannot heed them.
        """


@runtime_checkable
class Writer(Protocol):
    """A file format that flagcore writes orbitals to."""

    @property
    def suffix(self) -> str: ...

    def lacks(self, basis: GaussianBasis) -> str | None:
        """What the format has no way to say about this basis, in words; None if it can be written."""

    def text(self, molecule: Molecule, basis: GaussianBasis, orbitals: Orbitals) -> str: ...


class PartialWriter(Protocol):
    """A `Writer` that also takes a few orbitals that are not orthogonal, as those of a property may be."""

    @property
    def takes_any_orbitals(self) -> bool:
        """False withdraws the ability."""


class ResultWriter(Protocol):
    """A file format that holds more than orbitals. What it needs of a job, it declares in `requires`."""

    @property
    def suffix(self) -> str: ...

    def contents(self, result: Any) -> bytes:
        """The file for this `Result`. It may raise `InputError` for one that the format cannot hold."""
