import json

import numpy as np
import pytest
from pyscf import fci, mcscf, scf

import flagcore
from flagcore_pyscf import wrap
from support import AMIDOGEN, WATER, job, pyscf_molecule, pyscf_verdict


def water(**keywords):
    return job(WATER, "casscf", "6-31g", active_space=[8, 8], **keywords)


def selected(cutoff):
    return fci.SCI().set(select_cutoff=cutoff, ci_coeff_cutoff=cutoff)


def test_an_exact_fcisolver_gives_a_tested_minimum():
    own, foreign = (
        flagcore.run(job(AMIDOGEN, "casscf", "6-31g", active_space=[3, 3], **keywords))
        for keywords in ({}, {"active_space_solver": fci.direct_spin1.FCI()})
    )
    assert (foreign.stable, foreign.energy_error) == (True, 0)
    assert foreign.energy == pytest.approx(own.energy, abs=1e-8)
    assert json.loads(json.dumps(foreign.as_dict()))["options"]["active_space_solver"] == {"name": "FCISolver"}


@pytest.mark.parametrize("cutoff", [3e-3, 3e-4])
def test_selected_ci_is_within_the_error_that_is_measured_for_it(cutoff):
    task = water(active_space_solver=selected(cutoff))
    result, exact = flagcore.run(task), flagcore.run(water())
    assert (result.failure, result.stable, result.orbitals_only) == (None, None, True)
    assert 0 < result.energy - exact.energy < result.energy_error < 10 * cutoff


def test_a_noisy_fcisolver_is_found_out():
    class Noisy(fci.direct_spin1.FCISolver):
        random = np.random.default_rng(0)

        def kernel(self, *arguments, **keywords):
            _, vector = super().kernel(*arguments, **keywords)
            vector = vector + 1e-5 * self.random.standard_normal(vector.shape)
            vector /= np.linalg.norm(vector)
            return self.energy(*arguments[:2], vector, *arguments[2:]) + keywords["ecore"], vector

    task = job(AMIDOGEN, "casscf", "6-31g", active_space=[5, 5], active_space_solver=Noisy())
    result = flagcore.run(task)
    assert (result.failure, result.stable) == (None, None)
    assert pyscf_verdict(task, result.orbitals.coefficients)[1] < 2 * result.gradient_error < 2e-3


def test_an_fcisolver_may_state_its_error():
    solver = fci.direct_spin1.FCI()
    solver.energy_error = 1e-4
    result = flagcore.run(job(AMIDOGEN, "casscf", "sto-3g", active_space=[3, 3], active_space_solver=solver))
    assert (result.energy_error, result.stable, result.failure) == (1e-4, None, None)


def test_an_average_has_the_spin_that_was_asked():
    def average(solver):
        keywords = {"active_space": [2, 2], "states": 2, "goal": "stationary", "active_space_solver": solver}
        return flagcore.run(job(WATER, "casscf", "sto-3g", **keywords)).state_energies

    with pytest.raises(flagcore.CalculationError, match=r"<S\^2> = 2.00.*fix_spin"):
        average(fci.direct_spin1.FCI())
    assert average(fci.addons.fix_spin(fci.direct_spin1.FCI(), 1.0, ss=0)) == pytest.approx(
        average("pyscf"), abs=1e-6
    )


def test_an_object_that_is_no_solver_is_refused():
    with pytest.raises(flagcore.InputError, match="does not follow the protocol"):
        flagcore.run(water(active_space_solver=np.random.default_rng()))


def test_the_drop_in_takes_selected_ci():
    cas = mcscf.CASSCF(scf.RHF(pyscf_molecule(water())).run(), 8, 8)
    cas.fcisolver = selected(1e-3)
    result = wrap(cas, guess="auto").run().flagcore_result
    assert cas.converged and result.orbitals_only
    assert 0 < cas.e_tot - flagcore.run(water()).energy < result.energy_error
