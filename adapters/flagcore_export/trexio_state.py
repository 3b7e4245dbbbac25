"""A state in TREXIO's arrays, which run over all orbitals. Four indices are in the physicists' order."""

from collections.abc import Iterator
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from flagcore import Array, Partition, Wavefunction
from flagcore_export.state import active_constant

Sparse = tuple[NDArray[np.int32], Array]
_ROUND_OFF = 1e-14
_CHUNK = 2**18


def effective_one_body(states: Wavefunction, size: int, repulsion: float) -> Array:
    """The active block has the field of the inactive electrons, and the inactive diagonal their energy.

    TREXIO has no place for a constant but the nuclear `repulsion`, which readers need as it is.
    """
    partition, matrix = states.partition, np.zeros((size, size))
    inactive, active, _ = partition.slices
    matrix[active, active] = states.hamiltonian.one_body
    block, electrons = (
        (inactive, 2 * partition.internal) if partition.internal else (active, sum(states.electrons[0]))
    )
    diagonal = np.arange(size)[block]
    matrix[diagonal, diagonal] += (active_constant(states) - repulsion) / electrons
    return matrix


def embedded(active: Array, partition: Partition, size: int, inactive: float) -> Array:
    """A one-particle density matrix, with this occupation of the `inactive` orbitals."""
    matrix: Array = np.diag(inactive * (np.arange(size) < partition.internal))
    matrix[partition.slices[1], partition.slices[1]] = active
    return matrix


def active_elements(tensor: Array, partition: Partition) -> Sparse:
    """From the chemists' (pq|rs) to ⟨pr|qs⟩, with every permutation, so that a reader need assume none."""
    tensor = tensor.transpose(0, 2, 1, 3)
    kept = abs(tensor) > _ROUND_OFF
    return (np.argwhere(kept) + partition.internal).astype(np.int32), tensor[kept]


def two_particle_elements(one_rdm: Array, two_rdm: Array, partition: Partition) -> Sparse:
    """Γ of all electrons. Where an inactive orbital takes part, it is Γ_pqrs = γ_pr γ_qs − ½ γ_ps γ_qr."""
    start, elements = partition.internal, {}
    for i, j in product(range(start), repeat=2):
        elements[i, j, j, i] = -2.0
        elements[i, j, i, j] = 2.0 if i == j else 4.0
    for i, (t, u) in product(range(start), np.argwhere(abs(one_rdm) > _ROUND_OFF) + start):
        elements[i, t, i, u] = elements[t, i, u, i] = 2 * one_rdm[t - start, u - start]
        elements[i, t, u, i] = elements[t, i, i, u] = -one_rdm[t - start, u - start]
    indices, values = active_elements(two_rdm, partition)
    others = np.array(list(elements), np.int32).reshape(-1, 4)
    return np.vstack([others, indices]), np.concatenate([list(elements.values()), values])


def determinant_chunks(
    coefficients: Array, electrons: tuple[int, int], partition: Partition, size: int
) -> Iterator[tuple[NDArray[np.int64], Array]]:
    """The bit fields, alpha and then beta, and the coefficients of the determinants that are not zero."""
    alpha, beta = (_bit_fields(count, partition, size) for count in electrons)
    kept = np.flatnonzero(abs(coefficients) > _ROUND_OFF)
    for start in range(0, len(kept), _CHUNK):
        rows, columns = np.unravel_index(kept[start : start + _CHUNK], coefficients.shape)
        yield np.hstack([alpha[rows], beta[columns]]), coefficients[rows, columns]


def _bit_fields(electrons: int, partition: Partition, size: int) -> NDArray[np.int64]:
    """A row of 64-bit words for each string, in ascending order, with the inactive orbitals filled."""
    core, words = (1 << partition.internal) - 1, -(-size // 64)
    choices = combinations(range(partition.internal, partition.occupied), electrons)
    strings = sorted(core + sum(1 << orbital for orbital in chosen) for chosen in choices)
    data = b"".join(string.to_bytes(8 * words, "little") for string in strings)
    return np.frombuffer(data, "<i8").reshape(-1, words)
