"""Orbital files, through the writer of a format."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.io.atomic import write_file
from flagcore.job.basis import GaussianBasis
from flagcore.job.molecule import Molecule
from flagcore.protocols.files import PartialWriter, ResultWriter
from flagcore.protocols.model import Orbitals
from flagcore.protocols.probing import supports
from flagcore.protocols.registry import registry
from flagcore.protocols.sections import OrbitalSet
from flagcore.results.result import Result


def writer_for(name: str, basis: GaussianBasis | None) -> Any:
    writer = registry().create("writer", name)
    if supports(writer, ResultWriter):
        return writer
    if basis is None:
        raise InputError(f"the format '{name}' needs an adapter with a Gaussian basis (GaussianHost)")
    if missing := writer.lacks(basis):
        raise InputError(f"the format '{name}' cannot hold {missing}")
    return writer


def orbital_text(result: Result, name: str) -> str:
    writer = writer_for(name, result.basis)
    assert result.molecule and result.basis
    return str(writer.text(_with_spin_of_states(result.molecule, result), result.basis, result.orbitals))


def file_contents(result: Result, name: str) -> dict[str, str | bytes]:
    """The file of this format under "", and those of the properties' orbitals under "PROPERTY.SET"."""
    writer = writer_for(name, result.basis)
    if supports(writer, ResultWriter):
        return {"": writer.contents(result)}
    files: dict[str, str | bytes] = {"": orbital_text(result, name)}
    for owner, sections in (
        result.sections.items() if supports(writer, PartialWriter) and writer.takes_any_orbitals else ()
    ):
        for own in (section for section in sections if isinstance(section, OrbitalSet)):
            orbitals = Orbitals(
                own.coefficients, np.zeros(len(own.labels)), np.asarray(own.occupations, dtype=float)
            )
            files[f"{owner}.{own.name}"] = orbital_text(replace(result, orbitals=orbitals), name)
    return files


def tagged(path: Path, tag: str) -> Path:
    return path.with_name(f"{path.stem}.{tag}{path.suffix}") if tag else path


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
    """Write a result in a format of `--write`. An earlier file is replaced in one step.

    The orbitals of properties go beside it, as in "water.transition_orbitals.state-2.molden".
    """
    for tag, contents in file_contents(result, format).items():
        write_file(tagged(Path(path), tag), contents)
