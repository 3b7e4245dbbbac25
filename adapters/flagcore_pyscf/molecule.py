"""A job as a PySCF molecule. PySCF's text parsers can evaluate code, so they see only checked names."""

import re
import warnings
from collections.abc import Callable, Sequence
from copy import deepcopy
from functools import lru_cache
from importlib.util import find_spec
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

from flagcore import InputError, Job, Shell

_NAME = re.compile(r"[\w*+(),.! -]{1,80}(\((fi|pt)/sf/(fw|lc|sc)\))?", re.IGNORECASE)
_FORM = re.compile(r"(unc[-_ ]?)?(.*?)(?:@(.*))?", re.IGNORECASE | re.DOTALL)
_COUNTS = re.compile(r"(?: ?[0-9]{1,3}[spdfghik]){1,8} ?")
_CORE_BINDING_FRACTION = 0.8
_BSE = "basis_set_exchange"


def build_molecule(job: Job) -> Any:
    molecule, names, ecps = job.molecule, job.basis_names, job.ecp_names
    if isinstance(job.basis, tuple):
        shells = _given_shells(job.basis, len(names))
    else:
        shells = _named_shells(names, molecule.symbols)
    kinds = list(zip(molecule.symbols, names, ecps, shells, strict=True))
    # PySCF gives an element's potential to its labelled atoms too, so if one atom needs a label, all do.
    unequal = {kind[0] for kind in kinds if kind != kinds[molecule.symbols.index(kind[0])]}
    labels, potentials = [], {}
    for atom, symbol in enumerate(molecule.symbols):
        label = f"{symbol}@{kinds.index(kinds[atom])}" if symbol in unequal else symbol
        labels.append(f"ghost-{label}" if atom in molecule.ghosts else label)
        if atom not in molecule.ghosts and labels.count(label) == 1:
            if potential := _core_potential(ecps[atom], names[atom], symbol, isinstance(job.options.ecp, str)):
                potentials[label] = potential
            else:
                _check_core(shells[atom], names[atom], symbol)
                # The primitives of a valence set can be tight enough to pass for a core.
                if (parent := _library_name(names[atom])) != names[atom]:
                    _check_core(load_basis(parent, symbol), parent, symbol)
    mol = gto.Mole(
        atom=list(zip(labels, molecule.geometry.tolist(), strict=True)),
        unit="bohr",
        basis=dict(zip(labels, shells, strict=True)),
        ecp=potentials,
        charge=molecule.charge,
        spin=None,
        cart=job.options.cartesian,
        verbose=0,
    )
    mol.build(dump_input=False, parse_arg=False)
    if mol.nelectron < max(molecule.multiplicity - 1, 1) or (mol.nelectron + molecule.multiplicity) % 2 == 0:
        raise InputError(
            f"charge {molecule.charge} and multiplicity {molecule.multiplicity} do not go together: "
            f"the core potential leaves {mol.nelectron} electrons"
        )
    mol.spin = molecule.multiplicity - 1
    return mol


def _named_shells(names: Sequence[str], symbols: Sequence[str]) -> list[Any]:
    """Each atom's shells."""
    if "" in names:
        raise InputError(f"no basis is given for {symbols[names.index('')]} (atom {names.index('') + 1})")
    pairs = list(zip(names, symbols, strict=True))
    shells = {pair: load_basis(*pair) for pair in dict.fromkeys(pairs)}
    return [shells[pair] for pair in pairs]


def _given_shells(basis: Sequence[Shell], atoms: int) -> list[Any]:
    """Each atom's shells in PySCF's format. Those with the same primitives become a general contraction."""
    shells: list[list[Any]] = [[] for _ in range(atoms)]
    for (atom, momentum, alphas), group in groupby(basis, lambda s: (s.atom, s.angular_momentum, s.exponents)):
        rows = zip(alphas, *(shell.coefficients for shell in group), strict=True)
        shells[atom].append([momentum, *map(list, rows)])
    return shells


def free_atom(symbol: str, shells: Any) -> Any:
    return gto.M(atom=[(symbol, (0, 0, 0))], basis={symbol: shells}, spin=None, verbose=0)


def load_basis(name: str, symbol: str) -> Any:
    """Load an element's shells. As in PySCF, "@3s2p" keeps the first contractions, and "unc-" uncontracts."""
    uncontracted, parent, counts = _split_name(name)
    if not (shells := _load(gto.basis.load, parent, symbol)):
        advice = "" if find_spec(_BSE) else " (the extra 'bse' adds the Basis Set Exchange's names)"
        raise InputError(f"unknown basis '{name}' for {symbol}{advice}")
    if counts is not None:
        shells = _truncated(shells, counts.lower(), name, symbol)
    return gto.uncontract(shells) if uncontracted else shells


def _split_name(name: str) -> tuple[str | None, str, str | None]:
    """Split "unc-cc-pvdz@3s2p" into its prefix, its library name and its counts."""
    parts = _FORM.fullmatch(name)
    assert parts
    return parts[1], parts[2], parts[3]


def _library_name(name: str) -> str:
    return _split_name(name)[1]


def _truncated(shells: Any, counts: str, name: str, symbol: str) -> Any:
    """Keep the first `counts` contractions. PySCF's loader ignores them for Basis Set Exchange sets."""
    letters = re.findall("[a-z]", counts)
    if not _COUNTS.fullmatch(counts) or letters != sorted(set(letters), key="spdfghik".index):
        raise InputError(f"{name[:80]!r} is not the name of a basis; after '@' write counts such as 3s2p1d")
    # Some sets have a spinor label before their primitives.
    shells = [[shell[0], *(row for row in shell[1:] if not isinstance(row, int))] for shell in shells]
    wanted = gto.basis._convert_contraction(counts)
    for momentum, count in enumerate(wanted):
        if count > (held := sum(len(shell[1]) - 1 for shell in shells if shell[0] == momentum)):
            asked = f"{count} {'spdfghik'[momentum]} shells"
            raise InputError(f"the basis '{name}' asks for {asked}, and has {held} for {symbol}")
    if not any(wanted):
        raise InputError(f"the basis '{name}' has no functions")
    return gto.basis._truncate(shells, wanted, symbol, name.split("@"))


def _core_potential(choice: str, basis: str, symbol: str, for_all_atoms: bool) -> Any:
    """The potential asked for, or else the one that the basis was made for."""
    if name := _library_name(choice):
        if potential := _load(gto.basis.load_ecp, name, symbol):
            return potential
        # One name for the whole molecule may well leave the light elements alone.
        if not (for_all_atoms and _is_potential(name)):
            raise InputError(f"unknown ecp '{name}' for {symbol}")
    return _matching_potential(_library_name(basis), symbol) if basis else None


def _is_potential(name: str) -> bool:
    return any(_load(gto.basis.load_ecp, name, symbol) for symbol in ("Ag", "I", "Fe", "Cl", "Ce", "Pb", "U"))


def _matching_potential(basis: str, symbol: str) -> Any:
    plain = re.sub(r"[-_ ]", "", basis.lower())
    for family in ("ccecp", "bfd"):
        if plain.startswith(family):
            variant = re.match(r"ccecp(he|reg|28|36)?|bfd", plain)
            return _load(gto.basis.load_ecp, variant[0] if variant else family, symbol)
    if "gth" in plain:
        raise InputError(f"the basis '{basis}' is made for GTH pseudopotentials, which are not supported")
    if re.match(r"sto\d|[346]\d{2,3}\+*g", plain):
        return None
    if "def2" in plain:
        return _def2_potential(symbol) if gto.charge(symbol) > 36 else None
    if re.fullmatch(r"(aug)?ccp(wc)?v.zpp", plain):
        return _load(gto.basis.load_ecp, "cc-pvtz-pp", symbol)
    return _load(gto.basis.load_ecp, basis, symbol)


def _def2_potential(symbol: str) -> Any:
    """The def2 core potential. For the lanthanides it comes from the Basis Set Exchange."""
    if (potential := _load(gto.basis.load_ecp, "def2-svp", symbol)) or not find_spec(_BSE):
        return potential
    return _load(gto.basis.load_ecp, "def2-ecp", symbol)


def _check_core(shells: Any, name: str, symbol: str) -> None:
    """Refuse a basis that cannot hold a 1s electron, whatever its name."""
    atom = free_atom(symbol, shells)
    values, vectors = np.linalg.eigh(atom.intor("int1e_ovlp"))
    basis = vectors[:, values > 1e-8] / np.sqrt(values[values > 1e-8])
    charge, attraction = atom.nelectron, basis.T @ atom.intor("int1e_nuc") @ basis
    lowest = np.linalg.eigvalsh(basis.T @ atom.intor("int1e_kin") @ basis + attraction)[0]
    # A relativistic contraction misses the energy too, but comes nearer to the nucleus than a 1s electron.
    too_diffuse = np.linalg.eigvalsh(attraction)[0] > -1.3 * charge**2
    if charge > 2 and lowest > -_CORE_BINDING_FRACTION * charge**2 / 2 and too_diffuse:
        subject = f"the basis {name!r}" if name else "the basis"
        raise InputError(f"{subject} has no core functions for {symbol}; name its core potential in 'ecp'")


def _load(loader: Callable[[str, str], Any], name: str, symbol: str) -> Any:
    if not _NAME.fullmatch(name):
        raise InputError(f"{name!r} is not the name of a basis or a core potential")
    # PySCF would read a file of that name in preference to its library, but ignores a trailing blank.
    while Path(name).is_file():
        name += " "
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return deepcopy(_from_library(loader, name, symbol))
        except (RuntimeError, LookupError, OSError, TypeError, ValueError):  # its ways to say "not found"
            return None


@lru_cache(maxsize=512)
def _from_library(loader: Callable[[str, str], Any], name: str, symbol: str) -> Any:
    """Each step of a scan or a trajectory asks again, and PySCF would parse the file each time."""
    return loader(name, symbol)
