"""PySCF as a host code of flagcore. PySCF itself is imported only when a job needs it."""

from flagcore import ActiveSpaceSolver, Array, Factories, GaussianBasis, Host, Job, hookimpl
from flagcore_pyscf.loading import load_pyscf

__all__: list[str] = []


class PyscfAdapter:
    """Basis sets, core potentials and integrals from PySCF."""

    def open(self, job: Job) -> Host:
        load_pyscf()
        from flagcore_pyscf.host import PyscfHost
        from flagcore_pyscf.molecule import build_molecule

        return PyscfHost(build_molecule(job))

    def overlap(self, first: GaussianBasis, second: GaussianBasis) -> Array:
        from flagcore_pyscf.gaussians import overlap

        return overlap(first, second)

    def values(self, basis: GaussianBasis, points: Array) -> Array:
        from flagcore_pyscf.gaussians import values

        return values(basis, points)


def spin_adapted_ci() -> ActiveSpaceSolver:
    """Full CI in configuration state functions, on PySCF's determinant kernels."""
    from flagcore_pyscf.ci import SpinAdaptedCi

    return SpinAdaptedCi()


@hookimpl
def flagcore_adapters() -> Factories:
    return {"pyscf": PyscfAdapter}


@hookimpl
def flagcore_active_space_solvers() -> Factories:
    return {"pyscf": spin_adapted_ci}
