"""Molden files. Every input is shown to the reader, so only its test for the format is imported at once."""

import re

from flagcore import Factories, FileContents, GaussianBasis, InputFile, Molecule, Writer, hookimpl

__all__: list[str] = []


class MoldenReader:
    """A Molden file of CFOUR, Molden, Molpro, OpenMolcas, ORCA, Psi4, PySCF, Turbomole or flagcore."""

    def recognises(self, file: InputFile) -> bool:
        return bool(re.search(r"^[ \t]*\[(molden format|gto)\]", file.text, re.IGNORECASE | re.MULTILINE))

    def read(self, file: InputFile, setting: tuple[Molecule, GaussianBasis] | None) -> FileContents:
        from flagcore_molden.reader import read_molden

        return read_molden(file, setting)


def _writer() -> Writer:
    """The molecule, the basis and all orbitals, by the format's own conventions."""
    from flagcore_molden.writer import MoldenWriter

    return MoldenWriter()


@hookimpl
def flagcore_readers() -> Factories:
    return {"molden": MoldenReader}


@hookimpl
def flagcore_writers() -> Factories:
    return {"molden": _writer}
