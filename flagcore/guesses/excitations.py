"""The orbitals that excited states need, from the lowest single excitations of Hartree-Fock."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import numpy as np

from flagcore.base.linalg import Array, eigenorbitals
from flagcore.base.subspace import lowest_eigenpairs
from flagcore.guesses.hartree_fock import hartree_fock
from flagcore.host.fitted import ROUGH, with_precision
from flagcore.models.symmetry.adapted_basis import Labels, SymmetryAdaptedBasis
from flagcore.models.symmetry.groups import job_group
from flagcore.protocols.host import GaussianHost
from flagcore.protocols.probing import supports
from flagcore.protocols.recipes import GuessContext

_OCCUPIED, _VIRTUAL = 16, 150
"""A window around the frontier, which bounds the cost for a large molecule."""
_MEMORY_SHARE = 16
_HOLES = 2
_APART = 1e5
"""In Eh: more than all orbital energies span, so that irreps do not mix."""
_SPARE_ROOTS = 3
_MOST_ROOTS = 30


@dataclass(frozen=True)
class _Block:
    """Occupied or virtual orbitals of one spin. Differences of `levels` estimate excitation energies."""

    orbitals: Array
    fock: Array
    levels: Array
    irreps: Labels


def excitation_densities(context: GuessContext) -> Iterator[tuple[int, Array]]:
    """How many excitations there are, and the sum of their holes and particles as a density matrix.

    The first has one for each excited state of the job, and the few that follow add the next higher ones.
    There is none for a job that asks for the Hartree-Fock state alone.
    """
    singles = _Singles(context)
    kinds = [(count, singles.densities(count + _SPARE_ROOTS, *kind)) for kind, count in singles.asked().items()]
    for extra in range(_SPARE_ROOTS + 1 if kinds else 0):
        if taken := [each for count, densities in kinds for each in densities[: count + extra]]:
            factors = np.hstack(taken)
            yield len(taken), factors @ factors.T


@dataclass(frozen=True)
class _Singles:
    """CIS from RHF or ROHF orbitals, without spin flips."""

    context: GuessContext

    def asked(self) -> Counter[tuple[bool, int | None]]:
        """The number of excitations, by whether they are triplets of a closed shell, and by their irrep."""
        job, counts = self.context.job, Counter[tuple[bool, int | None]]()
        options, own = job.options, job.molecule.multiplicity
        groups = [
            (g.multiplicity or own, g.irrep or options.irrep, len(g.root_weights)) for g in options.groups
        ]
        for spin, name, roots in groups or [(own, options.irrep, len(options.weights))]:
            irrep = self._sectors.group.irrep(name) ^ self._own_irrep if name and self._sectors else None
            kind = own == 1 and spin > 1, irrep
            counts[kind] = max(counts[kind], min(roots - (spin == own and not irrep), _MOST_ROOTS))
        return +counts

    def densities(self, roots: int, triplet: bool, irrep: int | None) -> list[Array]:
        """For each of the lowest excitations L, where LLᵀ holds its hole and its particle."""
        context, integrals = self.context, with_precision(self.context.integrals, ROUGH)
        if not (spins := self._spins):
            return []
        gaps = np.concatenate([(v.levels[:, None] - o.levels).ravel() for o, v in spins])
        products = np.concatenate([(v.irreps[:, None] ^ o.irreps).ravel() for o, v in spins])
        if not len(allowed := np.flatnonzero((products == irrep) | (irrep is None))):
            return []
        gaps, ends = gaps[allowed], np.cumsum([len(o.fock) * len(v.fock) for o, v in spins])

        def amplitudes(vector: Array) -> list[Array]:
            whole = np.zeros(len(products))
            whole[allowed] = vector
            parts = zip(np.split(whole, ends[:-1]), spins, strict=True)
            return [part.reshape(-1, len(occupied.fock)) for part, (occupied, _) in parts]

        def hamiltonian(vector: Array) -> Array:
            context.tally[context.label] += not triplet
            sides = list(zip(amplitudes(vector), spins, strict=True))
            pairs = [(o.orbitals, v.orbitals @ t) for t, (o, v) in sides]
            coulomb = (
                np.zeros_like(integrals.overlap) if triplet else integrals.coulomb_exchange(pairs)[0].sum(0)
            )
            coulomb *= 2 if context.job.molecule.multiplicity == 1 else 1
            images = [
                v.fock @ t
                - t @ o.fock
                + v.orbitals.T @ coulomb @ o.orbitals
                - np.tensordot(own, t, ([1, 3], [0, 1]))
                for (t, (o, v)), own in zip(sides, self._attractions, strict=True)
            ]
            return np.concatenate([image.ravel() for image in images])[allowed]

        # The noise reaches the irreps that the lowest gaps lack.
        roots, random = min(roots, len(gaps)), np.random.default_rng(context.job.options.seed)
        starts = random.standard_normal((roots, len(gaps))) * (0.1 / (gaps - gaps.min() + 0.1)) ** 4
        starts *= 0.3 / np.linalg.norm(starts, axis=1, keepdims=True)
        starts[range(roots), np.argsort(gaps)[:roots]] += 1
        found = lowest_eigenpairs(
            hamiltonian,
            lambda residual, value: residual / np.maximum(gaps - value, 0.05),
            starts,
            tolerance=lambda _: 0.01,
            roots=roots,
            max_products=15 * roots,
        )
        return [
            np.hstack(
                [
                    part
                    for t, (o, v) in zip(amplitudes(vector), spins, strict=True)
                    for part in (o.orbitals @ np.linalg.qr(t)[1].T, v.orbitals @ t)
                ]
            )
            for vector in found.vectors
        ]

    @cached_property
    def _orbitals(self) -> Array:
        return hartree_fock(self.context, ROUGH).coefficients

    @cached_property
    def _sectors(self) -> SymmetryAdaptedBasis | None:
        context, options = self.context, self.context.job.options
        if not (options.names_irreps and supports(context.host, GaussianHost)):
            return None
        basis = context.host.gaussian_basis()
        return SymmetryAdaptedBasis(job_group(context.job, basis), None, basis, context)

    @cached_property
    def _own_irrep(self) -> int:
        alpha, beta = self.context.host.electrons
        irreps = np.linalg.eigvalsh(self._irrep_operator(self._orbitals[:, beta:alpha]))
        return int(np.bitwise_xor.reduce(np.rint(irreps).astype(np.intp)))

    @cached_property
    def _spins(self) -> list[tuple[_Block, _Block]]:
        """The occupied and virtual orbitals of each spin that has both; of one for a closed shell."""
        context, orbitals = self.context, self._orbitals
        counts, spins = sorted({count for count in context.host.electrons if count}), []
        highest = orbitals[:, : counts[-1]][:, -_HOLES:]
        factors = [*(orbitals[:, :count] for count in counts), highest / np.sqrt(highest.shape[1])]
        coulomb, exchange = context.integrals.coulomb_exchange([(factor, factor) for factor in factors])
        context.tally[context.label] += 1
        shared = context.integrals.core_hamiltonian + sum(
            coulomb[counts.index(count)] for count in context.host.electrons if count
        )
        for count, own in zip(counts, exchange, strict=False):
            if count < orbitals.shape[1]:
                occupied = self._block(orbitals[:, :count], shared - own, 0.0, slice(-_OCCUPIED, None))
                # The hole's attraction brings valence orbitals down among the diffuse ones.
                virtual = self._block(orbitals[:, count:], shared - own, coulomb[-1], slice(self._virtuals))
                spins.append((occupied, virtual))
        return spins

    @cached_property
    def _virtuals(self) -> int:
        holes = min(self.context.host.electrons[0], _OCCUPIED)
        return min(_VIRTUAL, max(isqrt(self.context.memory // (8 * _MEMORY_SHARE)) // holes, _OCCUPIED))

    @cached_property
    def _attractions(self) -> list[Array]:
        """(ab|ij) for each spin."""
        context, arrays = self.context, []
        for occupied, virtual in self._spins:
            holes, particles = occupied.orbitals, virtual.orbitals
            needed = 2 * particles.nbytes * holes.shape[1] ** 2
            batches = min(1 + _MEMORY_SHARE * needed // context.memory, particles.shape[1])
            context.tally[context.label] += batches
            parts = (
                np.tensordot(particles, context.integrals.active_integrals(batch, holes, holes), (0, 0))
                for batch in np.array_split(particles, batches, axis=1)
            )
            arrays.append(np.concatenate(list(parts), axis=1))
        return arrays

    def _block(self, orbitals: Array, fock: Array, hole: Array | float, window: slice) -> _Block:
        operator = orbitals.T @ (fock - hole) @ orbitals + _APART * self._irrep_operator(orbitals)
        orbitals = eigenorbitals(orbitals, operator)[1]
        levels = np.einsum("pi,pi->i", orbitals, (fock - hole) @ orbitals)
        kept = np.argsort(levels, kind="stable")[window]
        orbitals = orbitals[:, kept]
        irreps = np.rint(self._irrep_operator(orbitals).diagonal()).astype(np.intp)
        return _Block(orbitals, orbitals.T @ fock @ orbitals, levels[kept], irreps)

    def _irrep_operator(self, orbitals: Array) -> Array:
        """Among `orbitals`. Its eigenvalues are irreps, though rough orbitals are not quite symmetric."""
        operator = np.zeros((orbitals.shape[1],) * 2)
        for irrep, basis in (self._sectors.bases if self._sectors else {}).items():
            overlaps = basis.T @ self.context.integrals.overlap @ orbitals
            operator += irrep * overlaps.T @ overlaps
        values, axes = np.linalg.eigh(operator)
        return np.asarray((axes * np.rint(values)) @ axes.T)
