"""Configuration state functions (CSFs) as combinations of determinants.

A CI that works in CSFs cannot drift into another spin state, and its vectors are several times shorter.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flagcore import Array, parallel_map
from flagcore_ci.native import KERNEL
from flagcore_ci.strings import Indices, addresses, occupations, occupied, strings

_PIECE = 2**16
"""So many determinants are transformed at a time, and stay in the cache between the two steps."""
_LEAST_CONFIGURATIONS = 128
_WORTH_KERNEL = 10_000


def spin_square(two_rdm: Array, electrons: int) -> float:
    """⟨S²⟩ = N(4 − N)/4 − ½ Σ d_pqqp, from the spin-summed two-particle density matrix."""
    return float(electrons * (4 - electrons) / 4 - np.einsum("pqqp", two_rdm) / 2)


@dataclass(frozen=True)
class _Family:
    """All configurations with the same number of open shells: each set of `unpaired` orbitals (a row of 0 and
    1), with each of its sets of `paired` ones.

    `coupling` transforms a configuration's determinants to its CSFs. The family has the `rows` of the sorted
    determinants, and the `place` in a CSF vector.
    """

    unpaired: NDArray[np.int8]
    paired: NDArray[np.int8]
    coupling: Array
    rows: slice
    place: slice


class _Piece(NamedTuple):
    """Some configurations of a family: their `determinants`, and their `place` in a CSF vector."""

    coupling: Array
    determinants: Indices
    place: slice


class SpinBasis:
    """The `size` CSFs with S = M, and their transformation to and from the determinants."""

    def __init__(self, orbitals: int, electrons: tuple[int, int]) -> None:
        alpha, beta = (strings(orbitals, count) for count in electrons)
        self.shape, self._excess = (len(alpha), len(beta)), electrons[0] - electrons[1]
        count = len(alpha) * len(beta)
        self._order: NDArray[Any] = np.empty(count, np.int32 if count > _WORTH_KERNEL else np.intp)
        """The determinants, sorted by configuration."""
        self._families: list[_Family] = []
        self.size = start = 0
        for shells in range(self._excess, min(sum(electrons), 2 * orbitals - sum(electrons)) + 1, 2):
            unpaired, pairs = strings(orbitals, shells), (sum(electrons) - shells) // 2
            paired = _spread(strings(orbitals - shells, pairs), occupied(~unpaired, orbitals))
            ups = _spread(strings(shells, electrons[0] - pairs), occupied(unpaired, orbitals))[:, None]
            determinants = addresses(alpha, paired[..., None] | ups) * len(beta)
            determinants += addresses(beta, paired[..., None] | ups ^ unpaired[:, None, None])
            coupling = spin_coupling(shells, self._excess)
            rows = slice(start, start + determinants.size)
            place = slice(self.size, self.size + paired.size * coupling.shape[1])
            self._order[rows], start, self.size = determinants.ravel(), rows.stop, place.stop
            numbers = (occupations(bits, orbitals).astype(np.int8) for bits in (unpaired, paired))
            self._families.append(_Family(next(numbers), next(numbers), coupling, rows, place))
        self._pieces: dict[type, list[_Piece]] = {}

    def determinants(self, vector: Array, precision: type = np.float64) -> Array:
        """Expand a CSF vector in determinants, shape (alpha strings, beta strings)."""
        result: Array = np.empty(len(self._order), precision)

        def expand(piece: _Piece) -> None:
            coupling, places, place = piece
            values = np.dot(
                vector[place].astype(precision, copy=False).reshape(-1, coupling.shape[1]), coupling.T
            )
            if len(places) > _WORTH_KERNEL and KERNEL.available:
                KERNEL.call(f"scatter_{result.dtype.name}", len(places), places, result, values)
            else:
                result[places] = values.ravel()

        self._for_pieces(expand, precision)
        return result.reshape(self.shape)

    def functions(self, determinants: Array) -> Array:
        """Project determinant coefficients on the CSFs: the transpose of `determinants`."""
        flat, result = determinants.ravel(), np.empty(self.size)

        def project(piece: _Piece) -> None:
            coupling, places, place = piece
            if len(places) > _WORTH_KERNEL and KERNEL.available:
                values = np.empty(len(places), flat.dtype)
                KERNEL.call(f"gather_{flat.dtype.name}", len(places), places, flat, values)
            else:
                values = flat[places]
            result[place] = np.dot(values.reshape(-1, len(coupling)), coupling).ravel()

        self._for_pieces(project, flat.dtype.type)
        return result

    def _for_pieces(self, work: Callable[[_Piece], None], precision: type) -> None:
        if precision not in self._pieces:
            self._pieces[precision] = [p for family in self._families for p in self._split(family, precision)]
        list((parallel_map if len(self._order) > 8 * _PIECE else map)(work, self._pieces[precision]))

    def _split(self, family: _Family, precision: type) -> Iterator[_Piece]:
        coupling: Array = family.coupling.astype(precision, copy=False)
        height, width = coupling.shape
        order, step = self._order[family.rows].reshape(-1, height), max(_PIECE // height, _LEAST_CONFIGURATIONS)
        for first in range(0, len(order), step):
            rows, start = order[first : first + step], family.place.start + first * width
            yield _Piece(coupling, rows.ravel(), slice(start, start + len(rows) * width))

    def diagonal(self, one_body: Array, two_body: Array) -> Array:
        """The diagonal of the Hamiltonian."""
        coulomb, exchange = np.einsum("ppqq->pq", two_body), np.einsum("pqqp->pq", two_body)
        levels, field, parts = np.diag(one_body), 2 * coulomb - exchange, []
        for family in self._families:
            unpaired, paired = family.unpaired.astype(float), family.paired.astype(float)
            open_field = (unpaired @ field + 2 * levels)[:, None]
            closed = np.einsum("upt,upt->up", np.tensordot(paired, field, 1) + open_field, paired)
            shells = np.nonzero(unpaired)[1].reshape(len(unpaired), -1)
            p, q = (shells[:, index] for index in np.tril_indices(shells.shape[1], -1))
            spins = exchange[p, q] @ spin_exchange(shells.shape[1], self._excess)
            opened = (unpaired @ levels + coulomb[p, q].sum(axis=1))[:, None] - spins
            parts.append((closed[:, :, None] + opened[:, None]).ravel())
        return np.concatenate(parts)

    def irreps(self, orbital_irreps: Sequence[int]) -> NDArray[np.int16]:
        """The irrep of each CSF, which is the direct product of those of its open shells."""
        parts = []
        for family in self._families:
            products = np.bitwise_xor.reduce(family.unpaired * np.array(orbital_irreps), axis=1)
            parts.append(
                np.repeat(products.astype(np.int16), family.paired.shape[1] * family.coupling.shape[1])
            )
        return np.concatenate(parts)

    def lowest(self, diagonal: Array, limit: int, allowed: NDArray[np.bool_]) -> list[tuple[_Family, Indices]]:
        """The P-space: the lowest configurations among the `allowed` CSFs, up to `limit` determinants."""
        candidates = []
        for number, family in enumerate(self._families):
            height, width = family.coupling.shape
            rows, most = np.flatnonzero(allowed[family.place][::width]), max(1, limit // height)
            energies = reduce(np.minimum, diagonal[family.place].reshape(-1, width).T)[rows].round(9)
            if len(rows) > most:
                low = energies <= np.partition(energies, most - 1)[most - 1]
                rows, energies = rows[low], energies[low]
            candidates += sorted(zip(energies.tolist(), repeat(number), rows.tolist(), repeat(height)))[:most]
        chosen: list[list[int]] = [[] for _ in self._families]
        total = 0
        for _, number, row, height in sorted(candidates):
            if not total or total + height <= limit:
                chosen[number].append(row)
                total += height
        return [(family, np.array(rows)) for family, rows in zip(self._families, chosen, strict=True) if rows]

    def submatrix(
        self, configurations: list[tuple[_Family, Indices]], matrix: Callable[[Indices], Array]
    ) -> tuple[Indices, Array]:
        """The CSFs of some `configurations`, and among them the symmetric `matrix` of their determinants."""
        determinants, functions = [], []
        for family, rows in configurations:
            height, width = family.coupling.shape
            determinants.append(self._order[family.rows].reshape(-1, height)[rows].ravel())
            functions.append((family.place.start + width * rows[:, None] + np.arange(width)).ravel())
        result, ends = matrix(np.concatenate(determinants)), np.cumsum([len(part) for part in determinants])
        for _ in range(2):
            blocks = zip(configurations, np.split(result, ends[:-1]), strict=True)
            parts = [
                f.coupling.T @ block.reshape(len(rows), len(f.coupling), -1) for (f, rows), block in blocks
            ]
            result = np.concatenate([part.reshape(-1, result.shape[1]) for part in parts]).T
        return np.concatenate(functions), result


def _spread(patterns: Indices, orbitals: Indices) -> Indices:
    """For each row of `orbitals`, the strings in which they are occupied as in the `patterns`."""
    return (1 << orbitals) @ occupations(patterns, orbitals.shape[1]).T


@lru_cache(maxsize=32)
def spin_coupling(shells: int, excess: int) -> Array:
    """Genealogical spin functions with S = M = `excess`/2, in columns, over the determinants in rows."""
    patterns = 2 * occupations(strings(shells, (shells + excess) // 2), shells) - 1
    paths = patterns[(patterns.cumsum(axis=1) >= 0).all(axis=1)]
    projections, spins = patterns.cumsum(axis=1), paths.cumsum(axis=1) / 2
    # From the order of the orbitals, in which spins are coupled, to "all alpha, then all beta". The closed
    # shells would add a sign that is the same throughout a configuration.
    crossings = ((patterns > 0) * (patterns < 0).cumsum(axis=1)).sum(axis=1)
    result = np.outer(1.0 - 2 * (crossings & 1), np.ones(len(paths)))
    sign = np.array([-1, 1])[:, None, None]
    projection = sign * np.arange(-shells, shells + 1)[:, None] / 2
    for shell, spin in enumerate(spins.T):
        # Clebsch-Gordan coefficients for adding one electron, by its spin and the projection that results.
        raising = np.sqrt(np.maximum(spin + projection, 0) / np.maximum(2 * spin, 1))
        lowering = -sign * np.sqrt(np.maximum(spin + 1 - projection, 0) / (2 * spin + 2))
        table = np.where(paths[:, shell] > 0, raising, lowering)
        result *= table[(patterns[:, shell] + 1) // 2, projections[:, shell] + shells]
    return result


@lru_cache(maxsize=32)
def spin_exchange(shells: int, excess: int) -> Array:
    """For each pair of open shells (rows) and spin function, the mean value of the swap of their two spins."""
    coupling, patterns = spin_coupling(shells, excess), strings(shells, (shells + excess) // 2)
    result = np.ones((shells * (shells - 1) // 2, coupling.shape[1]))
    for row, p, q in zip(result, *np.tril_indices(shells, -1), strict=True):
        pair = 1 << p | 1 << q
        unlike = np.flatnonzero(patterns & pair == 1 << p)
        swapped = coupling[np.searchsorted(patterns, patterns[unlike] ^ pair)]
        # In the order "all alpha, then all beta", each shell between the two gives the swap a sign.
        difference = coupling[unlike] - (-1) ** (p - q) * swapped
        row -= np.einsum("dc,dc->c", difference, difference)
    return result
