"""Between PySCF's basis functions and flagcore's standard ones."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pyscf import gto

from flagcore import Array, GaussianBasis, Shell


def describe_basis(mol: Any) -> GaussianBasis:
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
    standard = np.diag(_norms(mol))[_standard_order(shells, mol.cart)]
    return GaussianBasis(shells, mol.atom_coords(), bool(mol.cart), cores, standard)


def overlap(first: GaussianBasis, second: GaussianBasis) -> Array:
    (left, to_left), (right, to_right) = _as_cartesian(first), _as_cartesian(second)
    return np.asarray(to_left.T @ gto.intor_cross("int1e_ovlp", left, right) @ to_right)


def values(basis: GaussianBasis, points: Array) -> Array:
    mol, functions = _as_cartesian(basis)
    return np.asarray(mol.eval_gto("GTOval", points) @ functions)


def _as_cartesian(basis: GaussianBasis) -> tuple[Any, Array]:
    """A Cartesian molecule with these shells, and the standard functions as columns in its basis."""
    # One ghost atom a shell, because PySCF sorts the shells of an atom.
    atoms = [(f"X{index}", basis.centres[shell.atom].tolist()) for index, shell in enumerate(basis.shells)]
    shells = {
        label: [[shell.angular_momentum, *zip(shell.exponents, shell.coefficients, strict=True)]]
        for (label, _), shell in zip(atoms, basis.shells, strict=True)
    }
    mol = gto.M(atom=atoms, unit="bohr", basis=shells, cart=True, verbose=0)
    functions = np.diag(1 / _norms(mol)) if basis.cartesian else mol.cart2sph_coeff()
    return mol, functions[:, _standard_order(basis.shells, basis.cartesian)]


def _norms(mol: Any) -> Array:
    return np.asarray(np.sqrt(mol.intor_symmetric("int1e_ovlp").diagonal()))


def _standard_order(shells: Sequence[Shell], cartesian: bool) -> list[int]:
    """PySCF's functions in the standard order. Only spherical p differs, which it keeps as x, y, z."""
    order: list[int] = []
    for shell in shells:
        components = (
            [1, 2, 0] if shell.angular_momentum == 1 and not cartesian else range(shell.size(cartesian))
        )
        order += [len(order) + component for component in components]
    return order
