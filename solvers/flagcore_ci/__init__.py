"""flagcore's own full CI, in configuration state functions (CSFs). It is the default with every host."""

from importlib import import_module

from flagcore import ActiveSpaceSolver, Factories, hookimpl


def full_ci() -> ActiveSpaceSolver:
    """flagcore's own full CI, in configuration state functions."""
    from flagcore_ci.native import KERNEL
    from flagcore_ci.solver import SpinAdaptedCi

    if not KERNEL.available:  # a run limits the threads of only those libraries that are loaded before it
        import_module("flagcore_ci.pyscf_kernels")
    return SpinAdaptedCi()


def _installation_notes() -> list[str]:
    from flagcore_ci.native import KERNEL

    return KERNEL.notes()


vars(full_ci)["installation_notes"] = _installation_notes


@hookimpl
def flagcore_active_space_solvers() -> Factories:
    return {"fci": full_ci}
