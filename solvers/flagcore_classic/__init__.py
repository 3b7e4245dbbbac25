"""The solvers that the paper compares against. They are reached by name, through the registry."""

from flagcore import Factories, hookimpl
from flagcore_classic.neo import Neo
from flagcore_classic.scf import ScfDiis
from flagcore_classic.super_ci import SuperCi

__all__: list[str] = []


@hookimpl
def flagcore_solvers() -> Factories:
    return {"scf-diis": ScfDiis, "super-ci": SuperCi, "neo": Neo}
