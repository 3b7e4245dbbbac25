"""Hamiltonians and functionals, against Psi4 1.3.2 on inputs/psi4_energies.in and inputs/psi4_properties.in."""

from dataclasses import replace

import pytest

import flagcore
from support import AMIDOGEN, WATER, job

GRID_ERROR = 5e-7
"""Of the default grid; Psi4's had 99 × 590 points."""


def energy(*arguments, **keywords):
    return flagcore.run(job(*arguments, goal="stationary", **keywords)).energy


@pytest.mark.parametrize(
    ("atoms", "name", "expected"),
    [
        (WATER, "slater,vwn_rpa", -76.014059943),  # Psi4's svwn
        (WATER, "pbe", -76.298717252),
        (WATER, "b3lyp", -76.385371668),
        (WATER, "b3lyp5", -76.348243987),
        (WATER, "tpssh", -76.380912272),
        (WATER, "cam-b3lyp", -76.355910722),
        ("He 0 0 0", "m11", -2.893815427),
        ("He 0 0 0", "mpw1pw91", -2.897932502),  # Psi4's mpw1pw
        ("He 0 0 0", "wb97x", -2.896454970),
        ("He 0 0 0", "wb97x-v", -2.895522755),
    ],
    ids=lambda value: value if isinstance(value, str) and " " not in value else "",
)
def test_functionals(atoms, name, expected):
    assert energy(atoms, name, "6-31g") == pytest.approx(expected, abs=GRID_ERROR)


def test_the_gradient_of_a_hybrid_functional():
    result = flagcore.run(replace(job(WATER, "pbe0", "6-31g", goal="stationary"), driver="gradient"))
    expected = [
        [0.00097830, 0.02655244, -0.00187788],
        [-0.00119948, -0.02027408, 0.01094801],
        [0.00022114, -0.00627847, -0.00906938],
    ]
    assert result.energy == pytest.approx(-76.301335915, abs=GRID_ERROR)
    assert abs(result.nuclear_gradient - expected).max() < 1e-5


def test_roks_is_uks_without_beta_electrons():
    assert energy("H 0 0 0; H 0 0 2", "b3lyp", "cc-pvdz", 0, 3) == pytest.approx(-0.897178992, abs=GRID_ERROR)


def test_roks_is_uks_where_the_alpha_electrons_fill_the_basis():
    result = flagcore.run(replace(job("H 0 0 0; H 0.3 0.5 1.6", "b3lyp", "sto-3g", -1), driver="gradient"))
    assert result.energy == pytest.approx(-0.640312668, abs=GRID_ERROR)
    assert result.nuclear_gradient[0] == pytest.approx([0.05041088, 0.08401814, 0.26885805], abs=1e-5)


@pytest.mark.parametrize(
    ("atoms", "charge", "basis", "expected"),
    [("Cl 0 0 0; H 0 0 2.4", 0, "cc-pvdz", -461.332478610), ("Zn 0 0 0", 2, "cc-pvdz-dk", -1793.369791649)],
)
def test_x2c(atoms, charge, basis, expected):
    assert energy(atoms, "rhf", basis, charge, relativity="x2c") == pytest.approx(expected, rel=2e-10)


@pytest.mark.parametrize(
    ("atoms", "charge", "expected"),
    [("Rb 0 0 0; H 0 0 4.4", 0, -24.325958079), ("Ag 0 0 0", 1, -145.850433528)],
)
def test_core_potentials(atoms, charge, expected):
    assert energy(atoms, "rhf", "def2-svp", charge) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(("atoms", "expected"), [(WATER, -76.025391828), (AMIDOGEN, -55.562026278)])
def test_density_fitting(atoms, expected):
    fitted = {"name": "fitted", "auxiliary_basis": "cc-pvdz-jkfit"}
    assert energy(atoms, "rohf", "cc-pvdz", integrals=fitted) == pytest.approx(expected, abs=1e-8)


def test_orbital_energies():
    result = flagcore.run(job(WATER, "rhf", "cc-pvdz", gradient_tolerance=1e-7))
    expected = [-20.55095924, -1.33022115, -0.69785440, -0.56033077, -0.49167337, 0.18402556, 0.25457613]
    assert result.energy == pytest.approx(-76.025412120, abs=1e-8)
    assert result.orbitals.energies[:7] == pytest.approx(expected, abs=1e-6)


def test_a_radical_among_point_charges_with_its_gradient_and_populations():
    charges = [[-0.8, 0.5, 1.0, 5.5], [0.4, 3.4, 0.6, -4.8]]
    result = flagcore.run(replace(job(AMIDOGEN, "rohf", "cc-pvdz", point_charges=charges), driver="gradient"))
    gradient = [
        [-0.00133928, -0.01490502, -0.01251154],
        [0.00170839, 0.00675271, 0.00104510],
        [0.00139034, 0.01010409, 0.01714391],
    ]
    assert result.energy == pytest.approx(-55.538338183, abs=1e-8)
    assert abs(result.nuclear_gradient - gradient).max() < 1e-6
    assert result.atomic_charges == pytest.approx([-0.10680, 0.05111, 0.05568], abs=1e-5)
    assert result.spin_populations == pytest.approx([0.98282, 0.00831, 0.00886], abs=1e-5)
    assert result.dipole_moment == pytest.approx([0.0018, -0.0044, -0.5135], abs=1e-4)
