"""The whole ROHF Hessian from PySCF's integrals alone, as an independent check of `stable`.

E = Σ n_i h_ii + ½ Σ [n_i n_j (ii|jj) − x_ij (ij|ij)], with x_ij = α_i α_j + β_i β_j, is expanded to second
order in κ at a stationary point.
"""

import numpy as np
from pyscf import ao2mo, scf


def rohf_curvatures(mol, orbitals):
    """All eigenvalues, ascending, in the metric tr(κᵀκ)."""
    size, count = orbitals.shape[1], mol.nelec[0]
    occupied = orbitals[:, :count]
    beta = 1.0 * (np.arange(count) < mol.nelec[1])
    n, x = 1 + beta, 1 + np.outer(beta, beta)
    stored = mol.intor("int2e", aosym="s8")
    exchange = ao2mo.general(stored, (orbitals, occupied) * 2, compact=False).reshape(size, count, size, count)
    coulomb = ao2mo.general(stored, (occupied, occupied, orbitals, orbitals), compact=False)
    coulomb = coulomb.reshape(count, count, size, size).transpose(2, 0, 3, 1)
    focks = n[:, None, None] * (
        orbitals.T @ scf.hf.get_hcore(mol) @ orbitals + np.einsum("j,pjqj->pq", n, coulomb)
    )
    focks -= np.einsum("ij,pjqj->ipq", x, exchange)
    form = 2 * np.outer(n, n)[None, :, None, :] * exchange
    form -= x[None, :, None, :] * (coulomb + exchange.transpose(0, 3, 2, 1))
    form += np.einsum("ij,ipq->piqj", np.eye(count), focks)
    form -= np.einsum("pq,iji->piqj", np.eye(size), focks[:, :count, :count])
    form = form.reshape(size * count, -1)

    kind = np.repeat([0, 1, 2], [mol.nelec[1], count - mol.nelec[1], size - count])
    p, i = np.nonzero(kind[:, None] > kind[:count])
    # A rotation between two occupied orbitals moves both, in opposite senses.
    direct, mirrored, both = p * count + i, i * count + np.minimum(p, count - 1), p < count
    form = form[direct] - both[:, None] * form[mirrored]
    form = form[:, direct] - both * form[:, mirrored]
    return np.linalg.eigvalsh((form + form.T) / 2)
