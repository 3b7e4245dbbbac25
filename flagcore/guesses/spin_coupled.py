"""From high-spin orbitals to a start for another spin function: localise, then deal out the signs.

Such a state differs from the high-spin one only in the exchange integrals K_tu between its shells, so those
decide both steps (Burton, arXiv:2507.23127).
"""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array, transformed
from flagcore.guesses.helpers import lowest_of, relax
from flagcore.host.fitted import ROUGH, with_precision
from flagcore.host.gaussians import function_atoms
from flagcore.job.spin_coupling import centres, signs
from flagcore.models.open_shells import OpenShells
from flagcore.protocols.host import GaussianHost
from flagcore.protocols.model import Evaluation
from flagcore.protocols.probing import supports
from flagcore.protocols.recipes import GuessContext

_SWEEPS, _TRIES = 50, 30
_TIE, _MUCH_LOWER = 1e-7, 0.02


def coupled_start(context: GuessContext, orbitals: Array, given: bool) -> Array:
    """A start for the job's spin function, from the high-spin orbitals of a guess.

    Orbitals that the user has `given` may be of this spin function already. They stay, unless another order is
    much lower.
    """
    model: Any = context.model
    model = model.with_integrals(with_precision(context.integrals, ROUGH))
    if not given:
        return recoupled(context, relax(context, model.high_spin(), orbitals, ROUGH).point)
    if not context.job.options.max_iterations:
        return orbitals
    context.tally[context.label] += 2
    ends: list[Evaluation] = [model.evaluate(each) for each in (orbitals, recoupled(context, orbitals))]
    return lowest_of(ends, _MUCH_LOWER).point


def recoupled(context: GuessContext, orbitals: Array) -> Array:
    """The orbitals with the open ones localised, and ordered for the job's `spin_coupling`."""
    coupling, place = context.job.options.spin_coupling, context.partition.slices[1]
    assert coupling
    shells, random = OpenShells.spin_function(signs(coupling)), np.random.default_rng(context.job.options.seed)
    active = orbitals[:, place]
    two_body = np.tensordot(active, context.integrals.active_integrals(active, active, active), (0, 0))
    context.tally[context.label] += 1
    rotation, exchange = localised(two_body, random)
    active = active @ rotation
    if atoms := centres(coupling, context.job.molecule.symbols):
        order = _on_centres(context, active, atoms)
    else:
        order = _lowest_exchange(exchange, shells.by_orbital(shells.exchange), random)
    return np.hstack([orbitals[:, : place.start], active[:, order], orbitals[:, place.stop :]])


def localised(two_body: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """The rotation that maximises Σ (tt|tt), and K_tu there (Edmiston and Ruedenberg, Rev.

    Mod. Phys. 35, 457, 1963).
    """
    size = len(two_body)
    # Symmetric orbitals may be a saddle that no single Jacobi rotation leaves.
    rotation = np.linalg.qr(np.eye(size) + 0.05 * random.standard_normal((size, size)))[0]
    two_body = transformed(two_body, rotation.T)
    for _ in range(_SWEEPS):
        gain = 0.0
        for t, u in combinations(range(size), 2):
            a = (
                two_body[t, u, t, u]
                - (two_body[t, t, t, t] + two_body[u, u, u, u] - 2 * two_body[t, t, u, u]) / 4
            )
            b = two_body[t, t, t, u] - two_body[u, u, t, u]
            if (step := a + np.hypot(a, b)) > _TIE:
                angle, pair, gain = np.arctan2(b, -a) / 4, [t, u], gain + step
                givens = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
                rotation[:, pair] = rotation[:, pair] @ givens
                for axis in range(4):
                    view = np.moveaxis(two_body, axis, -1)
                    view[..., pair] = view[..., pair] @ givens
        if gain < 100 * _TIE:
            break
    return rotation, np.einsum("tutu->tu", two_body)


def _lowest_exchange(exchange: Array, coefficients: Array, random: np.random.Generator) -> list[int]:
    """The order with the lowest Σ b_tu K_tu that exchanges of two orbitals reach from several starts."""
    best, lowest = list(range(len(exchange))), np.inf
    for _ in range(_TRIES):
        order = random.permutation(len(exchange))
        while True:
            own = exchange[np.ix_(order, order)]
            mixed = coefficients @ own
            spread_b, spread_k = (np.add.outer(np.diag(m), np.diag(m)) - 2 * m for m in (coefficients, own))
            changes = 2 * (mixed + mixed.T - np.add.outer(np.diag(mixed), np.diag(mixed))) + spread_b * spread_k
            if changes.min() > -_TIE:
                break
            pair = np.array(np.unravel_index(changes.argmin(), changes.shape))
            order[pair] = order[pair[::-1]]
        if (energy := float(np.vdot(coefficients, own))) < lowest - _TIE:
            best, lowest = order.tolist(), energy
    return best


def _on_centres(context: GuessContext, active: Array, atoms: Sequence[int]) -> list[int]:
    """The order that puts the largest Mulliken populations on the atoms named."""
    from scipy.optimize import linear_sum_assignment

    if not supports(context.host, GaussianHost):
        raise InputError("spin_coupling by centres needs an adapter with a Gaussian basis (GaussianHost)")
    owners = function_atoms(context.host.gaussian_basis())
    populations = np.equal.outer(atoms, owners) @ (active * (context.integrals.overlap @ active))
    return list(linear_sum_assignment(-populations)[1])
