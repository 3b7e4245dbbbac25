"""A restricted active space as a plugin: a dense CI on PySCF's determinants, which declares its shells."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from pyscf import fci

import flagcore
from flagcore.testing import check_plugin
from support import AMIDOGEN, job


@dataclass(frozen=True)
class SinglesAndDoubles:
    """At most two electrons leave the first `lower` orbitals."""

    lower: int

    def shells(self, orbitals):
        return self.lower, orbitals - self.lower

    def solve(self, hamiltonian, near, tolerance):
        size, electrons = len(hamiltonian.one_body), hamiltonian.electrons
        alpha, beta = (fci.cistring.make_strings(range(size), count) for count in electrons)
        above = np.add.outer(np.bitwise_count(alpha >> self.lower), np.bitwise_count(beta >> self.lower))
        # PySCF's dense block is of the determinants with the lowest diagonal.
        diagonal = fci.direct_spin1.make_hdiag(hamiltonian.one_body, hamiltonian.two_body, size, electrons)
        diagonal = diagonal + 1e6 * (above > 2).ravel()
        kept, matrix = fci.direct_spin1.pspace(
            hamiltonian.one_body, hamiltonian.two_body, size, electrons, diagonal, int((above <= 2).sum())
        )
        energies, vectors = np.linalg.eigh(matrix)
        vector = np.zeros(above.size)
        vector[kept] = vectors[:, 0]
        one, two = fci.direct_spin1.make_rdm12(vector, size, electrons)
        return flagcore.ActiveState(
            energies[0], one, two, fci.spin_op.spin_square0(vector, size, electrons)[0], 0.0
        )


@pytest.mark.slow
def test_nitrogen_has_openmolcass_energy():
    keywords = {"active_orbitals": list(range(3, 11)), "active_space_solver": SinglesAndDoubles(5)}
    result = flagcore.run(job("N 0 0 0; N 0 0 2.074352", "casscf(10,8)", "cc-pvdz", **keywords))
    assert (result.energy, result.stable) == (pytest.approx(-109.09217653, abs=1e-7), True)
    occupations = [1.9971, 1.9924, 1.9856, 1.9536, 1.9536, 0.0509, 0.0509, 0.0159]
    assert result.as_dict()["natural_occupations"] == pytest.approx(occupations, abs=1e-4)


def radical(**keywords):
    return job(AMIDOGEN, "casscf(5,5)", "sto-3g", active_space_solver=SinglesAndDoubles(3), **keywords)


def test_the_gradient_and_the_dipole_are_slopes_without_symmetry():
    task, step = radical(), np.random.default_rng(1).standard_normal((3, 3))
    with flagcore.Surface(task) as surface:
        middle = surface.at(task.molecule.geometry)
        back, ahead = (
            surface.at(task.molecule.geometry + h * step, middle).result.energy for h in (-1e-3, 1e-3)
        )
        assert np.vdot(middle.derivatives([1]).gradients[1], step) == pytest.approx(
            (ahead - back) / 2e-3, abs=1e-5
        )
    result = middle.result
    assert (result.partition.shells, result.stable) == ((3, 2), True)
    assert abs(result.orbitals.one_rdm[:3, 3:]).max() > 1e-4
    assert result.energy > flagcore.run(job(AMIDOGEN, "casscf(5,5)", "sto-3g")).energy + 1e-5
    # Two far charges make a field of 2e-4 along z.
    fields = [[[sign * 1.0, 0, 0, -100], [-sign * 1.0, 0, 0, 100]] for sign in (1, -1)]
    along, against = (
        flagcore.run(replace(radical(point_charges=each), orbitals=result.stored_orbitals())).energy
        for each in fields
    )
    assert result.dipole_moment[2] == pytest.approx((against - along) / 4e-4, abs=1e-3)


def test_flagcore_check_takes_it_and_shells_must_add_up():
    assert check_plugin("active_space_solver", SinglesAndDoubles(3), radical()).passed
    with pytest.raises(flagcore.InputError, match=r"shells of \(6, -1\) orbitals, and 5 are active"):
        flagcore.run(job(AMIDOGEN, "casscf(5,5)", "sto-3g", active_space_solver=SinglesAndDoubles(6)))
