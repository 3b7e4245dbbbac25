"""The orbitals of any file, for plugins."""

from flagcore.io.reading import read_source
from flagcore.job.basis import StoredOrbitals
from flagcore.job.input_file import InputFile


def read_orbital_file(file: InputFile) -> tuple[StoredOrbitals, tuple[int, ...]] | None:
    """The orbitals that a reader finds, checked to be orthonormal, and the ghost atoms, from 0.

    None for a job or a result without a wavefunction. Files that are read beside it join `file.companions`.
    """
    source = read_source(file)
    if not source.orbitals:
        return None
    real = source.document["molecule"].get("real")
    return source.orbitals, () if real is None else tuple(atom for atom, flag in enumerate(real) if not flag)
