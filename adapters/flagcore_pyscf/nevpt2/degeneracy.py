"""Definite bases for degenerate orbitals and states, on which strong contraction depends.

They are adapted to the molecule's own axes, as in a code that uses the point group. Any other basis that
the optimiser may have left gives the same ones, up to a symmetry of the molecule.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np
from pyscf import fci, gto
from scipy.linalg import block_diag

from flagcore import ActiveState, Array

_SAME_ORBITAL_ENERGY, _ROUND_OFF = 2e-5, 1e-7
"""In Eh. The first is above what a converged run leaves of the splitting of a degenerate shell."""
_SAME_ONE_BODY_ENERGY = 2e-3
_ALIKE = 1e-2
"""For operators of order one, whose eigenvalues either differ clearly or by the noise of the orbitals."""

Criterion = tuple[Callable[[Array], Array], float | None]
"""From vectors, as columns, to a symmetric matrix among them; and how far its equal eigenvalues may differ."""


def eigenspaces(vectors: Array, criteria: Iterable[Criterion]) -> list[Array]:
    """Diagonalise each criterion within what those before it leave degenerate."""
    spaces = [vectors]
    for criterion in criteria:
        spaces = [part for space in spaces for part in _split(space, *criterion)]
    return spaces


def _split(space: Array, operator: Callable[[Array], Array], tolerance: float | None) -> list[Array]:
    if space.shape[1] < 2:
        return [space]
    matrix = operator(space)
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    edges = np.flatnonzero(np.diff(values) > (tolerance or _ALIKE * max(1, abs(values).max()))) + 1
    return [space @ vectors[:, start:stop] for start, stop in pairwise([0, *edges, len(values)])]


def _within(matrix: Array, vectors: Array) -> Array:
    return vectors.T @ matrix @ vectors


class Frame:
    """One-electron operators about the centre of a molecule. z is its main axis, and x lies across it.

    What `axes` leave open in an atom or a linear molecule is settled by the `state` in the `active` orbitals.
    """

    def __init__(self, mol: Any, axes: Array, active: Array, state: ActiveState) -> None:
        self._mol, self._centre = mol, mol.atom_coords().mean(axis=0)
        self._given, self._active, self._state = axes, active, state

    def canonical(self, orbitals: Array, fock: Array) -> Array:
        """The rotation of `orbitals` to the eigenvectors of their `fock` matrix, by rising energy."""

        def expectation(matrix: Callable[[], Array]) -> Criterion:
            return lambda space: _within(matrix(), orbitals @ space), None

        def squared(axis: int) -> Criterion:
            return expectation(lambda: self._squared_momenta[axis])

        criteria: list[Criterion] = [
            (partial(_within, fock), _SAME_ORBITAL_ENERGY),
            squared(0),
            *(expectation(lambda k=k: self._flips[k]) for k in range(2)),  # type: ignore[misc]
            squared(1),
            # What is left are alike orbitals of distant atoms. If they do not interact, each keeps its own.
            (partial(_within, fock), _ROUND_OFF),
            *(expectation(lambda k=k: self._positions[k]) for k in range(3)),  # type: ignore[misc]
        ]
        return np.hstack(eigenspaces(np.eye(len(fock)), criteria))

    def terms(
        self, active: Array, one_body: Array, level: Sequence[Array], electrons: tuple[int, int]
    ) -> list[Array]:
        """The mixtures of a `level` of CI vectors, as columns, for each set that symmetry makes degenerate."""
        if len(level) == 1:
            return [np.ones((1, 1))]
        size, rows = len(one_body), np.reshape(level, (len(level), -1))

        def mixed(space: Array) -> Array:
            return np.reshape(space.T @ rows, (-1, *level[0].shape))

        def images(apply: Callable[[Array], Array], space: Array) -> Array:
            return np.array([apply(vector).ravel() for vector in mixed(space)])

        def one_electron(matrix: Array) -> Callable[[Array], Array]:
            matrix = np.ascontiguousarray(matrix)
            return lambda vector: fci.direct_nosym.contract_1e(matrix, vector, size, electrons)

        def expectation(apply: Callable[[Array], Array], tolerance: float | None = None) -> Criterion:
            return lambda space: images(apply, space) @ rows.T @ space, tolerance

        def squared(matrix: Array) -> Criterion:
            return lambda space: (each := images(one_electron(matrix), space)) @ each.T, None

        def about(axis: int) -> Iterator[Criterion]:
            # The angular momentum vanishes in some active spaces, as in the two eg orbitals.
            moment = _within(np.einsum("a,b,abpq", *[self._axes[axis]] * 2, self._second_moments), active)
            moment -= np.trace(moment) / size * np.eye(size)
            yield squared(_within(self._momenta[axis], active))
            yield expectation(one_electron(moment))
            yield squared(moment)

        def flipped(flip: Array) -> Criterion:
            return expectation(partial(fci.addons.transform_ci, nelec=electrons, u=_within(flip, active)))

        # These two have the full symmetry, so they tell apart only what is degenerate by accident.
        invariants: list[Criterion] = [
            expectation(one_electron(one_body), _SAME_ONE_BODY_ENERGY),
            (lambda space: _transition_norms(mixed(space), size, electrons), None),
        ]
        components = [*about(0), *map(flipped, self._flips), *about(1)]
        return [
            np.hstack(eigenspaces(term, components)) for term in eigenspaces(np.eye(len(level)), invariants)
        ]

    @cached_property
    def _axes(self) -> Array:
        """z, x and y, as rows."""
        axes = list(self._given)
        shapes = self._shapes() if len(axes) < 2 else []
        for _ in range(len(axes), 2):
            free = np.linalg.svd(np.reshape([*axes, np.zeros(3)], (-1, 3)))[2][len(axes) :].T
            # The last of the input's axes serve where the state is round.
            for shape in (*shapes, np.diag([0.0, 1.0, 3.0])):
                values, vectors = np.linalg.eigh(_within(shape, free))
                if np.ptp(values) > _ALIKE:
                    break
            axes.append(free @ vectors[:, 0 if values[1] - values[0] > values[-1] - values[-2] else -1])
        return np.array([*axes, np.cross(*axes)])

    def _shapes(self) -> list[Array]:
        """Symmetric 3 × 3 matrices that turn with the state: its quadrupole, and that one's fluctuations."""
        pairs = [np.outer(*np.eye(3)[[a, b]]) for a, b in ((0, 1), (0, 2), (1, 2))]
        units = np.array([np.diag([-1, -1, 2]), np.diag([1, -1, 0]), *(pair + pair.T for pair in pairs)], float)
        units /= np.linalg.norm(units, axis=(1, 2), keepdims=True)
        moments = self._active.T @ np.tensordot(units, self._second_moments) @ self._active
        if (scale := np.linalg.norm(moments)) < _ALIKE:
            return []
        moments, one, two = moments / scale, self._state.one_rdm, self._state.two_rdm
        products = np.einsum("atu,tuvw,bvw->ab", moments, two, moments, optimize=True)
        products += np.einsum("atu,buv,tv->ab", moments, moments, one)
        spaces = eigenspaces(np.eye(5), [(partial(_within, products), _ALIKE / 10)])
        fewest = min(4, *(space.shape[1] for space in spaces))
        vectors = [np.tensordot(moments, one), *(v for s in spaces if s.shape[1] == fewest for v in s.T)]
        return [np.tensordot(vector, units, 1) for vector in vectors]

    @cached_property
    def _second_moments(self) -> Array:
        return self._about_centre("int1e_rr").reshape(3, 3, self._mol.nao, self._mol.nao)

    @cached_property
    def _positions(self) -> Array:
        return np.tensordot(self._axes, self._about_centre("int1e_r"), 1)

    @cached_property
    def _momenta(self) -> Array:
        """i L along z and x."""
        return np.tensordot(self._axes[:2], self._about_centre("int1e_cg_irxp"), 1)

    @cached_property
    def _squared_momenta(self) -> Array:
        return (
            self._momenta.mT
            @ np.linalg.pinv(self._mol.intor("int1e_ovlp"), 1e-8, hermitian=True)
            @ self._momenta
        )

    @cached_property
    def _flips(self) -> tuple[Array, Array]:
        """⟨μ|g|ν⟩ for the half turn about x, and for the mirror across x."""
        mol, turn = self._mol, 2 * np.outer(self._axes[1], self._axes[1]) - np.eye(3)
        odd = np.repeat([(-1.0) ** mol.bas_angular(shell) for shell in range(mol.nbas)], np.diff(mol.ao_loc))

        def overlap(operation: Array) -> Array:
            moved = mol.copy()
            places = mol._atm[:, gto.PTR_COORD, None] + np.arange(3)
            moved._env[places] = (mol.atom_coords() - self._centre) @ operation + self._centre
            return np.asarray(gto.intor_cross("int1e_ovlp", mol, moved) @ functions)

        functions = _turned_functions(mol, turn)
        return overlap(turn), overlap(-turn) * odd

    def _about_centre(self, integral: str) -> Array:
        with self._mol.with_common_origin(self._centre):
            return np.asarray(self._mol.intor(integral))


def _turned_functions(mol: Any, turn: Array) -> Array:
    """Each basis function, turned about its own atom, as a column. It is fitted by its values on a sphere."""
    points = np.random.default_rng(0).standard_normal((200, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    blocks = {}
    for momentum in set(map(mol.bas_angular, range(mol.nbas))):
        shell = gto.M(atom="X", basis={"X": [[momentum, (1.0, 1.0)]]}, cart=mol.cart, verbose=0)
        blocks[momentum] = np.linalg.lstsq(*(shell.eval_gto("GTOval", at) for at in (points, points @ turn)))[0]
    return np.asarray(
        block_diag(*(blocks[mol.bas_angular(s)] for s in range(mol.nbas) for _ in range(mol.bas_nctr(s))))
    )


def _transition_norms(vectors: Array, size: int, electrons: tuple[int, int]) -> Array:
    """Σ_K Γ^IK · Γ^JK over the transition densities within a level, less their mean."""
    mean = sum(fci.direct_spin1.make_rdm12(vector, size, electrons)[1] for vector in vectors) / len(vectors)
    norms = np.zeros((len(vectors),) * 2)
    for k, ket in enumerate(vectors):
        densities = np.array(
            [fci.direct_spin1.trans_rdm12(bra, ket, size, electrons)[1].ravel() for bra in vectors]
        )
        densities[k] -= np.ravel(mean)
        norms += densities @ densities.T
    return norms
