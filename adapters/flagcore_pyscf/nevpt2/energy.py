"""The second-order energy of one root: a sum over the eight classes of perturbers."""

from typing import NamedTuple

import numpy as np

from flagcore import Array, Partition
from flagcore_pyscf.nevpt2.active_forms import ActiveForms, Form
from flagcore_pyscf.nevpt2.integrals import OrbitalIntegrals

_NO_NORM = 1e-14


class Canonical(NamedTuple):
    """The inactive or the virtual orbitals of a root: their `rotation` from those of the integrals."""

    energies: Array
    rotation: Array


def second_order(
    forms: ActiveForms,
    integrals: OrbitalIntegrals,
    fock: Array,
    partition: Partition,
    inactive: Canonical,
    virtual: Canonical,
) -> float:
    """`fock` is that of the inactive electrons alone, in the orbitals of the integrals."""
    (i, a, r), size = partition.slices, partition.active
    triples = integrals.active_upper[:, size:, :, :size].transpose(1, 2, 0, 3)
    filling = np.hstack([triples.reshape(-1, size**3), fock[r, a] - np.einsum("ruut->rt", triples)])
    triples = integrals.inactive_active[:, :, a].transpose(0, 2, 1, 3)
    emptying = np.hstack([triples.reshape(-1, size**3), fock[i, a]])
    filled, emptied = forms.r_and_i(virtual.rotation.T @ filling, inactive.rotation.T @ emptying)
    total = _energy(filled, virtual.energies) + _energy(emptied, -inactive.energies)
    for (energies, rotation), sign, form, pairs in (
        (virtual, 1, forms.rs(), integrals.active_upper[:, size:, :, size:].transpose(0, 2, 1, 3)),
        (inactive, -1, forms.ij(), integrals.inactive_active[:, :, i].transpose(1, 3, 0, 2)),
    ):
        rotated = (rotation.T @ pairs @ rotation).reshape(size**2, *rotation.shape).transpose(1, 2, 0)
        total += _energy(form(rotated), sign * (energies[:, None] + energies)) / 2
    singles = inactive.rotation.T @ fock[i, r] @ virtual.rotation
    return total + _inactive_to_virtual(forms, integrals, singles, partition, inactive, virtual)


def _inactive_to_virtual(
    forms: ActiveForms,
    integrals: OrbitalIntegrals,
    fock: Array,
    partition: Partition,
    inactive: Canonical,
    virtual: Canonical,
) -> float:
    """The classes ijrs, ijr, irs and ir. `fock` is the block between inactive and virtual orbitals."""
    (i, a, _), size = partition.slices, partition.active
    ijr, irs, ir = forms.ijr(), forms.irs(), forms.ir()
    gaps, total = virtual.energies - inactive.energies[:, None], 0.0
    blocks = integrals.inactive_blocks(inactive.rotation, virtual.rotation)
    for block, own_gaps, own_fock, energy in zip(blocks, gaps, fock, inactive.energies, strict=True):
        doubles = block[size:, i, size:]
        amplitudes = doubles / (own_gaps[:, None, None] + gaps)
        total -= 2 * np.einsum("rjs,rjs", amplitudes, doubles) - np.einsum("rjs,sjr", amplitudes, doubles)
        direct, exchange = block[size:, i, :size].swapaxes(0, 1), block[:size, i, size:].transpose(1, 2, 0)
        total += _pair_energy(ijr, direct, exchange, gaps - energy)
        direct = block[size:, a, size:].swapaxes(1, 2)
        total += _pair_energy(irs, direct, direct.swapaxes(0, 1), own_gaps[:, None] + virtual.energies)
        direct, exchange = block[size:, a, :size], block[:size, a, size:].transpose(2, 0, 1)
        singles = np.hstack([direct.reshape(-1, size**2), exchange.reshape(-1, size**2), own_fock[:, None]])
        total += _energy(ir(singles), own_gaps)
    return float(total)


def _pair_energy(form: Form, direct: Array, exchange: Array, gaps: Array) -> float:
    """Both orders of two holes, or of two particles, make one perturber, which is met twice."""
    return _energy(form(direct, 2 * direct - exchange) + form(exchange, 2 * exchange - direct), gaps) / 2


def _energy(forms: Array, gaps: Array) -> float:
    """From the norms and active energies of perturbers, and their differences of orbital energies."""
    norms, energies = forms
    kept = norms > _NO_NORM
    return -float(np.sum(norms[kept] / (gaps[kept] + energies[kept] / norms[kept])))
