"""The lowest eigenvectors of a CI Hamiltonian, and a check that none was skipped."""

from typing import NamedTuple

import numpy as np

from flagcore import Array, CalculationError
from flagcore_ci.davidson import Images, RitzPairs, lowest_pairs
from flagcore_ci.hamiltonian import CiOperator
from flagcore_ci.response import MAX_PRODUCTS, project_out

_EXTRA_ROOT_WINDOW = 0.05
_MAX_EXTRA_ROOTS = 4
_EXTRA_ROOT_TOLERANCE = 3e-3
_CHECK_RESIDUAL = 3e-3
"""The residual at which the check ends, which is about its chance of missing a root that is barely lower."""
_DEGENERATE = 1e-6
"""In Eh. A root that lies less than this below the highest of the average is as good as that one."""


class Roots(NamedTuple):
    """Energies (Eh) and CSF vectors (in rows) of the wanted and extra roots; the former's largest residual."""

    energies: Array
    vectors: Array
    residual: float
    pairs: RitzPairs | None = None


def davidson_roots(
    operator: CiOperator, roots: int, near: Array | None, tolerance: float, images: Images | None = None
) -> Roots:
    """The lowest roots by Davidson's method, started from P-space eigenvectors and the rows of `near`.

    If their `images` are given, those rows must be orthonormal and of the irrep asked.
    """
    functions, energies, states = operator.p_space
    # Davidson's method never leaves a spatial symmetry, so all states that may be lowest are followed.
    ceiling = energies[min(roots, len(energies)) - 1] + _EXTRA_ROOT_WINDOW * min(roots, 3)
    followed = min(int(np.sum(energies < ceiling)), roots + _MAX_EXTRA_ROOTS)
    vectors = np.zeros((max(followed, roots), operator.space.basis.size))
    vectors[:followed, functions] = states[:, :followed].T
    if len(functions) == operator.size:
        return Roots(energies[: len(vectors)], vectors, 0.0)
    if followed < roots:
        others = np.setdiff1d(np.flatnonzero(operator.allowed), functions)
        vectors[range(followed, roots), others[np.argsort(operator.diagonal[others])[: roots - followed]]] = 1.0
    starts, followed = list(vectors), len(vectors)
    if near is not None:
        earlier = near
        if operator.size < len(operator.allowed):
            earlier = near * operator.allowed
            earlier = earlier[np.linalg.norm(earlier, axis=1) > 0.5]
        new = [bool(np.linalg.norm(earlier @ vector) < 0.7) for vector in vectors]
        starts = [*earlier, *vectors[np.array(new) | (len(earlier) < roots)]]
        followed = min(max(followed, roots + sum(new[:roots])), len(starts), operator.size)

    def limits(values: Array) -> Array:
        # An extra root only has to be known well enough to be sure that it lies higher.
        return np.asarray(
            np.clip((values - values[roots - 1]) / 4, tolerance, max(tolerance, _EXTRA_ROOT_TOLERANCE))
        )

    pairs = lowest_pairs(operator, starts, followed, limits, MAX_PRODUCTS * roots, images)
    norms = np.sqrt(np.vecdot(pairs.residuals, pairs.residuals))
    if not pairs.converged:
        raise CalculationError(f"the CI did not converge: its residual is {norms.max():.1e}")
    return Roots(pairs.values, pairs.vectors, float(norms[:roots].max()), pairs)


def with_skipped_roots(operator: CiOperator, roots: int, found: Roots, tolerance: float) -> Roots:
    """The true lowest roots: `found` itself, unless Davidson's method skipped a state below its highest."""
    random = np.random.default_rng(0)
    while len(operator.p_space[0]) < operator.size > roots:
        skipped = _lower_vector(operator, found.vectors[:roots], found.energies[roots - 1], random)
        if skipped is None:
            break
        again = davidson_roots(operator, roots, np.vstack([found.vectors, skipped]), tolerance)
        if again.energies[:roots].sum() > found.energies[:roots].sum() - _DEGENERATE / 2:
            break
        found = again
    return found


def _lower_vector(
    operator: CiOperator, roots: Array, highest: float, random: np.random.Generator
) -> Array | None:
    """A unit vector orthogonal to `roots` with an energy below `highest`, if there is one.

    Conjugate gradients solve (H − highest) x = b for a random b, which has a component in every irrep and is
    independent of the P-space. Until a direction of negative curvature appears, the component of b along a
    lower state stays undiminished in the residual, so a small residual rules such a state out.
    """
    gaps = operator.denominators(highest)
    residual = project_out(roots, operator.allowed * random.standard_normal(len(gaps)) * np.sqrt(gaps))
    direction, previous = np.zeros_like(residual), 1.0
    for _ in range(MAX_PRODUCTS):
        preconditioned = project_out(roots, residual / gaps)
        if (weight := float(residual @ preconditioned)) < _CHECK_RESIDUAL**2:
            return None
        direction = preconditioned + weight / previous * direction
        image = project_out(roots, operator.approximate(direction) - (highest - _DEGENERATE) * direction)
        if (curvature := direction @ image) <= 0:
            return np.asarray(direction / np.linalg.norm(direction))
        residual, previous = residual - weight / curvature * image, weight
    raise CalculationError("the check that the CI has skipped no root did not converge")
