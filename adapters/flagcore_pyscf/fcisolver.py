"""Any PySCF `fcisolver` as an active-space solver, with its precision measured from what it returns.

For an eigenstate, the density matrices give the energy, and the energy is stationary under rotations among the
active orbitals. What a solver misses of either beyond its tolerance is its error.
"""

from math import comb, prod
from typing import Any, ClassVar

import numpy as np
from pyscf import fci, lib

from flagcore import ActiveHamiltonian, ActiveState, Array, CalculationError, InputError

_TIGHTEST_RESIDUAL = 1e-8
_UNEXPLAINED = 30.0
"""An exact solver's active gradient is within this many times its residual."""
_ROUND_OFF = 1e-7
_WRONG_SPIN = 0.1


class Fcisolver:
    """A state's `vector` is what `kernel` returned."""

    def __init__(self, solver: Any) -> None:
        self._solver, self._converged = solver, True

    def solve(self, hamiltonian: ActiveHamiltonian, near: ActiveState | None, tolerance: float) -> ActiveState:
        size, weights, inexact = len(hamiltonian.one_body), hamiltonian.weights, bool(near and near.error)
        # The solver's own iterations must not pass for the limit of its precision.
        inner = max(tolerance / 10 if inexact else tolerance, _TIGHTEST_RESIDUAL)
        energies, vector = self.diagonalise(hamiltonian, near.vector if near else None, inner)
        vectors = vector if len(weights) > 1 else [vector]
        densities = [self._solver.make_rdm12(each, size, hamiltonian.electrons) for each in vectors]
        self.check(hamiltonian, [_spin_square(hamiltonian, two_rdm) for _, two_rdm in densities])
        one_rdm, two_rdm = (np.tensordot(weights, np.array(parts), 1) for parts in zip(*densities, strict=True))
        energy = float(np.dot(weights, np.ravel(energies)))
        roots = energies if len(weights) > 1 else getattr(self._solver, "e_states", ())
        error, residual = 0.0, tolerance if self._converged else np.inf
        gradient, mismatch = _defects(hamiltonian, energy, one_rdm, two_rdm)
        stated = float(getattr(self._solver, "energy_error", 0.0))
        noisy = gradient > max(_UNEXPLAINED * inner, _ROUND_OFF) or mismatch > max(inner, _ROUND_OFF)
        if self._converged and (inexact or stated or noisy or _is_selected(hamiltonian, vectors[0])):
            # A radian of rotation would change the energy by about the gradient, and should not at all.
            error, residual = stated or max(gradient + mismatch, inner**2), max(gradient, inner)
        spin = _spin_square(hamiltonian, two_rdm)
        return ActiveState(
            energy, one_rdm, two_rdm, spin, residual, vector, tuple(map(float, roots)), error=error
        )

    def check(self, hamiltonian: ActiveHamiltonian, spin_squares: list[float]) -> None:
        """A PySCF script decides for itself which spin it wants."""

    def diagonalise(
        self, hamiltonian: ActiveHamiltonian, start: Any, tolerance: float, constant: float = 0.0
    ) -> tuple[Any, Any]:
        """What `kernel` returns."""
        solver = self._solver
        # PySCF's own solvers stop at residuals far above what a converged gradient needs.
        tighter = {
            "conv_tol": max(tolerance**2, 1e-12),
            "conv_tol_residual": tolerance,
            "lindep": tolerance**2 / 100,
            "max_cycle": 400,
            "verbose": 0,  # or selected CI warns of these very attributes
        }
        known = tighter if hasattr(solver, "conv_tol_residual") else {}
        # PySCF's solvers begin with `converged = False`, and selected CI never sets it.
        if isinstance(solver, fci.selected_ci.SelectedCI):
            solver.converged = True
        one_body, two_body = map(np.ascontiguousarray, (hamiltonian.one_body, hamiltonian.two_body))
        with lib.temporary_env(solver, **known):
            energies, vector = solver.kernel(
                one_body, two_body, len(one_body), hamiltonian.electrons, ci0=start, ecore=constant, verbose=0
            )
        # An average over several solvers does not pass their flags on.
        solvers = getattr(solver, "fcisolvers", [solver])
        self._converged = all(np.all(getattr(each, "converged", True)) for each in solvers)
        return energies, vector


class SpinCheckedFcisolver(Fcisolver):
    """For a job, which names its spin and the number of its states."""

    selects_states: ClassVar[bool] = True

    def diagonalise(
        self, hamiltonian: ActiveHamiltonian, start: Any, tolerance: float, constant: float = 0.0
    ) -> tuple[Any, Any]:
        if hamiltonian.irrep is not None:
            raise InputError("a PySCF fcisolver cannot be given an irrep; use it in a wrapped CASSCF object")
        if hasattr(self._solver, "weights"):
            raise InputError("give the fcisolver without its state average, and the average as `states`")
        count = len(hamiltonian.weights)
        with lib.temporary_env(self._solver, nroots=count):
            energies, vector = super().diagonalise(hamiltonian, start, tolerance, constant)
        if np.size(energies) != count:
            raise CalculationError(f"the fcisolver returned {np.size(energies)} roots, and not {count}")
        return energies, vector

    def check(self, hamiltonian: ActiveHamiltonian, spin_squares: list[float]) -> None:
        spin = (hamiltonian.electrons[0] - hamiltonian.electrons[1]) / 2
        wanted = spin * (spin + 1)
        if wrong := [value for value in spin_squares if abs(value - wanted) > _WRONG_SPIN]:
            raise CalculationError(
                f"the fcisolver found a state with <S^2> = {wrong[0]:.2f}, and the job asks for {wanted:g}; "
                f"give it as pyscf.fci.addons.fix_spin(solver, ss={wanted:g})"
            )


def _spin_square(hamiltonian: ActiveHamiltonian, two_rdm: Array) -> float:
    count = sum(hamiltonian.electrons)
    return float(count * (4 - count) / 4 - np.einsum("pqqp", two_rdm) / 2)


def _defects(
    hamiltonian: ActiveHamiltonian, energy: float, one_rdm: Array, two_rdm: Array
) -> tuple[float, float]:
    """The norm of the gradient for rotations among the active orbitals, and the energy's mismatch."""
    one, two = hamiltonian.one_body @ one_rdm, np.tensordot(hamiltonian.two_body, two_rdm, ((1, 2, 3),) * 2)
    return float(np.linalg.norm(one + two - (one + two).T)), float(abs(np.trace(one + two / 2) - energy))


def _is_selected(hamiltonian: ActiveHamiltonian, vector: Any) -> bool:
    """Whether this is a selected CI that has left determinants out."""
    full = prod(comb(len(hamiltonian.one_body), count) for count in hamiltonian.electrons)
    return isinstance(vector, fci.selected_ci.SCIvector) and vector.size < full
