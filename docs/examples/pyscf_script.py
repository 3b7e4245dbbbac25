"""A PySCF script, with two calls added."""

from pyscf import gto, mcscf, mrpt, scf

from flagcore_pyscf import wrap

mol = gto.M(
    atom="N 0.02 -0.03 0.25; H 0.31 1.50 -0.90; H -0.22 -1.55 -0.85", unit="bohr", basis="cc-pvdz", spin=1
)
mf = wrap(scf.ROHF(mol)).run()
mc = wrap(mcscf.CASSCF(mf, 6, 7)).run()
print(mc.flagcore_result.stable, mrpt.NEVPT(mc).kernel())

assert abs(mf.e_tot - -55.5620411134) < 1e-8  # Psi4 1.3.2
assert abs(mc.e_tot - -55.6091830913) < 1e-8  # the same
