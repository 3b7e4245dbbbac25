"""Plain tables of positions: XYZ files, and files of point charges."""

from collections.abc import Sequence
from dataclasses import dataclass

from flagcore import Array, Factories, FileContents, GaussianBasis, InputFile, Molecule, hookimpl

__all__: list[str] = []


@dataclass(frozen=True)
class XyzReader:
    """Elements and coordinates in ångström. Several frames are a scan.

    With `comment_notes`, a note says what was taken from the comment line.
    """

    comment_notes: bool = True

    def recognises(self, file: InputFile) -> bool:
        return "\0" not in file.text

    def read(self, file: InputFile, setting: tuple[Molecule, GaussianBasis] | None) -> FileContents:
        from flagcore_xyz.reader import read_xyz

        return read_xyz(file, self.comment_notes)

    def point_charges(
        self, file: InputFile, unit: str | None, columns: Sequence[str] | None
    ) -> tuple[Array, list[str]]:
        from flagcore_xyz.charge_file import read_charges

        return read_charges(file, unit, columns)


@hookimpl
def flagcore_readers() -> Factories:
    return {"xyz": XyzReader}
