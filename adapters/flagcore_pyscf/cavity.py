"""The charges on the surface of a solvent's cavity, and the forces among them, in little memory.

The grid and the equations are PySCF's (Lange and Herbert, J. Chem. Phys. 133, 244111, 2010): K q = R v, with
K = S − c D A S and R = c D A − f. PySCF would hold a dozen matrices over the points, and this one half or two.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import lib
from pyscf.data import radii
from pyscf.dft import gen_grid
from pyscf.solvent import pcm
from scipy.linalg import lapack, lu_factor, lu_solve
from scipy.spatial.distance import cdist
from scipy.special import erf

from flagcore import Array

_OFFSETS = {"CPCM": 0.0, "COSMO": 0.5, "IEFPCM": 1.0, "SS(V)PE": 1.0}
"""x in f = (ε − 1)/(ε + x)."""
_ROWS, _WORK_ARRAYS = 16, 12
_COLUMNS = 128


class Cavity:
    """That of a PySCF `PCM` object, whose own matrices are never built."""

    def __init__(self, model: Any) -> None:
        self._method, self._discretisation = (
            model.method.upper().replace("-", ""),
            model.surface_discretization_method,
        )
        table = model.radii_table
        if table is None:
            table = model.vdw_scale * pcm.modified_Bondi + model.r_probe / radii.BOHR
        self.surface = pcm.gen_surface(
            model.mol, gen_grid.LEBEDEV_ORDER[model.lebedev_order], table, self._discretisation
        )
        self.points: Array = self.surface["grid_coords"]
        self.exponents: Array = self.surface["charge_exp"]
        self._f = (1 - 1 / model.eps) / (1 + _OFFSETS[self._method] / model.eps)
        self._c = self._f / (2 * np.pi) if _OFFSETS[self._method] == 1 else 0.0

    @property
    def memory(self) -> int:
        """Bytes for the matrices, for blocks of work, and for the derivatives of the switching function."""
        size = len(self.points)
        held = 2 * size + 3 * _COLUMNS if self._c else size // 2
        return 8 * size * (held + _ROWS * _WORK_ARRAYS + 6 * len(self.surface["atom_coords"]))

    def charges(self, potentials: Array) -> Array:
        """For each row of potentials at the points. The response is made symmetric, as the energy is."""
        if not self._c:
            return np.asarray(-self._f * self._solve(potentials.T, False).T)
        adjoint = self._solve(potentials.T, True)
        transposed = self._c * (self._weighted_layer.T @ adjoint) - self._f * adjoint
        return np.asarray((self._direct(potentials.T) + transposed).T / 2)

    def gradient(self, potential: Array) -> Array:
        """That of the energy ½ v K⁻¹ R v by the atoms, for a fixed potential v at the points."""
        assert self._method != "SS(V)PE", "only a PySCF object has it, and then makes its own gradient"
        from pyscf.solvent.grad.pcm import get_dF_dA

        adjoint, charges, areas = (
            self._solve(potential[:, None], True)[:, 0],
            self._direct(potential[:, None])[:, 0],
            self.surface["area"],
        )
        switches, area_changes = get_dF_dA(self.surface, self._discretisation)
        total, left, source = np.zeros(switches.shape[1:]), adjoint, np.zeros_like(potential)
        if self._c:
            left = adjoint - self._c * adjoint @ self._weighted_layer
            source = self._c * (
                potential + np.concatenate([self._coulomb(part) @ charges for part in self._parts()])
            )
        diagonal = self._self_energies / self.surface["switch_fun"]
        total += np.tensordot(left * charges * diagonal, switches, 1)
        forces, through_layer = np.zeros_like(self.points), np.zeros_like(potential)
        for part in self._parts():
            _, first, *second = self._radial(part, 3 if self._c else 2)
            along = -first * np.outer(left[part], charges)
            if self._c:
                heights, weights = self._heights(part), np.outer(adjoint[part], areas * source)
                along -= second[0] * heights * weights
                through_layer -= adjoint[part] @ (first * heights)
                through_layer[part] += adjoint[part] * self._layer_diagonal[part]
                weights *= first
                forces[part] -= weights @ self.surface["norm_vec"]
                forces += weights.sum(axis=0)[:, None] * self.surface["norm_vec"]
            forces[part] += along.sum(axis=1)[:, None] * self.points[part] - along @ self.points
            forces += along.sum(axis=0)[:, None] * self.points - along.T @ self.points[part]
        total += np.tensordot(through_layer * source, area_changes, 1)
        return np.asarray(total + self.by_atom(forces)) / 2

    def by_atom(self, values: Array) -> Array:
        """Sums over the points of each atom's sphere, which move with it."""
        return np.array([values[start:stop].sum(axis=0) for start, stop in self.surface["gslice_by_atom"]])

    def _direct(self, potentials: Array) -> Array:
        """K⁻¹ R v, for columns v."""
        layer = self._c * (self._weighted_layer @ potentials) if self._c else 0.0
        return self._solve(layer - self._f * potentials, False)

    @cached_property
    def _solve(self) -> Callable[[Array, bool], Array]:
        """From columns to their products with the inverse of K, or of its transpose."""
        return self._general_solver() if self._c else self._symmetric_solver()

    def _symmetric_solver(self) -> Callable[[Array, bool], Array]:
        """By Cholesky, in LAPACK's rectangular full packed format of the lower triangle."""
        size = len(self.points)
        width, even = (size + 1) // 2, 1 - size % 2
        packed = np.empty((width, size + even))
        for part in self._parts():
            for index, row in enumerate(self._coulomb(part), part.start):
                if index < width:
                    packed[index, index + even :] = row[index:]
                else:
                    packed[index - width + 1 - even, : index - width + 1] = row[width : index + 1]
        factor, failed = lapack.dpftrf(size, packed.ravel(), uplo="L", overwrite_a=True)
        if failed:
            return self._general_solver()
        return lambda columns, _: lapack.dpftrs(size, factor, columns, uplo="L")[0]

    def _general_solver(self) -> Callable[[Array, bool], Array]:
        size = len(self.points)
        transposed = np.zeros((size, size))
        for start, stop in lib.prange(0, size, _COLUMNS):
            rows = np.vstack([self._coulomb(part) for part in self._parts(start, stop)])
            transposed[start:stop] += rows
            if self._method == "SS(V)PE":
                rows = rows @ self._weighted_layer.T * (self._c / 2)
                transposed[start:stop] -= rows
                transposed[:, start:stop] -= rows.T
            elif self._c:
                transposed[start:stop] -= (self._c * rows) @ self._weighted_layer.T
        factors = lu_factor(transposed.T, overwrite_a=True, check_finite=False)
        return lambda columns, adjoint: lu_solve(factors, columns, 1 if adjoint else 0, check_finite=False)

    @cached_property
    def _weighted_layer(self) -> Array:
        """D A, the double-layer operator with the areas of the points."""
        layer = np.empty((len(self.points),) * 2)
        for part in self._parts():
            layer[part] = -self._radial(part, 2)[1] * self._heights(part)
        np.fill_diagonal(layer, self._layer_diagonal)
        layer *= self.surface["area"]
        return layer

    @cached_property
    def _self_energies(self) -> Array:
        return np.asarray(self.exponents * np.sqrt(2 / np.pi) / self.surface["switch_fun"])

    @cached_property
    def _layer_diagonal(self) -> Array:
        return np.asarray(-self.exponents * np.sqrt(2 / np.pi) / (2 * self.surface["R_vdw"]))

    def _coulomb(self, part: slice) -> Array:
        """Rows of S."""
        rows = self._radial(part, 1)[0]
        np.fill_diagonal(rows[:, part], self._self_energies[part])
        return rows

    def _radial(self, part: slice, count: int) -> list[Array]:
        """g = erf(ξr)/r between these points and all others, then g₁ = g′/r and g₂ = g₁′/r, up to `count`."""
        distances = cdist(self.points[part], self.points)
        np.fill_diagonal(distances[:, part], np.inf)
        widths = 1 / np.sqrt(self.exponents[part, None] ** -2 + self.exponents**-2)
        values = [erf(widths * distances) / distances]
        if count > 1:
            gaussian = 2 / np.sqrt(np.pi) * widths * np.exp(-((widths * distances) ** 2))
            values.append((gaussian - values[0]) / distances**2)
            if count > 2:
                values.append((-2 * widths**2 * gaussian - 3 * values[1]) / distances**2)
        return values

    def _heights(self, part: slice) -> Array:
        """Of these points above the tangent plane of each point."""
        normals = self.surface["norm_vec"]
        return np.asarray(self.points[part] @ normals.T - (self.points * normals).sum(axis=1))

    def _parts(self, start: int = 0, stop: int | None = None) -> Iterator[slice]:
        return (slice(*ends) for ends in lib.prange(start, stop or len(self.points), _ROWS))
