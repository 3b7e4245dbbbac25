"""Free-atom orbitals for labels such as "Fe 3d", as AVAS needs them."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto

from flagcore import Array, InputError
from flagcore_pyscf.molecule import free_atom, load_basis

_LABEL = re.compile(r"(?:([0-9]{1,6}) )?([a-z]{1,2})([0-9]{0,6}) ([0-9][a-z][\w^+-]*)")
_LETTERS = "spdfghik"
_PERIOD_ENDS = (2, 10, 18, 36, 54, 86, 118)
_MIN_PROJECTION = 0.3
"""Least squared norm of an orbital projected on its atom's functions; 0.5 for a split-valence second shell."""
_DIFFUSE = 0.8
"""Exponent times ⟨r²⟩ of the valence shell: about 0.65 for the d set of aug-cc-pVDZ, 1.25 for cc-pVTZ."""
_FORMS = "write 'Fe 3d' or 'C 2pz', and for the fourth atom 'C4 2p' or, as in PySCF, '3 C 2p'"


class _Orbital(NamedTuple):
    atom: int
    symbol: str
    level: int
    momentum: int
    name: str


def atomic_orbitals(mol: Any, labels: Sequence[str]) -> Array:
    """Project the labelled orbitals on the molecule's basis, shape (n_ao, n_matches)."""
    # Atomic natural orbitals, with all electrons, carry the usual quantum numbers for every element.
    real = np.flatnonzero(mol.atom_charges()).tolist()
    symbols = [mol.atom_pure_symbol(atom) for atom in real]
    free = gto.M(
        atom=[(symbol, mol.atom_coord(atom)) for symbol, atom in zip(symbols, real, strict=True)],
        unit="bohr",
        basis={symbol: natural_orbitals(symbol) for symbol in symbols},
        spin=None,
        verbose=0,
    )
    orbitals = [
        _Orbital(real[atom], symbol, int(shell[:-1]), _LETTERS.index(shell[-1]), shell + component.strip())
        for atom, symbol, shell, component in free.ao_labels(fmt=False)
    ]
    overlap, cross = mol.intor("int1e_ovlp"), gto.intor_cross("int1e_ovlp", mol, free)
    chosen: set[int] = set()
    for label in (part for whole in labels for part in ([whole] if "(" in whole else whole.split("|"))):
        if not (matches := _matches(mol, orbitals, label)):
            raise InputError(f"no atomic orbital matches '{label[:80]}'{_hint(mol, label)}")
        faults = {index: _fault(mol, orbitals[index], overlap, cross[:, index]) for index in matches}
        if all(faults.values()):
            raise InputError(f"no atomic orbital matches '{label}': {faults[matches[0]]}")
        chosen.update(index for index, fault in faults.items() if not fault)
    return np.asarray(np.linalg.lstsq(overlap, cross[:, sorted(chosen)], rcond=1e-9)[0])


def _matches(mol: Any, orbitals: list[_Orbital], label: str) -> list[int]:
    text = " ".join(label.lower().split())
    if not (parts := _LABEL.fullmatch(text)):
        return _pattern_matches(orbitals, " ".join(label.split()))
    atoms = set(range(mol.natm)) if parts[1] is None else {int(parts[1])}
    if parts[3]:
        # A PySCF script may have given its atoms such names itself.
        named = {atom for atom in range(mol.natm) if mol.atom_symbol(atom).lower() == parts[2] + parts[3]}
        atoms &= named or {int(parts[3]) - 1}
    start = parts[4].replace("^", "")
    return [
        index
        for index, orbital in enumerate(orbitals)
        if orbital.atom in atoms
        and orbital.symbol.lower() == parts[2]
        and orbital.name.replace("^", "").startswith(start)
    ]


def _pattern_matches(orbitals: list[_Orbital], pattern: str) -> list[int]:
    """Match a regular expression of PySCF's, such as "2p[xy]", against the free atoms' occupied shells."""
    if not 0 < len(pattern) <= 80 or "{" in pattern or len(re.findall(r"[*+?]", pattern)) > 3:
        return []
    anchor = "^" if re.match(r"[0-9]+ ", pattern) else ""  # or atom 1 would match atom 11
    try:
        compiled = re.compile(anchor + pattern.replace("z^2", r"z\^2"))
    except re.error:
        return []
    return [
        index
        for index, orbital in enumerate(orbitals)
        if orbital.level - orbital.momentum <= _occupied_shells(orbital.symbol, orbital.momentum)
        and compiled.search(f"{orbital.atom} {orbital.symbol} {orbital.name} ")
    ]


def _hint(mol: Any, label: str) -> str:
    if parts := _LABEL.fullmatch(" ".join(label.lower().split())):
        atoms = [int(parts[1])] if parts[1] else [int(parts[3]) - 1] if parts[3] else range(mol.natm)
        for atom in (atom for atom in atoms if 0 <= atom < mol.natm and not mol.atom_charge(atom)):
            if mol.atom_pure_symbol(atom).lower().endswith(f"-{parts[2]}"):
                return ": it names a ghost atom, which has no electrons"
    return f"; {_FORMS}"


def _fault(mol: Any, orbital: _Orbital, overlap: Array, cross: Array) -> str | None:
    """The reason why the basis cannot represent this orbital, or None if it can."""
    atom, symbol, level, momentum, _ = orbital
    shell = f"{level}{_LETTERS[momentum]}"
    if level - momentum <= core_shells(mol.atom_nelec_core(atom), symbol, momentum):
        return f"the core potential of {symbol} replaces its {shell} shell"
    # The neighbours' functions can mimic a part of any shell.
    own = slice(*mol.aoslice_by_atom()[atom, 2:])
    if cross[own] @ np.linalg.lstsq(overlap[own, own], cross[own], rcond=1e-9)[0] < _MIN_PROJECTION:
        return f"the basis has no {shell} shell on {symbol}"
    if level > _period(symbol) and momentum > 1 and not _occupied_shells(symbol, momentum):
        shells = [index for index in mol.atom_shell_ids(atom) if mol.bas_angular(index) == momentum]
        if min((mol.bas_exp(index).min() for index in shells), default=np.inf) * _extent(symbol) > _DIFFUSE:
            lack = "the basis has only polarisation functions for it, no diffuse ones"
            return f"{shell} is no valence shell of {symbol}, and {lack}"
    return None


@cache
def natural_orbitals(symbol: str) -> Any:
    """ANO-RCC. PySCF's loader would search the whole file with a regular expression, for each element."""
    path = Path(gto.basis.__file__).with_name("ano.dat")
    for block in path.read_bytes().split(b"#BASIS SET")[1:] if path.is_file() else ():
        shells = block.partition(b"\n")[2]
        if shells.startswith(f"{symbol} ".encode()):
            return gto.basis.parse_nwchem.parse(shells.decode(), optimize=False)
    return load_basis("ano", symbol)


@cache
def _extent(symbol: str) -> float:
    """⟨r²⟩ of the outermost occupied shell."""
    atom = free_atom(symbol, natural_orbitals(symbol))
    level = _period(symbol)
    shell = f"{level}{'p' if _occupied_shells(symbol, 1) == level - 1 > 0 else 's'}"
    return float(atom.intor("int1e_r2").diagonal()[atom.search_ao_label(shell)[0]])


def _period(symbol: str) -> int:
    return 1 + sum(gto.charge(symbol) > end for end in _PERIOD_ENDS)


def _occupied_shells(symbol: str, momentum: int) -> int:
    electrons = [*gto.elements.CONFIGURATION[gto.charge(symbol)], 0, 0, 0, 0][momentum]
    return int(-(-electrons // (4 * momentum + 2)))


def core_shells(electrons: int, symbol: str, momentum: int) -> int:
    try:
        return int([*gto.ecp.core_configuration(electrons, symbol), 0, 0, 0, 0][momentum])
    except RuntimeError:  # an unusual core, whose shells the basis lacks anyway
        return 0
