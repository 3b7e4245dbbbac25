"""Writes OH.FCIDUMP, the Hamiltonian of cases/rohf/OH.json in Löwdin orbitals."""

import json
import sys
from pathlib import Path

import numpy as np
from pyscf import gto, lo
from pyscf.tools import fcidump

job = json.loads(Path(sys.argv[1]).read_text())
atoms = zip(job["molecule"]["symbols"], np.reshape(job["molecule"]["geometry"], (-1, 3)), strict=True)
mol = gto.M(atom=list(atoms), unit="bohr", basis=job["model"]["basis"], spin=1)
fcidump.from_mo(mol, "OH.FCIDUMP", lo.orth.lowdin(mol.intor("int1e_ovlp")))
