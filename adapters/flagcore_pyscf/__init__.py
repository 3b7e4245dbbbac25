"""PySCF as a host code of flagcore. PySCF itself is imported only when a job needs it."""

from typing import Any, TypeVar

from flagcore import (
    ActiveSpaceSolver,
    Array,
    CorrectionContext,
    DeterminantSolver,
    Factories,
    GaussianBasis,
    GaussianHost,
    Host,
    InputError,
    Job,
    Wavefunction,
    hookimpl,
    plugin,
    supports,
)
from flagcore_pyscf.checkpoint import CheckpointReader
from flagcore_pyscf.loading import load_pyscf

__all__ = ["wrap"]

Method = TypeVar("Method")


def wrap(method: Method, **keywords: Any) -> Method:
    """Make flagcore the optimiser of a PySCF RHF, ROHF, RKS, ROKS or CASSCF object, and return that object.

    `keywords` are those of a job. After a run, `flagcore_result` holds the `Result`.
    """
    from flagcore_pyscf.dropin import install

    install(method, keywords)
    return method


class PyscfAdapter:
    """Basis sets, core potentials and integrals from PySCF."""

    hamiltonian_options = ("relativity", "point_charges", "solvent")

    def __init__(self) -> None:
        load_pyscf()

    @staticmethod
    def installation_notes() -> list[str]:
        from flagcore_pyscf.native import KERNEL

        return KERNEL.notes()

    def open(self, job: Job) -> Host:
        from flagcore_pyscf.host import PyscfHost
        from flagcore_pyscf.molecule import build_molecule

        return PyscfHost(build_molecule(job), options=job.options)

    def overlap(self, first: GaussianBasis, second: GaussianBasis) -> Array:
        from flagcore_pyscf.gaussians import overlap

        return overlap(first, second)

    def values(self, basis: GaussianBasis, points: Array) -> Array:
        from flagcore_pyscf.gaussians import values

        return values(basis, points)

    def positions(self, basis: GaussianBasis) -> Array:
        from flagcore_pyscf.gaussians import positions

        return positions(basis)

    def basis_operator(self, basis: GaussianBasis, name: str) -> Array | None:
        from flagcore_pyscf.gaussians import operator

        return operator(basis, name)


class Nevpt2:
    """Strongly contracted NEVPT2 for each root, with all electrons correlated."""

    def check(self, context: CorrectionContext) -> None:
        if not supports(context.host, GaussianHost):
            raise InputError("'nevpt2' needs an adapter with a Gaussian basis (GaussianHost)")
        if not supports(context.solver, DeterminantSolver):
            raise InputError(
                "'nevpt2' needs an active_space_solver that gives determinants (DeterminantSolver)"
            )
        load_pyscf()
        from flagcore_pyscf.nevpt2 import check_memory

        check_memory(context)

    def energies(self, context: CorrectionContext, wavefunction: Wavefunction) -> list[float]:
        load_pyscf()
        from flagcore_pyscf.nevpt2 import corrections

        return corrections(context, wavefunction)


def _full_ci() -> ActiveSpaceSolver:
    """Another name for `fci`."""
    solver: ActiveSpaceSolver = plugin("active_space_solver", "fci")
    return solver


vars(_full_ci)["alias_of"] = "fci"


def _from_fcisolver(foreign: object) -> ActiveSpaceSolver | None:
    if not (hasattr(foreign, "kernel") and hasattr(foreign, "make_rdm12")):
        return None
    from flagcore_pyscf.fcisolver import SpinCheckedFcisolver

    return SpinCheckedFcisolver(foreign)


@hookimpl
def flagcore_converters() -> Factories:
    return {"active_space_solver": _from_fcisolver}


@hookimpl
def flagcore_adapters() -> Factories:
    return {"pyscf": PyscfAdapter}


@hookimpl
def flagcore_active_space_solvers() -> Factories:
    return {"pyscf": _full_ci}


@hookimpl
def flagcore_corrections() -> Factories:
    return {"nevpt2": Nevpt2}


@hookimpl
def flagcore_readers() -> Factories:
    return {"pyscf": CheckpointReader}
