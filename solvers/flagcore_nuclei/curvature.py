"""The lowest curvature of a potential energy surface, by differences of gradients."""

from collections.abc import Callable

import numpy as np

from flagcore import Array, lowest_ritz_pair

_STEP = 5e-3
"""In bohr. It balances the error of a gradient, about 1e-6, against the third derivative."""
_PROBE = 0.02
"""The size of the random vector. With it, one mode in a hundred that is barely negative goes unseen."""
_SOFTEST = 5e-3
"""In Eh/bohr²: the least that the model Hessian is believed."""
_ESCAPE_ENERGY, _SHORTEST, _LONGEST = 1e-3, 0.05, 0.4
"""In Eh and bohr. Much less, and the force beside a saddle would pass for convergence."""


def motions(geometry: Array, free: bool, allowed: Callable[[Array], Array], excluded: Array | None) -> Array:
    """An orthonormal basis of the displacements that are `allowed`, a projection, and not among the `excluded`.

    A molecule that is `free` in space is neither moved nor turned.
    """
    size, centred = geometry.size, geometry - geometry.mean(axis=0)
    rows = [np.eye(size) - allowed(np.eye(size).reshape(size, -1, 3)).reshape(size, size)]
    if free:
        rows += [np.tile(np.eye(3), len(geometry)), np.cross(np.eye(3)[:, None], centred).reshape(3, size)]
    _, lengths, directions = np.linalg.svd(np.vstack(rows if excluded is None else [*rows, excluded]))
    return np.asarray(directions[np.count_nonzero(lengths > 1e-2) :].T)


def lowest_curvature(
    gradient_at: Callable[[Array], Array],
    geometry: Array,
    gradient: Array,
    space: Array,
    model: Array,
    random: np.random.Generator,
) -> tuple[float, Array]:
    """In Eh/bohr², with its direction, within the columns of `space`. `model` is a guess at the Hessian."""
    values, vectors = np.linalg.eigh(space.T @ model @ space)
    inverse = (vectors / np.maximum(values, _SOFTEST)) @ vectors.T

    def product(vector: Array) -> Array:
        length = _STEP / np.linalg.norm(vector)
        moved = gradient_at(geometry + length * (space @ vector).reshape(-1, 3))
        return np.asarray(space.T @ (moved - gradient).ravel() / length)

    probe = random.normal(0, _PROBE, [space.shape[1]])
    curvature, mode, _ = lowest_ritz_pair(product, lambda v: inverse @ v, inverse @ probe, probe, 1e-3)
    return curvature, (space @ mode).reshape(-1, 3)


def escape(curvature: float, mode: Array) -> Array:
    """A displacement along the mode that is long enough to leave a saddle."""
    return float(np.clip(np.sqrt(2 * _ESCAPE_ENERGY / (abs(curvature) or 1)), _SHORTEST, _LONGEST)) * mode
