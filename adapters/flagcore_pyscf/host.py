"""One molecule in one basis, with all that PySCF can say about it."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import gto, scf

from flagcore import Array, GaussianBasis, InputError, Integrals, Shell, ThreeIndex
from flagcore_pyscf.fitting import three_index
from flagcore_pyscf.integrals import PyscfIntegrals


class PyscfHost:
    def __init__(self, mol: Any) -> None:
        self._mol = mol

    @property
    def electrons(self) -> tuple[int, int]:
        alpha, beta = self._mol.nelec
        return int(alpha), int(beta)

    def integrals(self, memory: int) -> Integrals:
        return PyscfIntegrals(self._mol, memory)

    def three_index(self, auxiliary_basis: str | None) -> ThreeIndex:
        return three_index(self._mol, auxiliary_basis)

    def atomic_density(self) -> Array:
        occupations, orbitals = np.linalg.eigh(np.asarray(scf.hf.init_guess_by_minao(self._mol)))
        keep = occupations > 1e-12 * occupations.max()
        return np.asarray(orbitals[:, keep] * np.sqrt(occupations[keep]))

    def huckel_orbitals(self) -> Array:
        return np.asarray(scf.hf._init_guess_huckel_orbitals(self._mol)[1])

    def atomic_orbitals(self, labels: Sequence[str]) -> Array:
        # Atomic natural orbitals, with all electrons, carry the usual quantum numbers for every element.
        atoms = gto.M(atom=self._mol._atom, unit="bohr", basis="ano", spin=None, verbose=0)
        functions = atoms.ao_labels(fmt=False)
        chosen: set[int] = set()
        for label in labels:
            parts = re.fullmatch(r"\s*([A-Za-z]{1,2})(\d*)\s+(\d[a-z]\S*)\s*", label)
            matches = [
                index
                for index, (atom, symbol, shell, component) in enumerate(functions)
                if parts
                and symbol.lower() == parts[1].lower()
                and parts[2] in ("", str(atom + 1))
                and (shell + component).startswith(parts[3])
            ]
            if not matches:
                raise InputError(
                    f"no atomic orbital matches '{label}'; write 'Fe 3d', 'C 2pz', or 'C4 2p' for atom 4"
                )
            chosen.update(matches)
        cross = gto.intor_cross("int1e_ovlp", self._mol, atoms)[:, sorted(chosen)]
        return np.asarray(np.linalg.lstsq(self._overlap, cross, rcond=1e-9)[0])

    def gaussian_basis(self) -> GaussianBasis:
        mol = self._mol
        shells = tuple(
            Shell(
                int(mol.bas_atom(shell)),
                int(mol.bas_angular(shell)),
                tuple(mol.bas_exp(shell)[contraction != 0].tolist()),
                tuple(contraction[contraction != 0].tolist()),
            )
            for shell in range(mol.nbas)
            for contraction in mol.bas_ctr_coeff(shell).T
        )
        cores = tuple(int(mol.atom_nelec_core(atom)) * bool(mol.atom_charge(atom)) for atom in range(mol.natm))
        standard = np.diag(np.sqrt(self._overlap.diagonal()))[_standard_order(shells, mol.cart)]
        return GaussianBasis(shells, bool(mol.cart), cores, standard)

    def basis_values(self, points: Array) -> Array:
        return np.asarray(self._mol.eval_gto("GTOval", points))

    def cross_overlap(self, other: GaussianBasis, geometry: Array) -> Array:
        # One ghost atom a shell, because PySCF sorts the shells of an atom.
        atoms = [(f"X{index}", geometry[shell.atom].tolist()) for index, shell in enumerate(other.shells)]
        basis = {
            label: [[shell.angular_momentum, *zip(shell.exponents, shell.coefficients, strict=True)]]
            for (label, _), shell in zip(atoms, other.shells, strict=True)
        }
        source = gto.M(atom=atoms, unit="bohr", basis=basis, cart=other.cartesian, verbose=0)
        cross = gto.intor_cross("int1e_ovlp", self._mol, source) / np.sqrt(
            source.intor("int1e_ovlp").diagonal()
        )
        return np.asarray(cross[:, _standard_order(other.shells, other.cartesian)])

    @cached_property
    def _overlap(self) -> Array:
        return np.asarray(self._mol.intor_symmetric("int1e_ovlp"))


def _standard_order(shells: Sequence[Shell], cartesian: bool) -> list[int]:
    """PySCF's functions in the standard order. They differ only for spherical p, which it keeps as x, y, z."""
    order: list[int] = []
    for shell in shells:
        momentum = shell.angular_momentum
        count = (momentum + 1) * (momentum + 2) // 2 if cartesian else 2 * momentum + 1
        components = [1, 2, 0] if momentum == 1 and not cartesian else range(count)
        order += [len(order) + component for component in components]
    return order
