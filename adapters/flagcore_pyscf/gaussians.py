"""Conversion between PySCF's basis functions and flagcore's standard ones, and one-electron integrals."""

from collections.abc import Sequence
from functools import lru_cache
from math import pi, sqrt
from typing import Any

import numpy as np
from pyscf import gto

from flagcore import Array, GaussianBasis, Shell

_OPERATORS = {"second_moment": ("int1e_rr", (3, 3)), "angular_momentum": ("int1e_cg_irxp", (3,))}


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
    cores = tuple(int(mol.atom_nelec_core(atom)) if mol.atom_charge(atom) else 0 for atom in range(mol.natm))
    return pyscf_basis(shells, mol.atom_coords(), bool(mol.cart), cores)


def pyscf_basis(
    shells: Sequence[Shell], centres: Array, cartesian: bool, cores: Sequence[int] = ()
) -> GaussianBasis:
    """These shells in PySCF's convention: p as x, y, z, and Cartesian d and higher normalised radially."""

    def norms(shell: Shell) -> Array:
        momentum = shell.angular_momentum
        return shell.cartesian_norms() * (sqrt(4 * pi / (2 * momentum + 1)) if momentum > 1 else 1.0)

    def places(shell: Shell) -> Sequence[int]:
        return [2, 0, 1] if shell.angular_momentum == 1 else range(shell.size(False))

    if cartesian:
        return GaussianBasis.of(shells, centres, True, cores, norms=norms)
    return GaussianBasis.of(shells, centres, False, cores, places=places)


def overlap(first: GaussianBasis, second: GaussianBasis) -> Array:
    (left, to_left), (right, to_right) = _as_cartesian(first), _as_cartesian(second)
    return np.asarray(to_left.T @ gto.intor_cross("int1e_ovlp", left, right) @ to_right)


def values(basis: GaussianBasis, points: Array) -> Array:
    mol, functions = _as_cartesian(basis)
    return np.asarray(mol.eval_gto("GTOval", points) @ functions)


def positions(basis: GaussianBasis) -> Array:
    mol, functions = _as_cartesian(basis)
    return np.asarray(functions.T @ mol.intor_symmetric("int1e_r") @ functions)


def _as_cartesian(basis: GaussianBasis) -> tuple[Any, Array]:
    """A Cartesian molecule with these shells, and the standard functions as columns in its basis."""
    mol = _ghosts(
        tuple(tuple(basis.centres[shell.atom].tolist()) for shell in basis.shells),
        tuple(
            (shell.angular_momentum, *zip(shell.exponents, shell.coefficients, strict=True))
            for shell in basis.shells
        ),
    )
    own = np.linalg.inv(pyscf_basis(basis.shells, basis.centres, basis.cartesian).standard).astype(float)
    return mol, own if basis.cartesian else mol.cart2sph_coeff() @ own


@lru_cache(maxsize=4)
def _ghosts(centres: tuple[tuple[float, ...], ...], shells: tuple[tuple[Any, ...], ...]) -> Any:
    """One ghost atom a shell, because PySCF sorts the shells of an atom.

    Reading a file asks for the same few many times, and building one takes longer than its overlaps.
    """
    atoms = [(f"X{index}", centre) for index, centre in enumerate(centres)]
    basis = {label: [list(shell)] for (label, _), shell in zip(atoms, shells, strict=True)}
    return gto.M(atom=atoms, unit="bohr", basis=basis, cart=True, verbose=0)


def operator(basis: GaussianBasis, name: str) -> Array | None:
    if name not in _OPERATORS:
        return None
    (mol, functions), (integral, shape) = _as_cartesian(basis), _OPERATORS[name]
    matrices = functions.T @ mol.intor(integral) @ functions
    return np.asarray(matrices.reshape(*shape, *matrices.shape[1:]))
