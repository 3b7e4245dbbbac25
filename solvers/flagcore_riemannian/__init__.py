"""Riemannian solvers and line searches for flagcore. They are reached by name, through the registry."""

from flagcore import Factories, hookimpl
from flagcore_riemannian.auto import Auto
from flagcore_riemannian.descent import ConjugateGradient, SteepestDescent
from flagcore_riemannian.hager_zhang import HagerZhang
from flagcore_riemannian.lbfgs import Lbfgs
from flagcore_riemannian.line_searches import Armijo, Wolfe
from flagcore_riemannian.trust_region import TrustRegion

__all__: list[str] = []


@hookimpl
def flagcore_solvers() -> Factories:
    return {
        "auto": Auto,
        "rsd": SteepestDescent,
        "rcg": ConjugateGradient,
        "lbfgs": Lbfgs,
        "trust-region": TrustRegion,
    }


@hookimpl
def flagcore_line_searches() -> Factories:
    return {"armijo": Armijo, "wolfe": Wolfe, "hager-zhang": HagerZhang}
