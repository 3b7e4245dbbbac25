"""The active-space Hamiltonian and density matrices in the basis of CSFs."""

from functools import cached_property, lru_cache, partial
from math import comb
from typing import TYPE_CHECKING

import numpy as np

from flagcore import ActiveHamiltonian, Array, InputError, LinearMap
from flagcore_ci.compiled import CompiledKernels
from flagcore_ci.native import KERNEL
from flagcore_ci.one_electron import OneElectronKernels
from flagcore_ci.spin_basis import SpinBasis
from flagcore_ci.strings import Indices, Product, Sector, creations, occupied, strings

if TYPE_CHECKING:
    from flagcore_ci.pyscf_kernels import PyscfKernels

_P_SPACE_DETERMINANTS = 400
_PRECONDITIONER_FLOOR = 0.05
_ROUND_OFF = 6e-8
_STRAY: dict[type, float] = {np.float32: 1e-8, np.float64: 1e-13}
"""A product leaves out this share of a vector, if it lies in other irreps than the rest."""
_STRAY_CORRECTION = 1e-5
_MAX_DETERMINANTS, _MAX_ORBITALS = 2e8, 63
_OVERLAP_STRINGS = 300
"""Overlaps use this many strings of each spin, those of largest weight. Each pair of them costs a minor."""


def determinant_count(orbitals: int, electrons: tuple[int, int]) -> int:
    fault = "the active space does not fit the CI solver"
    way_out = 'active_space_solver = "dmrg" takes larger active spaces'
    if orbitals > _MAX_ORBITALS:
        raise InputError(f"{fault}, whose limit is {_MAX_ORBITALS} orbitals; {way_out}")
    count = comb(orbitals, electrons[0]) * comb(orbitals, electrons[1])
    if count > _MAX_DETERMINANTS:
        raise InputError(
            f"{fault}: it has {count:.1e} determinants, and the limit is {_MAX_DETERMINANTS:.0e}; {way_out}"
        )
    return count


def p_space_limit(roots: int) -> int:
    """In determinants."""
    return max(_P_SPACE_DETERMINANTS, 60 * roots)


class CiSpace:
    """The CSF basis and string tables of an active space, which do not depend on the integrals."""

    def __init__(self, orbitals: int, electrons: tuple[int, int]) -> None:
        determinant_count(orbitals, electrons)  # refuses a space that is too large
        self.orbitals, self.electrons = orbitals, electrons
        self.basis = SpinBasis(orbitals, electrons)

    @property
    def kernels(self) -> "CompiledKernels | OneElectronKernels | PyscfKernels":
        if sum(self.electrons) < 2:
            return OneElectronKernels(self.orbitals, sum(self.electrons))
        return self._compiled if KERNEL.available else self._substitute

    @cached_property
    def _compiled(self) -> CompiledKernels:
        return CompiledKernels(self.orbitals, self.electrons)

    @cached_property
    def _substitute(self) -> "PyscfKernels":
        from flagcore_ci.pyscf_kernels import PyscfKernels  # with the kernel, the CI needs no PySCF

        return PyscfKernels(self.orbitals, self.electrons)

    def densities(self, vector: Array) -> tuple[Array, Array]:
        ket = self.basis.determinants(vector)
        return self.kernels.densities(ket, ket)

    def one_particle_density(self, bra: Array, ket: Array) -> Array:
        """⟨bra|E_tu|ket⟩."""
        bra, ket, density = (
            self.basis.determinants(bra),
            self.basis.determinants(ket),
            np.zeros((self.orbitals,) * 2),
        )
        for count in filter(None, self.electrons):
            for added, address, sign in zip(*creations(self.orbitals, count, 1), strict=True):
                density[added[:, None], added] += bra[address] @ ket[address].T * sign * sign[:, None]
            bra, ket = np.ascontiguousarray(bra.T), np.ascontiguousarray(ket.T)
        return density

    def transition_densities(self, bra: Array, ket: Array, rough: bool = False) -> tuple[Array, Array]:
        """⟨bra|E_tu|ket⟩ and ⟨bra|e_tuvw|ket⟩; if `rough`, in single precision where that is faster."""
        precision = np.float32 if rough and self.kernels.single_precision else np.float64
        return self.kernels.densities(*(self.basis.determinants(vector, precision) for vector in (bra, ket)))

    def density_change(self, vector: Array, change: Array, rough: bool = False) -> tuple[Array, Array]:
        """The first-order change of the one- and two-particle density matrices with the CI vector."""
        one, two = self.transition_densities(change, vector, rough)
        return one + one.T, two + two.transpose(1, 0, 3, 2)

    def rotated(self, vector: Array, rotation: Array) -> Array:
        """The same state in the orbitals C · `rotation`, by Givens rotations of neighbours, which need no
        signs.
        """
        coefficients, rest, steps = self.basis.determinants(vector), rotation.copy(), []
        for column in range(self.orbitals):
            for row in range(self.orbitals - 2, column - 1, -1):
                angle = np.arctan2(rest[row + 1, column], rest[row, column])
                steps.append((row, np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])))
                rest[row : row + 2] = steps[-1][1] @ rest[row : row + 2]
        for count in self.electrons:
            listed = strings(self.orbitals, count)
            for row, givens in steps:
                # The strings with only the lower of the two orbitals, and their partners with the upper.
                pairs = np.array([np.flatnonzero(listed >> row & 3 == bits) for bits in (1, 2)])
                coefficients[pairs] = np.tensordot(givens, coefficients[pairs], 1)
            coefficients[listed >> (self.orbitals - 1) == 1] *= np.sign(rest[-1, -1])
            coefficients = np.ascontiguousarray(coefficients.T)
        return self.basis.functions(coefficients)

    def overlaps(self, bras: Array, kets: Array, overlap: Array) -> Array:
        """⟨I|J⟩ for the rows of `bras` and `kets`, whose orbitals have `overlap`[t, u] = ⟨t|u′⟩."""
        # The kets are taken to the orbitals nearest to the bras', so that the same few strings matter in both.
        left, _, right = np.linalg.svd(overlap)
        kets, overlap = (
            np.array([self.rotated(ket, (left @ right).T) for ket in kets]),
            overlap @ (left @ right).T,
        )
        states = np.array([self.basis.determinants(vector) for vector in (*bras, *kets)])
        kept, minors = [], []
        for count, others in zip(self.electrons, ((0, 2), (0, 1)), strict=True):
            kept.append(np.argsort(-(states**2).sum(axis=others))[:_OVERLAP_STRINGS])
            rows = occupied(strings(self.orbitals, count)[kept[-1]], self.orbitals)
            minors.append(np.array([np.linalg.det(overlap[row][:, rows].swapaxes(0, 1)) for row in rows]))
        states = states[:, kept[0]][:, :, kept[1]]
        return np.tensordot(
            states[: len(bras)], minors[0] @ states[len(bras) :] @ minors[1].T, ((1, 2), (1, 2))
        )


@lru_cache(maxsize=6)
def ci_space(orbitals: int, electrons: tuple[int, int]) -> CiSpace:
    return CiSpace(orbitals, electrons)


class CiOperator:
    """The CI Hamiltonian as a linear map. `allowed` masks the `size` CSFs of the requested irrep."""

    def __init__(self, hamiltonian: ActiveHamiltonian) -> None:
        self.space = ci_space(len(hamiltonian.one_body), hamiltonian.electrons)
        self._integrals = np.ascontiguousarray(hamiltonian.one_body), np.ascontiguousarray(hamiltonian.two_body)
        self._orbital_irreps = orbital_irreps = hamiltonian.orbital_irreps
        self.irreps = self.space.basis.irreps(orbital_irreps) if orbital_irreps else None
        self.allowed = np.full(self.space.basis.size, True)
        if hamiltonian.irrep is not None:
            self.allowed &= self.irreps == hamiltonian.irrep
        self.size, self._roots = int(self.allowed.sum()), len(hamiltonian.weights)

    def __call__(self, vector: Array) -> Array:
        return self._product(self._double, vector, np.float64)

    def approximate(self, vector: Array) -> Array:
        """The sigma vector in single precision (about six digits) where that is faster, and else exactly."""
        if not self.space.kernels.single_precision:
            return self(vector)
        return self._product(self._single, vector, np.float32)

    def denominators(self, energy: float) -> Array:
        """The diagonal of H − E in Eh, kept positive, by which a preconditioner divides."""
        return np.maximum(self.diagonal - energy, _PRECONDITIONER_FLOOR)

    def preconditioner(self, energy: float) -> LinearMap:
        """A positive estimate of (H − E)⁻¹, from the whole of H in the P-space and its diagonal elsewhere."""
        functions, energies, states = self.p_space
        gaps, inner_gaps = self.denominators(energy), np.maximum(energies - energy, _PRECONDITIONER_FLOOR)

        def precondition(residual: Array) -> Array:
            result = residual / gaps
            result[functions] = states @ (residual[functions] @ states / inner_gaps)
            # As a residual shrinks, its round-off in other irreps would grow into a part that needs products.
            if sector := self._sector(result, _STRAY_CORRECTION):
                result *= self.irreps == sector.irrep
            return result

        return precondition

    @cached_property
    def round_off(self) -> float:
        """A generous estimate of the error of `approximate` on a unit vector, in Eh."""
        if not self.space.kernels.single_precision:
            return 0.0
        (_, one_body, two_body), count = self._centred, sum(self.space.electrons)
        return _ROUND_OFF * count * float(np.linalg.norm(one_body, 2) + count / 2 * np.abs(two_body).max())

    @cached_property
    def diagonal(self) -> Array:
        return self.space.basis.diagonal(*self._integrals)

    @cached_property
    def p_space(self) -> tuple[Indices, Array, Array]:
        """The P-space: indices of the lowest configurations' CSFs, and the eigenpairs of H among them."""
        basis, limit = self.space.basis, p_space_limit(self._roots)
        configurations = basis.lowest(self.diagonal, limit, self.allowed)
        functions, matrix = basis.submatrix(
            configurations, partial(self.space.kernels.matrix, *self._integrals)
        )
        return functions, *np.linalg.eigh(matrix)

    def _product(self, kernel: Product, vector: Array, precision: type) -> Array:
        basis = self.space.basis
        image = basis.functions(
            kernel(basis.determinants(vector, precision), self._sector(vector, _STRAY[precision]))
        )
        image += self._centred[0] * vector
        return image if self.size == len(image) else np.where(self.allowed, image, 0.0)

    def _sector(self, vector: Array, stray: float) -> Sector | None:
        """The irrep that holds all of `vector` but the share `stray`, if there is one and it saves time."""
        if self.irreps is None or not self.space.kernels.single_precision:
            return None
        irrep = int(self.irreps[np.abs(vector).argmax()])
        if np.linalg.norm(vector * (self.irreps != irrep)) > stray * np.linalg.norm(vector):
            return None
        return Sector(self._orbital_irreps, irrep)

    @cached_property
    def _centred(self) -> tuple[float, Array, Array]:
        """A constant, and the integrals of H less that constant, which are smaller and so lose fewer digits."""
        (one_body, two_body), count = self._integrals, sum(self.space.electrons)
        level, repulsion, unit = (
            np.diag(one_body).mean(),
            np.einsum("ppqq->pq", two_body).mean(),
            np.eye(len(one_body)),
        )
        constant = float(count * level + comb(count, 2) * repulsion)
        return constant, one_body - level * unit, two_body - repulsion * np.multiply.outer(unit, unit)

    @cached_property
    def _single(self) -> Product:
        return self.space.kernels.operator(*self._centred[1:], np.float32)

    @cached_property
    def _double(self) -> Product:
        return self.space.kernels.operator(*self._centred[1:], np.float64)
