"""Strongly contracted NEVPT2 from its definition, in the space of all determinants, for tiny molecules.

It shares no density matrix, Koopmans matrix or integral transformation with the product.
"""

import numpy as np
from pyscf import ao2mo, fci, scf


def correction_by_definition(mol, orbitals, partition, vector, electrons, core=None):
    """H|0⟩ is cut by the occupations outside the active space. Each piece has its mean Dyall energy."""
    (i, a, r), size, inactive = partition.slices, partition.size, partition.internal
    core, orbitals = scf.hf.get_hcore(mol) if core is None else core, orbitals.copy()

    def fock_of(density):
        coulomb, exchange = scf.hf.get_jk(mol, density)
        return orbitals.T @ (core + coulomb - exchange / 2) @ orbitals

    closed = 2 * orbitals[:, i] @ orbitals[:, i].T
    active = fci.direct_spin1.make_rdm1(vector, partition.active, electrons)
    fock, dyall = fock_of(closed + orbitals[:, a] @ active @ orbitals[:, a].T), np.zeros((size, size))
    for block in (i, r):
        energies, rotation = np.linalg.eigh(fock[block, block])
        orbitals[:, block], dyall[block, block] = orbitals[:, block] @ rotation, np.diag(energies)
    dyall[a, a] = fock_of(closed)[a, a]
    repulsion, within = ao2mo.restore(1, ao2mo.full(mol, orbitals), size), np.zeros((size,) * 4)
    within[a, a, a, a] = repulsion[a, a, a, a]

    counts = tuple(count + inactive for count in electrons)
    strings = [fci.cistring.make_strings(range(size), count) for count in counts]
    reference = np.zeros([len(each) for each in strings])
    places = [
        np.searchsorted(
            every, fci.cistring.make_strings(range(partition.active), n) << inactive | 2**inactive - 1
        )
        for every, n in zip(strings, electrons, strict=True)
    ]
    reference[np.ix_(*places)] = vector

    def apply(one_body, two_body, state):
        operator = fci.direct_spin1.absorb_h1e(one_body, two_body, size, counts, 0.5)
        return np.asarray(fci.direct_spin1.contract_2e(operator, state, size, counts))

    outside = np.r_[:inactive, partition.occupied : size]
    alpha, beta = ((each[:, None] >> outside & 1) @ 3**outside for each in strings)
    labels = np.unique(alpha[:, None] + beta, return_inverse=True)[1].reshape(reference.shape)
    image = apply(orbitals.T @ core @ orbitals, repulsion, reference)
    image[np.ix_(*places)] = 0
    # Dyall's Hamiltonian keeps those occupations, so one product serves all the pieces.
    shifted = apply(dyall, within, image) - np.vdot(reference, apply(dyall, within, reference)) * image
    norms, gaps = (np.bincount(labels.ravel(), (image * other).ravel()) for other in (image, shifted))
    return -np.sum(norms[norms > 1e-14] ** 2 / gaps[norms > 1e-14])
