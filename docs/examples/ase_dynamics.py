"""Five femtoseconds of formaldehyde in S1, after a vertical excitation from a slightly bent geometry."""

import numpy as np
from ase import Atoms, units
from ase.md.verlet import VelocityVerlet

from flagcore_ase import Flagcore

atoms = Atoms("COHH", [[0, 0, 0], [0, 0, 1.21], [0.15, 0.93, -0.58], [0.12, -0.95, -0.57]])
orbitals = {"name": "avas", "labels": ["C 2px", "O 2px", "O 2py"]}
atoms.calc = Flagcore("casscf(4,3)", "sto-3g", guess=orbitals, states=2, root="S1")

totals, kinetic = [], []
dynamics = VelocityVerlet(atoms, 0.5 * units.fs)
for _ in dynamics.irun(10):
    totals.append(atoms.get_total_energy())
    kinetic.append(atoms.get_kinetic_energy())
print(f"kinetic energy up to {max(kinetic):.3f} eV; the total stays within {np.ptp(totals):.4f} eV")

assert max(kinetic) > 0.3
assert np.ptp(totals) < 0.01 * max(kinetic)
