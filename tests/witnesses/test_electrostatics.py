"""Solvents, point charges and dipole moments, against classical electrostatics."""

import numpy as np
import pytest

import flagcore
from support import WATER, job

BOHR = 0.529177211
EPSILON = 4.0


@pytest.mark.parametrize(
    ("name", "screening"),
    [
        ("cpcm", lambda order: (EPSILON - 1) / EPSILON),
        ("cosmo", lambda order: (EPSILON - 1) / (EPSILON + 0.5)),
        ("iefpcm", lambda order: (order + 1) * (EPSILON - 1) / ((order + 1) * EPSILON + order)),
    ],
    ids=["cpcm", "cosmo", "iefpcm"],
)
def test_a_charge_off_the_centre_of_a_sphere_has_kirkwoods_energy(name, screening):
    """Ne⁸⁺ is a point at the centre, and the sphere of a proton 2 bohr away lies inside its own."""
    solvent = {"name": name, "epsilon": EPSILON, "radii": {"Ne": 2.5, "H": 0.5}}
    result = flagcore.run(job("Ne 0 0 0; H 0.96 1.2 1.28", "rhf", "sto-3g", 9, solvent=solvent))
    radius = 1.2 * 2.5 / BOHR
    # The proton polarises the ion slightly, which shows only in the dipole moment.
    multipoles = [8 + 1, np.linalg.norm(result.dipole_moment), *(2.0**order for order in range(2, 12))]
    terms = [
        -screening(order) * moment**2 / (2 * radius ** (2 * order + 1))
        for order, moment in enumerate(multipoles)
    ]
    # Born's term would hide the others, in which alone the dielectric differs from a scaled conductor.
    ion = flagcore.run(job("Na 0 0 0", "rhf", "sto-3g", 9, solvent={**solvent, "radii": {"Na": 2.5}}))
    born = ion.energy_parts["solvation"]
    assert born == pytest.approx(terms[0], rel=1e-6)
    # The 302 points of a sphere err by 4e-4 in these terms, and 1202 would by 2e-5. The models differ by 5e-3.
    assert result.energy_parts["solvation"] - born == pytest.approx(sum(terms[1:]), rel=5e-4)


@pytest.mark.parametrize(
    ("atoms", "method", "basis", "keywords"),
    [
        (WATER, "casscf(4,3)", "6-31g", {"states": [2, 1]}),
        (WATER, "rhf", "6-31g", {"relativity": "x2c"}),
        ("I 0.1 0 1; H 0.4 0.5 4", "rhf", "lanl2dz", {}),
    ],
    ids=["average", "x2c", "core potential"],
)
def test_the_dipole_moment_is_the_slope_of_the_energy_in_a_field(atoms, method, basis, keywords):
    direction, distance, field = np.array([0.48, 0.6, 0.64]), 1000.0, 1e-4

    def in_field(strength):
        charge = strength * distance**2 / 2
        pair = [[-charge, *distance * direction], [charge, *-distance * direction]]
        task = job(atoms, method, basis, point_charges=pair, goal="stationary", **keywords)
        return flagcore.run(task)

    ahead, behind = in_field(field), in_field(-field)
    dipole = (ahead.dipole_moment + behind.dipole_moment) / 2
    assert (behind.energy - ahead.energy) / (2 * field) == pytest.approx(dipole @ direction, abs=3e-5)
