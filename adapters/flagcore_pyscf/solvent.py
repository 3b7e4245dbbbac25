"""PySCF's polarisable continuum models, as a `Continuum`."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import df, gto, lib
from pyscf.data import elements, radii
from pyscf.solvent import pcm

from flagcore import Array, InputError, Options
from flagcore_pyscf.cavity import Cavity

_METHODS = {"cpcm": "C-PCM", "iefpcm": "IEF-PCM", "cosmo": "COSMO"}
_SMALLEST_BATCH, _LARGEST_BATCH = 2**20, 2**24
_PLACEHOLDER = radii.VDW[0] * radii.BOHR
"""In ångström: what PySCF has for a ghost, and for every element without a radius."""


def solvent_model(mol: Any, options: Options) -> tuple[Any, list[str]]:
    """PySCF's model for the job's solvent, and notes on its radii."""
    assert options.solvent
    if not mol.atom_charges().all():
        raise InputError("a solvent's cavity is not defined for ghost atoms")
    model, given = pcm.PCM(mol), options.solvent.radii
    model.method, model.eps = _METHODS[options.solvent.name], options.solvent.epsilon
    known = dict(zip(elements.ELEMENTS, pcm.modified_Bondi * radii.BOHR, strict=False)) | dict(given)
    model.radii_table = [
        model.vdw_scale * known.get(each, _PLACEHOLDER) / radii.BOHR for each in elements.ELEMENTS
    ]
    used = {symbol: known.get(symbol, _PLACEHOLDER) for symbol in mol.elements}
    listed = ", ".join(f"{s} {radius:.4g}" + " (given)" * (s in given) for s, radius in used.items())
    notes = [f"the solvent's cavity has {model.vdw_scale} times these van der Waals radii, in Å: {listed}"]
    if unknown := [s for s, radius in used.items() if s not in given and abs(radius - _PLACEHOLDER) < 1e-9]:
        notes.append(
            f"no radius is tabulated for {', '.join(unknown)}, and 2 Å is a placeholder that can spoil the "
            f"solvation energy of an exposed atom; set one, as in solvent.radii = {{{unknown[0]} = 1.4}}"
        )
    return model, notes


class Pcm:
    """PySCF would solve for the surface charges and compute their integrals anew for every density."""

    def __init__(self, model: Any, memory: int) -> None:
        self._mol, self._cavity = model.mol, Cavity(model.reset())
        self._spare = memory - self._cavity.memory
        self._batch = min(max(self._spare // 8, _SMALLEST_BATCH), _LARGEST_BATCH)

    @property
    def least_memory(self) -> int:
        return self._cavity.memory

    @cached_property
    def constant(self) -> float:
        return float(self._nuclear_charges @ self._nuclear_potential) / 2

    @cached_property
    def potential(self) -> Array:
        return self._potentials(-self._nuclear_charges[None]).squeeze(0)

    def response(self, densities: Array) -> Array:
        return self._potentials(self._cavity.charges(self._on_surface(densities)))

    def gradient(self, density: Array) -> Array:
        """The derivative of the free energy by the atoms, for this fixed density."""
        mol, cavity = self._mol, self._cavity
        potential = self._nuclear_potential - self._on_surface(density[None])[0]
        charges = cavity.charges(potential[None])[0]
        on_atoms, on_points = np.zeros((mol.natm, 3)), np.zeros_like(cavity.points)
        functions = np.zeros((mol.nao, 3))
        # Each integral is unchanged if all its centres move together.
        for part, points in self._batches(24 * mol.nao**2):
            values = df.incore.aux_e2(mol, points, "int3c2e_ip1")
            electronic = 2 * np.einsum("xpqs,pq->psx", values, density) * charges[part, None]
            nuclear = -gto.intor_cross("int2c2e_ip1", self._nuclei, points).transpose(1, 2, 0)
            nuclear *= np.outer(mol.atom_charges(), charges[part])[..., None]
            functions += electronic.sum(axis=1)
            on_atoms += nuclear.sum(axis=1)
            on_points[part] = -electronic.sum(axis=0) - nuclear.sum(axis=0)
        on_atoms += [functions[start:stop].sum(axis=0) for start, stop in mol.aoslice_by_atom()[:, 2:]]
        return on_atoms + cavity.by_atom(on_points) + cavity.gradient(potential)

    @cached_property
    def _nuclei(self) -> Any:
        nuclei = gto.fakemol_for_charges(self._mol.atom_coords())
        nuclei.cart = self._mol.cart
        return nuclei

    @cached_property
    def _nuclear_potential(self) -> Array:
        return np.asarray(
            self._mol.atom_charges() @ gto.intor_cross("int2c2e", self._nuclei, self._charges(slice(None)))
        )

    @cached_property
    def _nuclear_charges(self) -> Array:
        return self._cavity.charges(self._nuclear_potential[None]).squeeze(0)

    def _on_surface(self, densities: Array) -> Array:
        packed = lib.pack_tril(densities * (2 - np.eye(densities.shape[1])))
        return np.hstack([packed @ values for _, values in self._stored or self._integrals()])

    def _potentials(self, charges: Array) -> Array:
        packed = sum(charges[:, part] @ values.T for part, values in self._stored or self._integrals())
        return np.asarray(lib.unpack_tril(packed))

    @cached_property
    def _stored(self) -> list[tuple[slice, Array]] | None:
        size = 4 * len(self._cavity.points) * self._mol.nao * (self._mol.nao + 1)
        return list(self._integrals()) if size + 2 * self._batch < self._spare else None

    def _integrals(self) -> Iterator[tuple[slice, Array]]:
        """(μν|s) for μ ≥ ν, by batches of surface charges s."""
        for part, points in self._batches(4 * self._mol.nao**2):
            yield part, df.incore.aux_e2(self._mol, points, aosym="s2ij")

    def _batches(self, bytes_each: int) -> Iterator[tuple[slice, Any]]:
        for ends in lib.prange(0, len(self._cavity.points), max(8, self._batch // bytes_each)):
            yield slice(*ends), self._charges(slice(*ends))

    def _charges(self, part: slice) -> Any:
        charges = gto.fakemol_for_charges(self._cavity.points[part], expnt=self._cavity.exponents[part] ** 2)
        charges.cart = self._mol.cart
        return charges
