"""The orbitals that are the sites of the chain: localised and ordered, from the active integrals alone."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from flagcore import Array

_MAX_PASSES = 100
_LEAST_GAIN = 1e-7


def transformed(tensor: Array, sites: Array) -> Array:
    """The tensor in the orbitals that are the columns of `sites`."""
    for _ in range(tensor.ndim):
        tensor = np.tensordot(tensor, sites, (0, 0))
    return np.ascontiguousarray(tensor)


def localised(two_body: Array, orbitals: Array, classes: Sequence[object]) -> Array:
    """Maximise Σ (tt|tt), mixing only `orbitals` of one class (Edmiston and Ruedenberg, 1963)."""
    orbitals, two_body = orbitals.copy(), transformed(two_body, orbitals)
    pairs = [[t, u] for t, u in combinations(range(len(classes)), 2) if classes[t] == classes[u]]
    for _ in range(_MAX_PASSES):
        gain = 0.0
        for pair in pairs:
            t, u = pair
            cosine = (two_body[t, t, t, t] + two_body[u, u, u, u] - 2 * two_body[t, t, u, u]) / 4
            cosine, sine = cosine - two_body[t, u, t, u], two_body[t, t, t, u] - two_body[u, u, t, u]
            gain += np.hypot(cosine, sine) - cosine
            angle = np.arctan2(sine, cosine) / 4
            rotation = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
            orbitals[:, pair] = orbitals[:, pair] @ rotation
            for axis in range(4):
                view = np.moveaxis(two_body, axis, -1)
                view[..., pair] = view[..., pair] @ rotation
        if gain < _LEAST_GAIN:
            break
    return orbitals


def order(two_body: Array) -> list[int]:
    """An order with a small Σ K_tu (t − u)²: that of the Fiedler vector, improved by moving single orbitals."""
    exchange = abs(np.einsum("tuut->tu", two_body))
    size = len(exchange)
    distances = np.subtract.outer(np.arange(size), np.arange(size)) ** 2

    def cost(sequence: list[int]) -> float:
        return float(np.vdot(exchange[np.ix_(sequence, sequence)], distances))

    fiedler = np.linalg.eigh(np.diag(exchange.sum(axis=0)) - exchange)[1][:, min(1, size - 1)]
    best: list[int] = np.argsort(fiedler).tolist()
    while True:
        rests = [best[:taken] + best[taken + 1 :] for taken in range(size)]
        moves = (
            [*rest[:to], moved, *rest[to:]]
            for moved, rest in zip(best, rests, strict=True)
            for to in range(size)
        )
        if not cost(better := min(moves, key=cost)) < cost(best) - 1e-10:
            return best
        best = better
