"""Every mix that is not refused reaches the energy that PySCF finds."""

from functools import cache
from itertools import product

import pytest
from pyscf import mcscf, scf

import flagcore
from flagcore.setup.hosts import set_up
from support import job, pyscf_molecule

SOLVERS = [
    "auto",
    "rsd",
    *({"name": "rcg", "beta": beta} for beta in ("polak-ribiere", "fletcher-reeves", "hestenes-stiefel")),
    *({"name": "lbfgs", "strategy": strategy} for strategy in ("dynamic", "fixed")),
    "trust-region",
]
PRECONDITIONERS = [
    "identity",
    "sylvester",
    {"name": "sylvester", "form": "shifted"},
    "diagonal",
    {"name": "diagonal", "positive": False},
]
GEOMETRIES = list(product(["exp", "cayley", "qr"], ["parallel", "projection", "none"]))


@cache
def small_case(method):
    """Hydrogens have no core, which keeps steepest descent without a preconditioner affordable."""
    if method == "rohf":
        task = job("H 0 0 0; H 0 0.3 1.7; H 2.6 0.1 0.4", "rohf", "6-31g", guess="core")
        reference = scf.ROHF(pyscf_molecule(task)).run(conv_tol=1e-11)
    else:
        task = job(
            "H 0 0 0; H 0 0.3 3.0; H 3.9 0.1 0.4; H 4.2 0.9 1.6",
            "casscf",
            "6-31g",
            active_space=[2, 2],
            guess="rhf",
        )
        reference = mcscf.CASSCF(scf.RHF(pyscf_molecule(task)).run(), 2, 2).fix_spin_(ss=0).run(conv_tol=1e-11)
    setup = set_up(task)
    return setup.plan.reported.model, setup.start(), reference.e_tot


def label(choice):
    return choice if isinstance(choice, str) else "-".join(map(str, choice.values()))


@pytest.mark.parametrize(
    "preconditioner", [pytest.param("identity", marks=pytest.mark.slow), *PRECONDITIONERS[1:]], ids=label
)
@pytest.mark.parametrize("solver", SOLVERS, ids=label)
@pytest.mark.parametrize("method", ["rohf", pytest.param("casscf", marks=pytest.mark.slow)])
def test_mix(method, solver, preconditioner):
    model, start, energy = small_case(method)
    for (retraction, transport), search in product(GEOMETRIES, ["armijo", "wolfe", "hager-zhang"]):
        mix = {"retraction": retraction, "transport": transport, "line_search": search}
        mix |= {"solver": solver, "preconditioner": preconditioner, "goal": "stationary"}
        if transport == "parallel" and retraction != "exp":
            with pytest.raises(flagcore.InputError, match="needs a"):
                flagcore.minimise(model, start, **mix)
        elif solver == "trust-region" and preconditioner == PRECONDITIONERS[-1]:
            with pytest.raises(flagcore.InputError, match="positive definite"):
                flagcore.minimise(model, start, **mix)
        else:
            result = flagcore.minimise(model, start, **mix)
            assert result.converged, mix
            assert result.energy == pytest.approx(energy, abs=1e-8), mix
