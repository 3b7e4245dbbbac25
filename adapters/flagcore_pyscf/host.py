"""One molecule in one basis, with all that PySCF can say about it."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf import gto, scf

from flagcore import Array, Functional, GaussianBasis, InputError, Integrals, Orbitals, Partition, ThreeIndex
from flagcore_pyscf.fitting import three_index
from flagcore_pyscf.gaussians import describe_basis
from flagcore_pyscf.integrals import PyscfIntegrals


class PyscfHost:
    def __init__(self, mol: Any) -> None:
        self._mol = mol

    @property
    def electrons(self) -> tuple[int, int]:
        alpha, beta = self._mol.nelec
        return int(alpha), int(beta)

    @property
    def functions(self) -> int:
        return int(self._mol.nao)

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
        return np.asarray(np.linalg.lstsq(self._mol.intor("int1e_ovlp"), cross, rcond=1e-9)[0])

    def gaussian_basis(self) -> GaussianBasis:
        return describe_basis(self._mol)

    def functional(self, name: str, grid: int) -> Functional | None:
        from flagcore_pyscf.functional import named_functional

        return named_functional(self._mol, name, grid)

    def nuclear_gradient(self, partition: Partition, orbitals: Orbitals, functional: Any) -> Array:
        from flagcore_pyscf.gradients import nuclear_gradient

        return nuclear_gradient(self._mol, partition, orbitals, functional)
