"""flagcore's own checkpoints as a guess."""

import json
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.io import hdf5
from flagcore.job.basis import GaussianBasis, Shell, StoredOrbitals
from flagcore.job.input_file import InputFile
from flagcore.job.job import Job
from flagcore.job.molecule import Molecule
from flagcore.protocols.abilities import Closeable
from flagcore.protocols.files import FileContents
from flagcore.protocols.host import GaussianHost, Host
from flagcore.protocols.probing import supports
from flagcore.protocols.registry import registry

FORMAT_VERSION = 1


@dataclass(frozen=True)
class CheckpointReader:
    """A checkpoint of flagcore, for the orbitals of its result or else of its last point."""

    def recognises(self, file: InputFile) -> bool:
        return file.data.startswith(hdf5.MARK)

    def read(self, file: InputFile, setting: tuple[Molecule, GaussianBasis] | None) -> FileContents:
        tree = checked_format(hdf5.decode_bytes(file.data, file.name), file.name)
        job = {key: json.loads(text) for key, text in tree["job"].items()}
        symbols, ghosts = job["molecule"]
        molecule = Molecule(symbols, job["geometry"], job["charge"], job["multiplicity"], ghosts=ghosts)
        if "basis" not in tree:
            basis, electrons = _rebuilt(molecule, job, file.name)
        elif tree["basis"] is None:
            raise InputError(f"{file.name} is no guess, because its adapter has no Gaussian basis")
        else:
            basis, electrons = _basis(tree["basis"], molecule), tree["basis"]["electrons"]
        if final := tree.get("result"):
            coefficients, occupations = final["coefficients"], final["occupations"]
        else:
            coefficients = tree["position"]["point"]
            unpaired = len(job["spin_coupling"][0]) if "spin_coupling" in job else molecule.multiplicity - 1
            count, size = job["active_space"] or (unpaired, unpaired)
            inactive = (electrons - count) // 2
            blocks = inactive, size, coefficients.shape[1] - inactive - size
            occupations = np.repeat([2.0, count / max(size, 1), 0.0], blocks)
        if len(coefficients) != len(basis.standard):
            raise InputError(f"the orbitals of {file.name} do not fit the basis that it names")
        orbitals = StoredOrbitals(
            file.name, molecule.symbols, basis, (coefficients,), (occupations,), canonical=bool(final)
        )
        return FileContents(readings=[orbitals], likely_fault="the basis that it names is not that of its run")


def checked_format(tree: dict[str, Any], name: object) -> dict[str, Any]:
    if tree["format_version"] > FORMAT_VERSION:
        raise InputError(f"{name} has format {tree['format_version']}, from a later flagcore")
    return tree


def stored_basis(basis: GaussianBasis, electrons: int) -> dict[str, Any]:
    """The basis, and the `electrons` in it. `standard` is nearly all zeros, which are left out."""
    places = np.flatnonzero(basis.standard)
    return {
        "shells": json.dumps([astuple(shell) for shell in basis.shells]),
        "cartesian": basis.cartesian,
        "core_electrons": basis.core_electrons,
        "electrons": electrons,
        "places": places,
        "values": basis.standard.ravel()[places],
    }


def _basis(stored: Mapping[str, Any], molecule: Molecule) -> GaussianBasis:
    shells = _shells(json.loads(stored["shells"]))
    standard = np.zeros((sum(shell.size(stored["cartesian"]) for shell in shells),) * 2)
    standard.flat[stored["places"]] = stored["values"]
    return GaussianBasis(shells, molecule.geometry, stored["cartesian"], stored["core_electrons"], standard)


def _shells(rows: Any) -> tuple[Shell, ...]:
    return tuple(
        Shell(atom, momentum, tuple(alphas), tuple(weights)) for atom, momentum, alphas, weights in rows
    )


def _rebuilt(molecule: Molecule, job: Mapping[str, Any], name: str) -> tuple[GaussianBasis, int]:
    """The basis and the number of electrons for a file of the first release, which has only their names."""
    named = _shells(job["basis"]) if isinstance(job["basis"], list) else job["basis"]
    keywords = {key: job[key] for key in ("adapter", "ecp", "cartesian")}
    try:
        host = registry().create("adapter", job["adapter"]).open(Job(molecule, "rohf", named, keywords))
    except InputError as error:
        raise InputError(f"{name} only names its basis, and that cannot be built here: {error}") from None
    try:
        if not (supports(host, Host) and supports(gaussian := host, GaussianHost)):
            raise InputError(f"{name} is no guess, because its adapter has no Gaussian basis")
        return gaussian.gaussian_basis(), sum(host.electrons)
    finally:
        if supports(host, Closeable):
            host.close()
