"""No root is skipped, and no unconverged CI is reported as an answer."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from pyscf import ao2mo, fci, mcscf, scf

import flagcore
from flagcore import ActiveHamiltonian
from flagcore_ci.hamiltonian import CiOperator
from flagcore_ci.solver import SpinAdaptedCi
from flagcore_pyscf import wrap
from support import WATER, case, job, pyscf_molecule, pyscf_verdict


def active_hamiltonian(task, orbitals=None):
    field = scf.ROHF(pyscf_molecule(task, symmetry=orbitals is None))
    space = mcscf.CASCI(field.run() if orbitals is None else field, *task.options.active_space[::-1])
    (one_body, constant), size = space.get_h1eff(orbitals), space.ncas
    return ActiveHamiltonian(
        one_body, ao2mo.restore(1, space.get_h2eff(orbitals), size), space.nelecas
    ), constant


def dense_spectrum(hamiltonian):
    """PySCF's whole matrix over the determinants, among the spin functions."""
    basis, size = CiOperator(hamiltonian).space.basis, len(hamiltonian.one_body)
    order, matrix = fci.direct_spin1.pspace(
        hamiltonian.one_body, hamiltonian.two_body, size, hamiltonian.electrons, np=10**4
    )
    functions = np.array([basis.determinants(unit).ravel()[order] for unit in np.eye(basis.size)])
    return np.linalg.eigvalsh(functions @ matrix @ functions.T)


@pytest.mark.parametrize(
    "atoms, electrons, multiplicity",
    [("N 0 0 0; N 0 0 3.78", 10, 1), ("C 0 0 0; O 0 0 4.5", 10, 1), ("N 0 0 0; O 0 0 4", 11, 2)],
)
def test_the_roots_of_stretched_diatomics_are_those_of_the_dense_spectrum(atoms, electrons, multiplicity):
    hamiltonian, _ = active_hamiltonian(
        job(atoms, "casscf", "6-31g", 0, multiplicity, active_space=[electrons, 8])
    )
    expected = dense_spectrum(hamiltonian)
    for count in (2, 5, 8):
        state = SpinAdaptedCi().solve(replace(hamiltonian, weights=(1 / count,) * count), None, 1e-5)
        assert state.energies == pytest.approx(expected[:count], abs=1e-7)


@pytest.mark.slow
def test_the_final_roots_of_a_job_are_the_lowest():
    task = case("excited/n2-skipped-root")
    result = flagcore.run(task)
    hamiltonian, constant = active_hamiltonian(task, result.orbitals.coefficients)
    assert result.orbitals.properties["state_energies"] == pytest.approx(
        constant + dense_spectrum(hamiltonian)[:5], abs=1e-8
    )


class Misled(SpinAdaptedCi):
    """Starts in the wrong irrep, as from a P-space whose order is off, and stays there."""

    def solve(self, hamiltonian, near, tolerance):
        if hamiltonian.orbital_irreps:
            hamiltonian = replace(hamiltonian, irrep=near.irreps[0] if near else 1)
        return super().solve(hamiltonian, near, tolerance)


@pytest.mark.parametrize("keywords", [{}, {"goal": "stationary"}, {"max_iterations": 0}], ids=str)
def test_a_run_that_converges_on_a_higher_root_goes_on_to_the_lowest(keywords):
    task = job(
        "O 0 0 0.22; H 0 1.43 -0.89; H 0 -1.43 -0.89",
        "casscf",
        "6-31g",
        active_space=[8, 7],
        symmetry=True,
        **keywords,
    )
    events = []
    result = flagcore.run(
        replace(task, keywords={**task.keywords, "active_space_solver": Misled()}), observers=[events.append]
    )
    assert next(event for event in events if isinstance(event, flagcore.Iteration)).energy > result.energy + 0.2
    assert (result.failure, result.symmetry["irrep"]) == (None, "A1")
    assert result.energy == pytest.approx(pyscf_verdict(task, result.orbitals.coefficients)[0], abs=1e-9)


@dataclass
class Reporting:
    """A CI that says it gets no further than this residual."""

    floor: float

    def solve(self, hamiltonian, near, tolerance):
        return replace(SpinAdaptedCi().solve(hamiltonian, near, 1e-8), residual=self.floor)


@pytest.mark.parametrize("keywords", [{}, {"goal": "stationary"}, {"max_iterations": 0}], ids=str)
@pytest.mark.parametrize("floor", [0.2, 1e-3, np.nan])
def test_a_ci_that_does_not_converge_fails_the_run(floor, keywords):
    task = job(WATER, "casscf", "sto-3g", active_space=[2, 2], active_space_solver=Reporting(floor), **keywords)
    result = flagcore.run(task)
    assert (result.converged, result.stable) == (False, None)
    assert "the active_space_solver did not converge" in result.failure


def test_a_ci_that_is_as_good_as_the_tolerance_is_accepted():
    assert flagcore.run(
        job(WATER, "casscf", "sto-3g", active_space=[2, 2], active_space_solver=Reporting(5e-6))
    ).stable


def test_the_drop_in_reads_whether_its_fcisolver_converged():
    class Impatient(fci.direct_spin1.FCISolver):
        def kernel(self, *arguments, **keywords):
            answer, self.converged = super().kernel(*arguments, **keywords), False
            return answer

    cas = mcscf.CASSCF(scf.RHF(pyscf_molecule(job(WATER, "rhf", "sto-3g"))).run(), 2, 2)
    cas.fcisolver = Impatient()
    assert not wrap(cas).run().converged
    assert "did not converge" in cas.flagcore_result.failure


@pytest.mark.parametrize(
    "keywords",
    [{"max_iterations": 0}, {"max_iterations": 1}, {"gradient_tolerance": 0.3, "goal": "stationary"}],
    ids=str,
)
def test_an_energy_far_from_the_minimum_has_all_its_digits(keywords):
    task = job(WATER, "casscf", "6-31g", active_space=[8, 7], guess="huckel", **keywords)
    result = flagcore.run(task)
    assert result.energy == pytest.approx(pyscf_verdict(task, result.orbitals.coefficients)[0], abs=5e-11)
