"""Orbital files, through the writer of a format."""

from pathlib import Path

from flagcore.base.errors import InputError
from flagcore.io.atomic import check_writable, write_text
from flagcore.job.basis import GaussianBasis
from flagcore.job.molecule import Molecule
from flagcore.protocols.files import Writer
from flagcore.protocols.registry import registry
from flagcore.results.result import Result


def writer_for(name: str, basis: GaussianBasis | None) -> Writer:
    writer: Writer = registry().create("writer", name)
    if basis is None:
        raise InputError(f"the format '{name}' needs an adapter with a Gaussian basis (GaussianHost)")
    if missing := writer.lacks(basis):
        raise InputError(f"the format '{name}' cannot hold {missing}")
    return writer


def orbital_text(result: Result, name: str) -> str:
    writer = writer_for(name, result.basis)
    assert result.molecule and result.basis
    return writer.text(_with_spin_of_states(result.molecule, result), result.basis, result.orbitals)


def _with_spin_of_states(molecule: Molecule, result: Result) -> Molecule:
    """A file must not state a spin that none of its states has, as the molecule's may be beside `states`."""
    spins = result.orbitals.properties.get("state_multiplicities")
    if not spins or molecule.multiplicity in spins:
        return molecule
    return Molecule(
        molecule.symbols,
        molecule.geometry,
        molecule.charge,
        spins[0],
        ghosts=molecule.ghosts,
        name=molecule.name,
    )


def write_orbitals(result: Result, path: str | Path, format: str = "molden") -> None:
    """Write the orbitals of a result. An earlier file is replaced in one step."""
    text = orbital_text(result, format)
    check_writable(Path(path))
    write_text(Path(path), text)
