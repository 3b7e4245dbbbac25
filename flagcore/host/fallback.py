"""Abilities that a host with a Gaussian basis lacks, supplied by the default adapter."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.host.gaussians import cross_overlap
from flagcore.job.basis import GaussianBasis
from flagcore.job.job import Job
from flagcore.protocols.host import GaussianHost
from flagcore.protocols.integrals import Densities, Functional, Integrals
from flagcore.protocols.probing import supports


class FallbackHost:
    """An `AtomicHost` and a `DerivativeHost` in another host's basis, from a `GaussianAdapter`."""

    def __init__(self, job: Job, basis: GaussianBasis, adapter: Any) -> None:
        # Only a name brings the core potential along.
        shells = job.basis if any(basis.core_electrons) else basis.shells
        self._host = adapter.open(job.in_basis(shells, cartesian=basis.cartesian))
        self._adapter, self._basis, self._own_basis = adapter, basis, self._host.gaussian_basis()
        if self._own_basis.core_electrons != basis.core_electrons:
            raise InputError("the default adapter has another core potential for this basis")

    @cached_property
    def _inwards(self) -> Array:
        return self._translation(self._own_basis, self._basis)

    @cached_property
    def _outwards(self) -> Array:
        return self._translation(self._basis, self._own_basis)

    def atomic_density(self) -> Array:
        return np.asarray(self._inwards @ self._host.atomic_density())

    def huckel_orbitals(self) -> Array:
        return np.asarray(self._inwards @ self._host.huckel_orbitals())

    def atomic_orbitals(self, labels: Sequence[str]) -> Array:
        return np.asarray(self._inwards @ self._host.atomic_orbitals(labels))

    def has_hamiltonian_of(self, integrals: Integrals) -> bool:
        """The fallback's gradient is only that of the host's energy if this holds."""
        own = self._host.integrals(0)
        core = self._outwards.T @ own.core_hamiltonian @ self._outwards
        alike = np.allclose(core, integrals.core_hamiltonian, rtol=1e-7, atol=1e-7)
        return bool(alike and abs(own.nuclear_repulsion - integrals.nuclear_repulsion) < 1e-7)

    def nuclear_derivatives(self, densities: Sequence[Densities]) -> Array:
        into = self._outwards
        moved = [replace(d, orbitals=into @ d.orbitals, overlap=into @ d.overlap @ into.T) for d in densities]
        return np.asarray(self._host.nuclear_derivatives(moved))

    def functional_gradient(self, functional: Functional, alpha: Array, beta: Array) -> Array:
        return np.asarray(
            self._host.functional_gradient(functional, self._outwards @ alpha, self._outwards @ beta)
        )

    def _translation(self, source: GaussianBasis, target: GaussianBasis) -> Array:
        own, cross = (cross_overlap(self._adapter, target, basis) for basis in (target, source))
        return np.linalg.lstsq(own, cross, rcond=1e-12)[0].astype(float)


def fallback_host(job: Job, host: object, gaussians: object) -> FallbackHost | None:
    if not supports(host, GaussianHost):
        return None
    basis = host.gaussian_basis()
    try:
        return FallbackHost(job, basis, gaussians)
    except InputError:
        if any(basis.core_electrons):
            return None
        raise  # the basis has no core functions, and nothing replaces them
