import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators.calculator import CalculationFailed

import flagcore
from flagcore_ase import Flagcore

SPINS = [{"multiplicity": 1, "roots": 2}, {"multiplicity": 3}]


def water(method="casscf(4,4)", **keywords):
    return Atoms(
        "OHH",
        [[0, 0.01, 0.12], [0.05, 0.76, -0.47], [0, -0.8, -0.45]],
        calculator=Flagcore(method, "sto-3g", **keywords),
    )


@pytest.mark.parametrize("root", ["S1", "T1", None])
def test_forces_are_the_slope_of_the_energy(root):
    atoms, step = (
        water(states=SPINS, root=root, gradient_tolerance=1e-8),
        np.random.default_rng(0).standard_normal((3, 3)),
    )
    forces, start, energies = atoms.get_forces(), atoms.get_positions(), []
    for sign in (-1, 1):
        atoms.positions = start + sign * 5e-4 * step
        energies.append(atoms.get_potential_energy())
    assert -np.vdot(forces, step) == pytest.approx(np.diff(energies)[0] / 1e-3, abs=1e-3)


@pytest.mark.parametrize(("follow", "name"), [(True, "S0"), (False, "T1")])
def test_a_root_is_followed_or_counted(follow, name):
    atoms = Atoms("CHH", [[0, 0, 0], [0, 0.69, 0.87], [0, -0.69, 0.87]])
    states = [{"multiplicity": 1}, {"multiplicity": 3}]
    atoms.calc = calculator = Flagcore("casscf(2,2)", "6-31g*", states=states, root=1, follow=follow)
    atoms.get_potential_energy()
    atoms.positions = [[0, 0, 0], [0, 0.95, 0.56], [0, -0.95, 0.56]]
    energy, state = atoms.get_potential_energy(), calculator.point.result.states[calculator.state - 1]
    assert (state["name"], energy) == (name, pytest.approx(state["energy"] * units.Hartree))


def test_other_atoms_charges_and_parameters_start_afresh():
    atoms = water("rohf")
    for charges, moments, basis, state in (
        ([0, 0, 0], [0, 0, 0], "sto-3g", (0, 1)),
        ([1, 0, 0], [1, 1, 1], "6-31g", (1, 4)),
    ):
        atoms.set_initial_charges(charges)
        atoms.set_initial_magnetic_moments(moments)
        atoms.calc.set(basis=basis)
        molecule = flagcore.Molecule(["O", "H", "H"], atoms.positions / units.Bohr, *state)
        assert atoms.get_potential_energy() / units.Hartree == pytest.approx(
            flagcore.run(flagcore.Job(molecule, "rohf", basis)).energy, abs=1e-8
        )
    other = Atoms("H2", [[0, 0, 0], [0, 0, 0.74]], calculator=atoms.calc)
    assert other.get_forces().shape == (2, 3)


def test_failures_and_refusals():
    with pytest.raises(CalculationFailed, match="not converged"):
        water(max_iterations=1).get_potential_energy()
    corrected = water("nevpt2(2,2)")
    assert corrected.get_potential_energy() < corrected.calc.point.result.energy * units.Hartree - 0.1
    with pytest.raises(flagcore.InputError, match="'nevpt2' has no gradient"):
        corrected.get_forces()
    periodic = water("rhf")
    periodic.pbc = True
    with pytest.raises(flagcore.InputError, match="periodic"):
        periodic.get_potential_energy()
