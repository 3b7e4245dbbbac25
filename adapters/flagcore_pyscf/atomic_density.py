"""The sum of the free atoms' densities."""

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
    if mol.has_ecp() and max(gto.charge(symbol) for symbol in mol.elements) <= _HEAVIEST:
        # There PySCF occupies the first contracted functions. In a split shell, as in LANL2DZ, those are its
        # tight part, which lifts the valence levels by 0.4 Eh and more.
        overlap = mol.intor("int1e_ovlp")
        atoms = np.flatnonzero(mol.atom_charges()).tolist()
        return np.hstack([part for atom in atoms for part in _occupied(mol, atom, overlap)])
    occupations, orbitals = np.linalg.eigh(np.asarray(scf.hf.init_guess_by_minao(mol)))
    keep = occupations > 1e-12 * occupations.max()
    return np.asarray(orbitals[:, keep] * np.sqrt(occupations[keep]))


def _occupied(mol: Any, atom: int, overlap: Array) -> list[Array]:
    """The natural orbitals outside the core, projected on the atom's functions, times √occupation."""
    symbol, own, parts = mol.atom_pure_symbol(atom), slice(*mol.aoslice_by_atom()[atom, 2:]), []
    for momentum, *primitives in natural_orbitals(symbol)[:4]:
        full, fraction = atom_hf.frac_occ(symbol, momentum)
        core = core_shells(mol.atom_nelec_core(atom), symbol, momentum)
        if not (occupations := ([2.0] * full + [fraction] * bool(fraction))[core:]):
            continue
        shell = [momentum, *([row[0], *row[1 + core :][: len(occupations)]] for row in primitives)]
        free = gto.M(
            atom=[(symbol, mol.atom_coord(atom))], unit="bohr", basis={symbol: [shell]}, spin=None, verbose=0
        )
        cross = gto.intor_cross("int1e_ovlp", mol, free)[own]
        projected = np.linalg.lstsq(overlap[own, own], cross, rcond=1e-9)[0]
        norms, axes = np.linalg.eigh(cross.T @ projected)
        axes, norms = axes[:, norms > 1e-8], norms[norms > 1e-8]
        part = np.zeros((mol.nao, cross.shape[1]))
        part[own] = projected @ (axes / np.sqrt(norms)) @ axes.T
        parts.append(part * np.sqrt(np.repeat(occupations, 2 * momentum + 1)))
    return parts
