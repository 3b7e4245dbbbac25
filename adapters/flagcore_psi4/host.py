"""The host for one job in Psi4, which converts Psi4's conventions to flagcore's."""

from dataclasses import astuple
from functools import cached_property
from typing import Any

from qcelemental import periodictable

from flagcore import GaussianBasis, InputError, Integrals, Job, Shell, ThreeIndex, thread_count
from flagcore_psi4.basis_checks import check_core, convention_notes, library_notes, potential_notes
from flagcore_psi4.connection import Connection, ask
from flagcore_psi4.fitting import auxiliary_shells, fitting_notes, three_index
from flagcore_psi4.integrals import Psi4Integrals
from flagcore_psi4.library import Library, psi4_name, shells_from


class Psi4Host:
    def __init__(self, connection: Connection, job: Job) -> None:
        self._connection, self.close, self._job = connection, connection.close, job
        self._library = Library(connection)
        self._fitting_notes: list[str] = []
        try:
            self._open(job)
        except BaseException:
            self.close()
            raise

    def _open(self, job: Job) -> None:
        molecule, options = job.molecule, job.options
        pairs = zip(job.ecp_names, job.basis_names, strict=True)
        if any(ecp and ecp.lower() != basis.lower() for ecp, basis in pairs):
            raise InputError("the adapter 'psi4' takes a core potential only from its basis, not from 'ecp'")
        settings = {"cartesian": options.cartesian, "threads": thread_count(options.threads)}
        self._version = ask(self._connection, "configure", **settings)[0]["version"]
        self._names = _basis_names(job)
        atoms = [
            {"symbol": symbol, "real": atom not in molecule.ghosts, "basis": self._atom_basis(atom)}
            for atom, symbol in enumerate(molecule.symbols)
        ]
        reply, (self._overlap, self._core) = ask(self._connection, "open", molecule.geometry, atoms=atoms)
        self._repulsion, charges = reply["repulsion"], [round(charge) for charge in reply["charges"]]
        cores = [periodictable.to_Z(s) - z if z else 0 for s, z in zip(molecule.symbols, charges, strict=True)]
        self._basis = GaussianBasis.of(
            shells_from(reply["shells"]),
            molecule.geometry,
            options.cartesian,
            cores,
            places=None if options.cartesian else _spherical_places,
            norms=Shell.cartesian_norms if options.cartesian else None,
        )
        check_core(molecule, self._basis)
        total, unpaired = sum(charges) - molecule.charge, molecule.multiplicity - 1
        if total < max(unpaired, 1) or (total + unpaired) % 2:
            raise InputError(
                f"charge {molecule.charge} and multiplicity {molecule.multiplicity} do not go together: "
                f"the core potential leaves {total} electrons"
            )
        self.electrons = (total + unpaired) // 2, (total - unpaired) // 2

    def _atom_basis(self, atom: int) -> str | list[Any]:
        """An atom's basis by name, which brings its core potential, or as shells, as a ghost needs in 1.3."""
        job = self._job
        if isinstance(job.basis, tuple):
            return [astuple(shell) for shell in job.basis if shell.atom == atom]
        symbol, name = self._names[atom]
        shells = self._library.entry(name, symbol).shells
        if atom in job.molecule.ghosts:
            return [astuple(shell) for shell in shells]
        return psi4_name(name)

    @cached_property
    def _library_notes(self) -> list[str]:
        names = list(dict.fromkeys(self._names))
        notes = library_notes(self._library, names, self._version)
        if "cartesian" not in self._job.options.model_fields_set:
            notes += convention_notes(self._library, names)
        return notes + potential_notes(self._library, names, self._version)

    @property
    def notes(self) -> list[str]:
        return [*self._library_notes, *self._fitting_notes]

    def gaussian_basis(self) -> GaussianBasis:
        return self._basis

    def integrals(self, memory: int) -> Integrals:
        return Psi4Integrals(self._connection, memory, self._repulsion, self._overlap, self._core)

    def three_index(self, auxiliary_basis: str | None) -> ThreeIndex:
        molecule = self._job.molecule
        shells = auxiliary_shells(self._library, molecule, self._basis, auxiliary_basis)
        if auxiliary_basis:
            self._fitting_notes = fitting_notes(molecule, self._basis, shells, auxiliary_basis)
        return three_index(self._connection, self._basis, shells, self._job.options.max_memory)


def _spherical_places(shell: Shell) -> list[int]:
    """The standard position of each of Psi4's spherical functions, which come as m = 0, 1, −1, 2, −2, …"""
    momentum = shell.angular_momentum
    return [momentum, *(momentum + sign * m for m in range(1, momentum + 1) for sign in (1, -1))]


def _basis_names(job: Job) -> list[tuple[str, str]]:
    """Each atom's element and the name of its basis; empty if the job gives explicit shells."""
    if isinstance(job.basis, tuple):
        return []
    symbols, names = job.molecule.symbols, job.basis_names
    if "" in names:
        raise InputError(f"no basis is given for {symbols[names.index('')]} (atom {names.index('') + 1})")
    return list(zip(symbols, names, strict=True))
