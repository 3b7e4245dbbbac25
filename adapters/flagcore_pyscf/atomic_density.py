"""The sum of the free atoms' densities."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import gto, scf
from pyscf.scf import atom_hf

from flagcore import Array
from flagcore_pyscf.atomic_orbitals import core_shells, natural_orbitals

_HEAVIEST = 96
"""The last element of ANO-RCC."""


def atomic_density(mol: Any) -> Array:
    """L, where LLᵀ is the density."""
    tabulated = max(gto.charge(symbol) for symbol in mol.elements) <= _HEAVIEST
    if mol.has_ecp() and tabulated:
        # There PySCF occupies the first contracted functions. In a split shell, as in LANL2DZ, those are its
        # tight part, which lifts the valence levels by 0.4 Eh and more.
        overlap = mol.intor("int1e_ovlp")
        atoms = np.flatnonzero(mol.atom_charges()).tolist()
        return np.hstack([part for atom in atoms for part in _occupied(mol, atom, overlap)])
    density = _projected_density(mol) if tabulated else np.asarray(scf.hf.init_guess_by_minao(mol))
    occupations, orbitals = np.linalg.eigh(density)
    keep = occupations > 1e-12 * occupations.max()
    return np.asarray(orbitals[:, keep] * np.sqrt(occupations[keep]))


def _projected_density(mol: Any) -> Array:
    """That of PySCF's guess `minao`, which spends most of its time on reading the natural orbitals."""
    atoms = [(mol.atom_pure_symbol(atom), mol.atom_coord(atom)) for atom in np.flatnonzero(mol.atom_charges())]
    filled = {symbol: list(_filled_shells(symbol, 0)) for symbol in dict(atoms)}
    basis = {symbol: [shell for shell, _ in shells] for symbol, shells in filled.items()}
    free = gto.M(atom=atoms, unit="bohr", basis=basis, spin=None, verbose=0)
    occupations = np.concatenate([each for symbol, _ in atoms for _, each in filled[symbol]])
    orbitals = scf.addons.project_mo_nr2nr(free, np.eye(free.nao), mol)
    return np.asarray((orbitals * occupations) @ orbitals.T)


def _filled_shells(symbol: str, core_electrons: int) -> Iterator[tuple[list[Any], Array]]:
    """For each angular momentum, the occupied natural orbitals outside the core, and their occupations."""
    for momentum, *primitives in natural_orbitals(symbol)[:4]:
        full, fraction = atom_hf.frac_occ(symbol, momentum)
        core = core_shells(core_electrons, symbol, momentum)
        if occupations := ([2.0] * full + [fraction] * bool(fraction))[core:]:
            shell = [momentum, *([row[0], *row[1 + core :][: len(occupations)]] for row in primitives)]
            yield shell, np.repeat(occupations, 2 * momentum + 1)


def _occupied(mol: Any, atom: int, overlap: Array) -> list[Array]:
    """The natural orbitals outside the core, projected on the atom's functions, times √occupation."""
    symbol, own, parts = mol.atom_pure_symbol(atom), slice(*mol.aoslice_by_atom()[atom, 2:]), []
    for shell, occupations in _filled_shells(symbol, mol.atom_nelec_core(atom)):
        free = gto.M(
            atom=[(symbol, mol.atom_coord(atom))], unit="bohr", basis={symbol: [shell]}, spin=None, verbose=0
        )
        cross = gto.intor_cross("int1e_ovlp", mol, free)[own]
        projected = np.linalg.lstsq(overlap[own, own], cross, rcond=1e-9)[0]
        norms, axes = np.linalg.eigh(cross.T @ projected)
        axes, norms = axes[:, norms > 1e-8], norms[norms > 1e-8]
        part = np.zeros((mol.nao, cross.shape[1]))
        part[own] = projected @ (axes / np.sqrt(norms)) @ axes.T
        parts.append(part * np.sqrt(occupations))
    return parts
