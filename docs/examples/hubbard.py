"""A lattice model, which has no atoms and no basis: a half-filled Hubbard ring of six sites."""

import numpy as np

import flagcore


class Hubbard:
    """The adapter, its host and its integrals in one."""

    nuclear_repulsion, overlap, electrons = 0.0, np.eye(6), (3, 3)
    core_hamiltonian = -np.roll(np.eye(6), 1, 0) - np.roll(np.eye(6), -1, 0)

    def __init__(self, repulsion):
        self.repulsion = repulsion

    def open(self, job):
        return self

    def integrals(self, memory):
        return self

    def coulomb_exchange(self, factors):
        on_site = self.repulsion * np.array([np.diag((left * right).sum(axis=1)) for left, right in factors])
        return on_site, on_site

    def active_integrals(self, u, v, w):
        return self.repulsion * np.einsum("pu,pv,pw->puvw", u, v, w)


ring = {"adapter": Hubbard(repulsion=4.0)}
energies = [
    flagcore.run(flagcore.Job(flagcore.NO_ATOMS, name, keywords=ring)).energy
    for name in ("rhf", "casscf(4,4)", "casscf(6,6)")
]
print(energies)

assert abs(energies[0] - (-8 + 6 * 4.0 / 4)) < 1e-8  # the three lowest levels, and U/4 on each site
assert energies[0] > energies[1] > energies[2]
assert abs(energies[2] + 3.66870618) < 1e-7  # PySCF's full CI
