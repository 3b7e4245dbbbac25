"""A Molden file's charge and spin. The format states neither, so they come from the occupations."""

from dataclasses import dataclass, replace

import numpy as np
from qcelemental import periodictable

from flagcore import (
    Array,
    CalculationError,
    GaussianAdapter,
    GaussianBasis,
    InputError,
    Job,
    Molecule,
    Shell,
    StoredOrbitals,
    run,
)

_FEW, _LARGEST_TRIAL = 3, 150
"""Up to so many electrons may well all be alpha. Up to so many functions, a Fock matrix costs little."""
_GAUSSIAN_1S = 0.283
"""Times Z², the exponent of the one Gaussian that is best for a 1s electron."""


@dataclass(frozen=True)
class State:
    """`doubt` says why the charge is unknown. `remark` qualifies what is known."""

    charge: int | None = None
    multiplicity: int | None = None
    doubt: str = ""
    remark: str = ""


def is_determinant(stored: StoredOrbitals) -> bool:
    return all(abs(n - n.round()).max() < 1e-6 for n in stored.occupations or ())


def read_state(
    gaussians: GaussianAdapter, stored: StoredOrbitals, charges: list[int], energies: Array, halves: bool
) -> State:
    """`energies` are those of the first set. `halves`: the writer is known to list only alpha electrons."""
    if stored.occupations is None:
        return State(doubt="it has none")
    total, first = float(sum(n.sum() for n in stored.occupations)), stored.occupations[0]
    electrons = round(total)
    if total < 0.5:
        return State()
    if len(stored.occupations) == 1 and first.max() < 1 + 1e-6:
        state = _from_alpha(gaussians, stored, charges, energies, halves)
    else:
        state = State(sum(charges) - electrons, _multiplicity(stored))
    if abs(total - electrons) > 0.3:
        return State(doubt=f"they add up to {total:.2f}")
    if state.charge and (hollow := _without_1s(gaussians, stored, charges)):
        reason = (
            f"atom {hollow} has no 1s electrons, so orbitals are missing, or a ghost or core is not declared"
        )
        return State(None, state.multiplicity, reason)
    if state.charge and state.charge > 0 and min(n.min() for n in stored.occupations) > 0.5:
        return replace(state, remark="no empty orbital is listed, so make sure that no occupied one is missing")
    return state


def _multiplicity(stored: StoredOrbitals) -> int | None:
    assert stored.occupations
    first, last = stored.occupations[0], stored.occupations[-1]
    if len(stored.occupations) == 1:
        return int(np.sum(abs(first - 1) < 0.5)) + 1 if is_determinant(stored) else None
    excess = abs(float(first.sum() - last.sum()))
    whole = excess > 0.5 and abs(excess - round(excess)) < 0.01
    return round(excess) + 1 if whole or is_determinant(stored) else None


def _from_alpha(
    gaussians: GaussianAdapter, stored: StoredOrbitals, charges: list[int], energies: Array, halves: bool
) -> State:
    """No occupation is above 1. CFOUR, and PySCF when it is not told the occupations, leave out beta."""
    assert stored.occupations
    alpha, protons = round(stored.occupations[0].sum()), sum(charges)
    unknown = State(doubt="none is above 1, and it may list all electrons or only the alpha ones")
    if protons not in (alpha, 2 * alpha):
        return unknown
    beta = _stationary_beta(gaussians, stored, charges, energies) if is_determinant(stored) else None
    if beta is not None:
        return State(
            protons - alpha - beta,
            alpha - beta + 1,
            remark=f"{alpha} alpha and {beta} beta electrons fit its orbitals",
        )
    if protons == alpha:
        return State(0, _multiplicity(stored), remark="it is taken to have no beta electrons")
    if alpha <= _FEW and not halves and is_determinant(stored):
        return unknown
    return State(
        0, 1 if is_determinant(stored) else None, remark="it is taken to list one spin of a closed shell"
    )


def _stationary_beta(
    gaussians: GaussianAdapter, stored: StoredOrbitals, charges: list[int], energies: Array
) -> int | None:
    """The number of beta electrons for which these are Hartree–Fock orbitals, if one stands out."""
    assert stored.occupations
    basis, occupied = stored.basis, stored.occupations[0] > 0.5
    if any(basis.core_electrons) or len(basis.standard) > _LARGEST_TRIAL:
        return None
    alpha, ghosts = int(occupied.sum()), [atom for atom, charge in enumerate(charges) if not charge]
    keywords = {"max_iterations": 0, "goal": "stationary", "integrals": "exact", "cartesian": basis.cartesian}
    order = np.argsort(np.where(occupied, np.nan_to_num(energies), np.inf), kind="stable")
    start = replace(stored, coefficients=(stored.coefficients[0][:, order],), occupations=None)
    results = {}
    try:
        for beta in range(alpha, -1 if alpha <= _FEW else alpha - 3, -1):
            charge = sum(charges) - alpha - beta
            molecule = Molecule(stored.symbols, basis.centres, charge, alpha - beta + 1, ghosts=ghosts)
            results[beta] = run(Job(molecule, "hf", basis.shells, keywords, orbitals=start))
            if alpha > _FEW and results[beta].gradient_norm < 1e-3:
                return beta
    except (InputError, CalculationError):
        return None
    least = max(min(result.gradient_norm for result in results.values()), 1e-4)
    fitting = [beta for beta, result in results.items() if result.gradient_norm < 5 * least]
    if len(fitting) > 1:
        # In a minimal basis symmetry may fix the orbitals, but not their energies.
        lowest = {alpha: float(results[alpha].orbitals.energies[0])}
        if alpha == 1:
            lowest[0] = results[0].energy - results[0].energy_parts["nuclear_repulsion"]
        fitting = [beta for beta in fitting if abs(lowest.get(beta, np.inf) - energies[order[0]]) < 1e-3]
    return fitting[0] if len(fitting) == 1 else None


def _without_1s(gaussians: GaussianAdapter, stored: StoredOrbitals, charges: list[int]) -> int | None:
    """The first atom beyond helium, from 1, that claims all its electrons and lacks the innermost."""
    assert stored.occupations
    whole = [a for a, symbol in enumerate(stored.symbols) if charges[a] == periodictable.to_Z(symbol) > 2]
    if not whole:
        return None
    shells = [Shell(atom, 0, (_GAUSSIAN_1S * charges[atom] ** 2,), (1.0,)) for atom in whole]
    cross = gaussians.overlap(GaussianBasis.of(shells, stored.basis.centres, False), stored.basis)
    filling = sum((cross @ c) ** 2 @ n for c, n in zip(stored.coefficients, stored.occupations, strict=True))
    return next((atom + 1 for atom, n in zip(whole, np.asarray(filling), strict=True) if n < 0.5), None)


def nuclear_charges(
    gaussians: GaussianAdapter, stored: StoredOrbitals, charges: list[int], mulliken: Array | None
) -> list[int]:
    """OpenMolcas lists a ghost as a whole atom, but its Mulliken charge and population add up to the truth."""
    if mulliken is None or stored.occupations is None:
        return charges
    basis = stored.basis
    overlap = gaussians.overlap(basis, basis)
    shares = sum((c * (overlap @ c)) @ n for c, n in zip(stored.coefficients, stored.occupations, strict=True))
    owners = np.repeat([s.atom for s in basis.shells], [s.size(basis.cartesian) for s in basis.shells])
    found = mulliken + np.bincount(owners, shares, len(charges))
    # With symmetry the listed charges are not those of single atoms.
    sound = (
        abs(found - found.round()).max() < 1e-3
        and (found > -0.5).all()
        and (found < np.add(charges, 0.5)).all()
    )
    return [round(charge) for charge in found] if sound else charges
