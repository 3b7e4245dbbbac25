"""The default guess on jobs with many minima. The energies are those that `goal = "lowest"` finds."""

import pytest

import flagcore
from support import assert_confirmed, case, job


@pytest.mark.parametrize(
    "task, energy",
    [
        (job("Fe 0 0 0; N 0 0 2.985767238", "rohf", "def2-svp", 0, 2), -1316.292808),
        (job("V 0 0 0; V 0 0 3.59047959", "rohf", "def2-svp", 0, 3), -1885.199070),
        (case("rohf/CoO", irrep="A1"), -1455.860379),
        (case("rohf/FeO", irrep="A1"), -1336.922796),
    ],
    ids=["FeN", "V2", "CoO A1", "FeO A1"],
)
@pytest.mark.slow
def test_metals(task, energy):
    result = flagcore.run(task)
    assert_confirmed(task, result)
    assert result.energy < energy + 5e-6


@pytest.mark.parametrize(
    "atoms, energy", [("Na 0 0 0; F 0 0 3.7", -261.198322), ("Be 0 0 0; O 0 0 2.5", -89.329967)]
)
def test_two_sigma_states_get_sigma_orbitals(atoms, energy):
    result = flagcore.run(job(atoms, "casscf", "6-31g", active_space=[2, 2], states=2, irrep="A1"))
    assert result.orbitals.irreps[result.partition.slices[1]] == ("A1", "A1")
    assert result.energy == pytest.approx(energy, abs=1e-6)
