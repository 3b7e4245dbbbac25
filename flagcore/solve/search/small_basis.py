"""Searching in a smaller basis than the job's."""

from dataclasses import replace

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.host.gaussians import projected
from flagcore.protocols.model import Orbitals
from flagcore.setup.hosts import set_up_integrals
from flagcore.setup.prepared import IntegralSetup

_SMALL_BASIS = "def2-svp"
_LARGE = 150
_WORTHWHILE = 0.7


def smaller_basis(setup: IntegralSetup) -> IntegralSetup | None:
    """The job in the basis that `search.basis` asks for, or None to stay in its own."""
    job, size = setup.job, setup.plan.reported.partition.size
    name = job.options.search.basis
    if name != "auto":
        return None if name == "none" else _in_basis(setup, name)
    if size < _LARGE or job.options.ecp:
        return None
    try:
        small = _in_basis(setup, _SMALL_BASIS)
    except InputError:
        return None
    return small if small.plan.reported.partition.size < _WORTHWHILE * size else None


def project_up(orbitals: Orbitals, small: IntegralSetup, setup: IntegralSetup) -> Array:
    assert small.basis and setup.basis
    occupied = orbitals.coefficients[:, : setup.context.partition.occupied]
    return setup.symmetrise(
        projected(setup.gaussians, occupied, small.basis, setup.basis, setup.context.basis, setup.overlap)
    )


def _in_basis(setup: IntegralSetup, name: str) -> IntegralSetup:
    job = replace(setup.job.in_basis(name, active_orbitals=None, couplings=()), driver="energy")
    small = set_up_integrals(job, "a search")
    if not (setup.basis and small.basis and small.basis.core_electrons == setup.basis.core_electrons):
        raise InputError(f"search.basis '{name}' must be a Gaussian basis for the same electrons as the job's")
    return small
