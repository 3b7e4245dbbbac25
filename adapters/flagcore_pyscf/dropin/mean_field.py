"""The drop-in for RHF, ROHF, RKS and ROKS."""

import re
from typing import Any, ClassVar

import numpy as np
from pyscf import lib, scf

from flagcore import Array, InputError, Result
from flagcore_pyscf.dropin.hamiltonian import is_stock, refuse_changes
from flagcore_pyscf.dropin.running import confirm_energy, optimise

_MAX_OCCUPATIONS = 6


class FlagcoreScf:
    __name_mixin__ = "Flagcore"
    _keys: ClassVar[set[str]] = {"flagcore_options", "flagcore_result"}

    def scf(self: Any, dm0: Any = None, **kwargs: Any) -> float:
        # PySCF keeps a mixin when it turns the object into an unrestricted one.
        if not isinstance(self, scf.hf.RHF):
            return float(super().scf(dm0, **kwargs))  # type: ignore[misc]
        field: Any = self
        refuse_changes(field, ("get_veff", "get_fock", "get_occ", "energy_elec", "energy_tot", "make_rdm1"))
        field.dump_flags()
        field.build(field.mol)
        result = (
            _symmetric(field, dm0) if hasattr(field, "irrep_nelec") else _optimise(field, _start(field, dm0))
        )
        occupations = result.orbitals.occupations
        density = field.make_rdm1(result.point, occupations)
        potential = field.get_veff(field.mol, density)
        field.e_tot = field.energy_tot(density, vhf=potential)
        confirm_energy(field, result, field.e_tot)
        fock = field.get_fock(vhf=potential, dm=density)
        tags = {"orbsym": field.get_orbsym(result.point)} if hasattr(field, "irrep_nelec") else {}
        field.mo_energy, field.mo_coeff = field.canonicalize(
            lib.tag_array(result.point, **tags), occupations, fock
        )
        field.mo_coeff = field.mo_coeff if tags else np.asarray(field.mo_coeff)
        if not np.allclose(field.make_rdm1(field.mo_coeff, occupations), density, rtol=0, atol=1e-5):
            raise InputError(
                "flagcore cannot honour a canonicalize that changes the density; use an abelian group"
            )
        field.mo_occ, field.cycles, field.flagcore_result = occupations, result.iterations, result
        field.converged = result.converged and not result.failure
        if field.chkfile:
            field.dump_chk(field.chkfile)
        field._finalize()
        return float(field.e_tot)


def _electrons(field: Any) -> tuple[int, int]:
    if isinstance(field, scf.rohf.ROHF):
        return int(field.nelec[0]), int(field.nelec[1])
    if field.mol.nelectron % 2:
        raise InputError("flagcore cannot honour a closed-shell object with an odd number of electrons")
    return (field.mol.nelectron // 2,) * 2


def _optimise(field: Any, start: Array | None, labels: Any = None) -> Result:
    name = "the object's functional" if isinstance(field, scf.hf.KohnShamDFT) else "rohf"
    own = {"max_iterations": 0} if field.max_cycle <= 0 else {}
    return optimise(field, name, _electrons(field), start, labels, **own)


def _density(field: Any, dm0: Any) -> Any:
    """The density that the script asks to start from, or None where it leaves that open."""
    if dm0 is not None:
        return field.from_chk(dm0) if isinstance(dm0, str) else dm0
    if field.mo_coeff is not None and field.mo_occ is not None:
        return field.make_rdm1()
    if isinstance(field.init_guess, str) and field.init_guess == "minao" and is_stock(field, "get_init_guess"):
        return None
    return field.get_init_guess(field.mol, field.init_guess)


def _start(field: Any, dm0: Any) -> Array | None:
    if (density := _density(field, dm0)) is None:
        return None
    overlap = field.get_ovlp()
    basis = scf.hf.check_linear_dependency(overlap)
    dual = overlap @ basis
    negated, natural = np.linalg.eigh(-dual.T @ np.reshape(density, (-1, *overlap.shape)).sum(axis=0) @ dual)
    filled = np.sum([np.arange(len(negated)) < count for count in _electrons(field)], axis=0)
    # A determinant, such as that of the last geometry, keeps its state.
    if abs(negated + filled).max() > 0.4:
        natural = np.linalg.eigh(basis.T @ field.get_fock(dm=density) @ basis)[1]
    return np.asarray(basis @ natural)


def _symmetric(field: Any, dm0: Any) -> Result:
    """No rotation changes the electrons of an irrep, so PySCF's rule assigns them, until it repeats itself."""
    density, overlap = _density(field, dm0), field.get_ovlp()
    if density is None:
        density = field.get_init_guess(field.mol)
    results: dict[bytes, Result] = {}
    for _ in range(_MAX_OCCUPATIONS if field.max_cycle > 0 else 1):
        energies, orbitals = field.eig(
            field.get_fock(dm=density), overlap, x=field.check_linear_dependency(overlap)
        )
        with lib.temporary_env(field, verbose=0):
            occupations = field.get_occ(energies, orbitals)
        order = np.lexsort((energies, -occupations))
        labels = np.asarray(field.get_orbsym(orbitals))[order]
        _refuse_forced_degeneracy(field.mol, labels, occupations[order])
        if (key := np.bincount(labels, occupations[order] ** 2).tobytes()) in results:
            break
        results[key] = _optimise(field, orbitals[:, order], labels)
        density = field.make_rdm1(results[key].point, results[key].orbitals.occupations)
    return min(results.values(), key=lambda result: (not result.converged, result.energy))


def _refuse_forced_degeneracy(mol: Any, labels: Any, occupations: Array) -> None:
    """In an infinite group PySCF gives partners such as πx and πy one shape, whatever each holds."""
    if mol.groupname not in ("SO3", "Dooh", "Coov"):
        return
    shells: dict[str, set[float]] = {}
    for name, label in zip(mol.irrep_name, mol.irrep_id, strict=True):
        shells.setdefault(re.sub(r"[xy]$|[+-]\d+$", "", name), set()).add(occupations[labels == label].sum())
    if any(len(counts) > 1 for counts in shells.values()):
        subgroup = "C2v" if mol.groupname == "Coov" else "D2h"
        raise InputError(
            f"flagcore cannot honour {mol.groupname} symmetry for an unevenly filled degenerate shell; "
            f"use symmetry='{subgroup}'"
        )
