"""PySCF's CASSCF driving block2: pyscf_dmrg_side.py JOB ORBITALS BOND_DIMENSION.

It gets what helps flagcore too: localised and ordered orbitals, a warm start, and one-site sweeps. block2's own
`pyblock2.dmrgscf` starts from a random state at every call, which takes a dozen sweeps or more.
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from pyscf import ao2mo, lib, mcscf, scf
from pyscf.tools import molden

from flagcore import ActiveHamiltonian
from flagcore_dmrg.mps import Mps
from flagcore_dmrg.sites import localised, order, transformed
from harness import GRADIENT, active_space, pyscf_molecule

SETTLED = 1e-7
STALE = 1e-6
"""After a sweep that gains this much, a two-site sweep renews the states of the bonds."""


class Block2(lib.StreamObject):
    def __init__(self, bond_dimension):
        self.bond, self.files, self.densities, self.sweeps = bond_dimension, None, None, 0

    def kernel(self, one_body, two_body, size, electrons, ecore=0, rough=False, **_):
        two_body = ao2mo.restore(1, two_body, size)

        def energy():
            return np.vdot(one_body, self.densities[0]) + np.vdot(two_body, self.densities[1]) / 2

        with tempfile.TemporaryDirectory() as folder:
            hamiltonian = ActiveHamiltonian(one_body, two_body, tuple(electrons), orbital_irreps=(0,) * size)
            mps = Mps(hamiltonian, Path(folder), lib.num_threads(), 2**32)
            if self.files is None:
                self._grow(mps)
            else:
                mps.load(self.files)
                gain = energy() - mps.sweep(1, self.bond, [0.0], 1e-5 if rough else 2e-6)[-1].energy
                if gain > STALE and not rough:
                    mps.sweep(2, self.bond, [0.0], 3e-5)
                if gain > SETTLED and not rough:
                    mps.sweep(1, self.bond, [0.0] * 20, 2e-6, SETTLED)
            [self.densities], self.files = mps.densities(), mps.files()
            self.sweeps += mps.sweeps
            mps.close()
        return energy() + ecore, None

    def approx_kernel(self, *arguments, **keywords):
        """One sweep, in the micro-iterations."""
        return self.kernel(*arguments, **keywords, rough=True)

    def make_rdm12(self, *_):
        return self.densities

    def make_rdm1(self, *_):
        return self.densities[0]

    def _grow(self, mps):
        mps.randomise(bond := 50)
        mps.sweep(2, bond, [1e-4, 1e-4, 1e-5, 1e-5], 1e-4)
        while bond < self.bond:
            mps.sweep(2, bond := min(2 * bond, self.bond), [0.0] * 2, 1e-4)


def main(path, orbitals, bond_dimension):
    electrons, size = active_space(path)
    cas = mcscf.CASSCF(scf.RHF(pyscf_molecule(path, max_memory=4000)), size, electrons)
    start, active = molden.load(orbitals)[2], slice(cas.ncore, cas.ncore + size)
    cas._scf._eri = cas.mol.intor("int2e", aosym="s8")
    two_body = ao2mo.restore(1, cas.get_h2eff(start), size)
    sites = localised(two_body, np.eye(size), [0] * size)
    start[:, active] = start[:, active] @ sites[:, order(transformed(two_body, sites))]
    cas.set(fcisolver=Block2(int(bond_dimension)), conv_tol_grad=GRADIENT, canonicalization=False)
    started, history = time.perf_counter(), {}

    def note(local):
        row = local["e_tot"], local["norm_gorb"], cas.fcisolver.sweeps, time.perf_counter() - started
        history[local["imacro"]] = row
        print(local["imacro"], *row, file=sys.stderr, flush=True)

    cas.kernel(start, callback=note)
    answer = {"energy": float(cas.e_tot), "converged": bool(cas.converged), "sweeps": cas.fcisolver.sweeps}
    print(json.dumps({**answer, "history": list(history.values())}))


if __name__ == "__main__":
    main(*sys.argv[1:])
