"""Prints the seconds of one screened pass over a job's exact integrals, the floor for any exact answer."""

import sys
import time

from pyscf import scf

from harness import pyscf_molecule

if __name__ == "__main__":
    mol = pyscf_molecule(sys.argv[1])
    field = scf.hf.SCF(mol)
    density, screening = scf.hf.init_guess_by_minao(mol), field.init_direct_scf()
    started = time.perf_counter()
    scf.hf.get_jk(mol, density, vhfopt=screening)
    print(time.perf_counter() - started)
