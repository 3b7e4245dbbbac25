"""What to calculate, as plain values."""

import re
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, Self

import numpy as np

from flagcore.base.elements import atomic_number
from flagcore.base.errors import InputError
from flagcore.job.atom_tables import names_by_atom, overlaid, resolved_tables
from flagcore.job.basis import Shell, StoredOrbitals
from flagcore.job.molecule import Molecule
from flagcore.job.option_values import off, validated
from flagcore.job.options import Options, merged
from flagcore.job.point_charges import as_point_charges, check_distances
from flagcore.job.spin_coupling import centres, check_spin, signs
from flagcore.job.states import check_groups, check_roots

AVERAGED_METHODS = ("cahf", "sahf")
SPIN_COUPLED_METHODS = ("rohf", "hf")
DERIVATIVE_TOLERANCE = 1e-6
"""The error of a nuclear gradient is of first order in the orbital gradient, and an energy's of second."""


@dataclass(frozen=True, eq=False)
class Job:
    """`basis` is a name, names by element or atom, or shells. `keywords` are checked and kept as `options`.

    `method` may name the active space, as "casscf(6,6)" does. `driver` is "energy" or "gradient". `orbitals`
    are where the guess `auto` starts. With `active_space = "auto"`, `options.active_space` is None; the
    result's `options` have the size chosen.

    A lattice model has `NO_ATOMS` as its molecule, and no basis. Its adapter's host gives the electrons.
    """

    molecule: Molecule
    method: str
    basis: str | Mapping[str, str] | tuple[Shell, ...] = ""
    keywords: Mapping[str, Any] = field(default_factory=dict)
    _: KW_ONLY
    driver: str = "energy"
    orbitals: StoredOrbitals | None = None
    options: Options = field(init=False)

    def __post_init__(self) -> None:
        if not isinstance(self.molecule, Molecule):
            raise InputError(f"a job needs a Molecule, or NO_ATOMS, not {repr(self.molecule)[:30]}")
        if self.driver not in ("energy", "gradient"):
            raise InputError(f"the driver '{self.driver}' is not supported; use 'energy' or 'gradient'")
        method, space = split_method(self.method)
        keywords = merged(self.keywords)
        keywords |= self._take_tables(keywords)
        if (charges := off(keywords.get("point_charges"))) is not None:
            keywords["point_charges"] = as_point_charges(charges)  # so that their file is read once
        defaults = (
            {"gradient_tolerance": DERIVATIVE_TOLERANCE}
            if self.driver == "gradient" or keywords.get("couplings")
            else {}
        )
        if method in AVERAGED_METHODS and len(self.molecule.symbols) == 1 and keywords.get("goal") != "lowest":
            defaults["keep_active_space"] = True  # an atom stays spherical
        options = validated(Options, merged(defaults, space, keywords))
        if space and validated(Options, space).active_space not in (None, options.active_space):
            raise InputError(
                f"the method '{self.method}' contradicts active_space = {keywords['active_space']}"
            )
        vars(self).update(method=method, keywords={**space, **keywords}, options=options)
        of_atoms = ("ecp", "element_basis", "spin_coupling")
        if not self.molecule.symbols and (
            named := ["basis"] * bool(self.basis) + list(filter(options.is_set, of_atoms))
        ):
            raise InputError(f"'{named[0]}' is given, and the job has no atoms")
        if self.molecule.multiplicity:  # that of a lattice model is known once its host is open
            check_groups(options.groups, self.molecule.multiplicity, options.active_space)
            check_roots(self.multiplicities, options.root, options.couplings)
        if not isinstance(self.basis, str | Mapping):
            vars(self).update(basis=tuple(sorted(self.basis, key=lambda shell: shell.atom)))
            if {shell.atom for shell in self.basis} != set(range(len(self.molecule.symbols))):
                raise InputError("a basis of shells needs some on every atom, and none elsewhere")
        check_distances(np.array(options.point_charges), self.molecule)
        self._check_spin_coupling()

    def _take_tables(self, keywords: Mapping[str, Any]) -> dict[str, Mapping[str, str]]:
        """Fold `element_basis` into the basis. Returns it and `ecp` with their keys resolved."""
        symbols = self.molecule.symbols
        given = {"basis": self.basis} | {key: keywords.get(key) for key in ("element_basis", "ecp")}
        tables = resolved_tables({key: own for key, own in given.items() if isinstance(own, Mapping)}, symbols)
        basis = tables.pop("basis", self.basis)
        if own := tables.get("element_basis"):
            if not isinstance(basis, str | Mapping):
                raise InputError(
                    "element_basis needs a basis by name, and this job has its own shells; give --basis too"
                )
            basis = overlaid(dict.fromkeys(symbols, basis) if isinstance(basis, str) else basis, own, symbols)
        vars(self).update(basis=basis)
        return tables

    def _check_spin_coupling(self) -> None:
        molecule, coupling = self.molecule, self.options.spin_coupling
        if coupling is None:
            return
        if self.method not in SPIN_COUPLED_METHODS:
            raise InputError(
                f"spin_coupling is given, but it belongs to the method 'rohf', not '{self.method}'"
            )
        protons = sum(
            atomic_number(s) for atom, s in enumerate(molecule.symbols) if atom not in molecule.ghosts
        )
        check_spin(coupling, molecule.multiplicity, protons - molecule.charge)
        if ghosts := set(centres(coupling, molecule.symbols)) & set(molecule.ghosts):
            raise InputError(f"spin_coupling names atom {min(ghosts) + 1}, which is a ghost")

    def in_basis(self, basis: str | Mapping[str, str] | tuple[Shell, ...], **keywords: Any) -> Self:
        """This job with another basis on every atom, and with these keywords changed."""
        return replace(self, basis=basis, keywords={**self.keywords, "element_basis": None, **keywords})

    def high_spin(self) -> Self:
        """This job with all the spins of its `spin_coupling` parallel."""
        old, coupling = self.molecule, self.options.spin_coupling
        if coupling is None:
            return self
        molecule = Molecule(
            old.symbols, old.geometry, old.charge, len(signs(coupling)) + 1, ghosts=old.ghosts, name=old.name
        )
        return replace(self, molecule=molecule, keywords={**self.keywords, "spin_coupling": None})

    @property
    def basis_names(self) -> tuple[str, ...]:
        """Of each atom, with `element_basis` applied; "" where it has none, as in a basis of shells."""
        return names_by_atom(self.basis, self.molecule.symbols)

    @property
    def ecp_names(self) -> tuple[str, ...]:
        """What `ecp` names for each atom; "" where that is left to the basis."""
        return names_by_atom(self.options.ecp, self.molecule.symbols)

    @property
    def multiplicities(self) -> list[int]:
        """Of the states in the average, group by group."""
        own, options = self.molecule.multiplicity, self.options
        spins = [group.multiplicity or own for group in options.groups for _ in group.root_weights]
        return spins or [own] * len(options.weights)

    def with_active_space(self, electrons: int, orbitals: int) -> Self:
        """This job with an active space of that size."""
        return replace(self, keywords={**self.keywords, "active_space": [electrons, orbitals]})

    def started_from(self, orbitals: StoredOrbitals) -> Self:
        """This job with these orbitals in place of its guess. An active space that was kept is kept still."""
        if orbitals.active_space and self.options.guess.get("labels") and not self.options.active_space:
            return self.with_active_space(*orbitals.active_space).started_from(orbitals)
        keywords = {
            key: value for key, value in self.keywords.items() if key not in ("guess", "active_orbitals")
        }
        if self.options.keeps_orbitals:
            keywords["keep_active_space"] = True
        return replace(self, keywords=keywords, orbitals=orbitals)


def split_method(name: str) -> tuple[str, dict[str, Any]]:
    """A name in lower case, and the keyword that a form such as "CASSCF(6e,6o)" or "casscf(auto)" implies."""
    name = name.strip().lower()
    if parts := re.fullmatch(r"([a-z][\w-]{0,30}) ?\( ?([0-9]{1,4})e? ?, ?([0-9]{1,4})o? ?\)", name):
        return parts[1], {"active_space": [int(parts[2]), int(parts[3])]}
    if parts := re.fullmatch(r"([a-z][\w-]{0,30}) ?\( ?auto ?\)", name):
        return parts[1], {"active_space": "auto"}
    return name, {}
