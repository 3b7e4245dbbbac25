"""A Gaussian basis in TREXIO's conventions, with every function of norm 1."""

from math import prod
from typing import Any

import numpy as np

from flagcore import Array, GaussianBasis, Shell


def basis_fields(basis: GaussianBasis) -> dict[str, Any]:
    """The groups `basis` and `ao`, with each dimension ahead of its arrays."""
    shells, numbers = basis.shells, np.arange(len(basis.shells))
    counts, sizes = [len(s.exponents) for s in shells], [s.size(basis.cartesian) for s in shells]
    norms = np.concatenate([shell.cartesian_norms() for shell in shells]) if basis.cartesian else 1.0
    return {
        "basis_type": "Gaussian",
        "basis_shell_num": len(shells),
        "basis_prim_num": sum(counts),
        "basis_nucleus_index": [shell.atom for shell in shells],
        "basis_shell_ang_mom": [shell.angular_momentum for shell in shells],
        "basis_shell_factor": [_shell_factor(shell) for shell in shells],
        "basis_r_power": [0] * len(shells),
        "basis_shell_index": np.repeat(numbers, counts),
        "basis_exponent": np.concatenate([shell.exponents for shell in shells]),
        "basis_coefficient": np.concatenate([shell.coefficients for shell in shells]),
        "basis_prim_factor": np.concatenate([_primitive_factors(shell) for shell in shells]),
        "ao_cartesian": int(basis.cartesian),
        "ao_num": sum(sizes),
        "ao_shell": np.repeat(numbers, sizes),
        "ao_normalization": np.ones(sum(sizes)) / norms,
    }


def mo_coefficients(basis: GaussianBasis, orbitals: Array) -> Array:
    """Shape (n_mo, n_ao). Spherical functions run m = 0, +1, −1, …; Cartesian ones are as in flagcore."""
    order: list[int] = []
    for shell in basis.shells:
        start, momentum = len(order), shell.angular_momentum
        spherical = sorted(range(-momentum, momentum + 1), key=lambda m: (abs(m), -m))
        places = range(shell.size(True)) if basis.cartesian else [momentum + m for m in spherical]
        order += [start + place for place in places]
    return np.ascontiguousarray((basis.standard @ orbitals)[order].T)


def _primitive_factors(shell: Shell) -> Array:
    """They normalise zˡ exp(−αr²), and so TREXIO's solid harmonics too, which have the norm of zˡ."""
    exponents, momentum = np.array(shell.exponents), shell.angular_momentum
    squares = (2 * exponents / np.pi) ** 1.5 * (4 * exponents) ** momentum / prod(range(1, 2 * momentum, 2))
    return np.asarray(np.sqrt(squares))


def _shell_factor(shell: Shell) -> float:
    exponents, coefficients = np.array(shell.exponents), np.array(shell.coefficients)
    ratios = 2 * np.sqrt(np.outer(exponents, exponents)) / np.add.outer(exponents, exponents)
    return float((coefficients @ ratios ** (shell.angular_momentum + 1.5) @ coefficients) ** -0.5)
