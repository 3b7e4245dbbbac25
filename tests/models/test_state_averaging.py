import pytest
from pyscf import mcscf, scf

import flagcore
from flagcore.setup.hosts import set_up
from flagcore.testing import check_model
from support import AMIDOGEN, REFERENCES, WATER, case, job, pyscf_molecule


@pytest.mark.parametrize(
    "task",
    [
        job("Li 0 0 0; F 0 0 9", "casscf", "6-31g", active_space=[2, 2], states=2),
        job(
            AMIDOGEN,
            "casscf",
            "6-31g*",
            active_space=[7, 6],
            states=[0.5, 0.3, 0.2],
            integrals={"name": "accelerated", "min_functions": 0},
        ),
        job(WATER, "casscf", "6-31g", active_space=[8, 7], states=2),
    ],
    ids=["LiF", "NH2", "H2O"],
)
def test_averages_and_roots_are_pyscfs(task):
    result, mol = flagcore.run(task), pyscf_molecule(task)
    spin = mol.spin / 2 * (mol.spin / 2 + 1)
    cas = mcscf.CASSCF(scf.ROHF(mol), *task.options.active_space[::-1]).fix_spin_(shift=1.0, ss=spin)
    cas.state_average_(task.options.weights).run(result.orbitals.coefficients, conv_tol=1e-11)
    assert (result.stable, result.energy) == (True, pytest.approx(cas.e_tot, abs=1e-8))
    assert result.orbitals.properties["state_energies"] == pytest.approx(cas.e_states, abs=2e-5)
    assert result.orbitals.properties["spin_square"] == pytest.approx(spin, abs=1e-8)


@pytest.mark.parametrize("space", [[4, 4], [6, 7]], ids=["small CI", "iterative CI"])
@pytest.mark.parametrize("states", [3, [3, 1, 2]])
def test_gradient_and_hessian(states, space):
    setup = set_up(job(WATER, "casscf", "6-31g", active_space=space, states=states))
    check_model(setup.plan.reported.model, setup.start("rhf")).require()


def test_the_reported_cobalt_ion():
    result = flagcore.run(case("reported/co2plus-sa10"))
    energies = result.orbitals.properties["state_energies"]
    assert (result.stable, result.energy) == (
        True,
        pytest.approx(REFERENCES["reported/co2plus-sa10"]["energy"], abs=1e-7),
    )
    assert energies == pytest.approx([energies[0]] * 7 + [energies[-1]] * 3, abs=1e-5)  # ⁴F and ⁴P


@pytest.mark.parametrize(
    "method, keywords, cause",
    [
        ("rhf", {"states": 2}, "only the method 'casscf'"),
        ("casscf", {"states": 4, "active_space": [2, 2]}, "has 3 of that spin"),
        ("casscf", {"states": [0, 0], "active_space": [2, 2]}, "must be positive"),
        ("casscf", {"states": [1, -1], "active_space": [2, 2]}, "states"),
    ],
)
def test_refusals(method, keywords, cause):
    with pytest.raises(flagcore.InputError, match=cause):
        flagcore.run(job(WATER, method, "sto-3g", **keywords))
