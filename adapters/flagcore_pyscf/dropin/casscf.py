"""The drop-in for CASSCF."""

from typing import Any

import numpy as np
from pyscf import lib

from flagcore import ActiveHamiltonian
from flagcore_pyscf.dropin.hamiltonian import refuse_changes, unsupported
from flagcore_pyscf.dropin.running import FlagcoreMixin, confirm_energy, optimise
from flagcore_pyscf.fcisolver import Fcisolver


class FlagcoreCasscf(FlagcoreMixin):
    def kernel(self, mo_coeff: Any = None, ci0: Any = None, callback: Any = None, _kern: Any = None) -> Any:
        return super().kernel(mo_coeff, ci0, callback, _kernel)  # type: ignore[misc]


class ObjectSolver(Fcisolver):
    """The object's `fcisolver` as active-space solver. `vector` is its latest CI vector."""

    chooses_states = True  # a PySCF script decides for itself which spins and roots it wants

    def __init__(self, cas: Any, vector: Any) -> None:
        super().__init__(cas.fcisolver)
        self.vector = vector

    def diagonalise(
        self, hamiltonian: ActiveHamiltonian, start: Any, tolerance: float, constant: float = 0.0
    ) -> tuple[Any, Any]:
        start = self.vector if start is None else start
        energy, self.vector = super().diagonalise(hamiltonian, start, tolerance, constant)
        if np.size(energy) != 1:
            raise unsupported("an fcisolver with nroots > 1; use state_average_")
        return energy, self.vector


def _kernel(cas: Any, orbitals: Any, ci0: Any = None, **_: Any) -> tuple[Any, ...]:
    """Replace the iterations of `mc1step.kernel`; `CASSCF.kernel` still does the bookkeeping around them."""
    refuse_changes(cas, ("casci", "ao2mo", "get_h1eff", "get_h2eff", "get_veff"))
    if cas.internal_rotation:
        raise unsupported("internal_rotation")
    solver, electrons = ObjectSolver(cas, ci0), (cas.ncore + cas.nelecas[0], cas.ncore + cas.nelecas[1])
    own = {"active_space": (sum(cas.nelecas), cas.ncas), "active_space_solver": solver}
    result = optimise(cas, "casscf", electrons, orbitals, _labels(cas, orbitals), cas.max_cycle_macro, **own)
    final = lib.tag_array(result.point, **getattr(orbitals, "__dict__", {}))
    solvation = 0.0
    if solvent := getattr(cas, "with_solvent", None):
        density = (result.orbitals.coefficients * result.orbitals.occupations) @ result.orbitals.coefficients.T
        solvent.e, solvent.v = solvent.kernel(density)
        solvation = solvent.e - np.vdot(density, solvent.v)
    one_body, constant = cas.get_h1eff(final)
    constant += solvation
    hamiltonian = ActiveHamiltonian(one_body, cas.get_h2eff(final), cas.nelecas)
    energy = float(np.ravel(solver.diagonalise(hamiltonian, None, 1e-7, constant)[0])[0])
    if not result.fault:
        confirm_energy(cas, result, energy)
    vector, energies = solver.vector, None
    if cas.canonicalization:
        final, vector, energies = cas.canonicalize(final, vector, None, cas.sorting_mo_energy, cas.natorb)
    if cas.chkfile:
        with lib.temporary_env(
            cas, e_tot=energy, e_cas=energy - constant, ci=vector, mo_coeff=final, mo_energy=energies
        ):
            cas.dump_chk(cas.chkfile)
    return result.converged and not result.failure, energy, energy - constant, vector, final, energies


def _labels(cas: Any, orbitals: Any) -> list[int]:
    """Label the orbitals so that equal labels may mix: same irrep, same `extrasym`, and not frozen."""
    count = orbitals.shape[1]
    frozen = np.zeros(count, dtype=int)
    chosen = np.arange(cas.frozen) if isinstance(cas.frozen, int | np.integer) else cas.frozen
    if chosen is not None and len(chosen):
        frozen[np.asarray(chosen)] = 1 + np.arange(len(chosen))
    irreps = getattr(orbitals, "orbsym", None) if hasattr(cas, "label_symmetry_") else None
    rows = [frozen, *(np.asarray(row) for row in (irreps, cas.extrasym) if row is not None)]
    return list(np.unique(np.array(rows), axis=1, return_inverse=True)[1].ravel())
