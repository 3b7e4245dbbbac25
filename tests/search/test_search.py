import numpy as np
import pytest

import flagcore
from support import AMIDOGEN, REFERENCES, WATER, assert_confirmed, case, job, pyscf_verdict


def test_the_search_finds_what_a_poor_guess_misses_and_lists_both():
    plain = flagcore.run(case("rohf/NiO", guess="core"))
    task = case("rohf/NiO", guess="core", goal="lowest")
    result = flagcore.run(task)
    assert result.energy == pytest.approx(REFERENCES["rohf/NiO"]["energy"], abs=2e-6)
    assert result.energy < plain.energy - 1e-4
    energies = [minimum.energy for minimum in result.minima]
    assert energies[0] == result.energy
    assert np.diff(energies).min() > 2e-6
    assert min(abs(energy - plain.energy) for energy in energies) < 2e-6
    for minimum in result.minima:
        assert pyscf_verdict(task, minimum.orbitals.coefficients)[0] == pytest.approx(minimum.energy, abs=1e-8)
    assert "a lower one may exist" in result.notes[0]


def test_casscf_from_canonical_orbitals():
    result = flagcore.run(case("reported/hf-cas44", guess="rhf", goal="lowest"))
    assert result.energy < REFERENCES["reported/hf-cas44"]["energy"] + 2e-6


@pytest.mark.parametrize("budget", [0, 60])
def test_the_budget_holds_and_the_search_never_ends_above_the_minimum(budget):
    plain = flagcore.run(case("rohf/NiH", guess="core"))
    result = flagcore.run(case("rohf/NiH", guess="core", goal="lowest", search={"budget": budget}))
    assert result.energy <= plain.energy + 1e-9
    assert result.evaluations["exact"] <= plain.evaluations["exact"] + 1.2 * budget


@pytest.mark.parametrize("cartesian", [False, True])
def test_minima_of_a_smaller_basis_are_projected_up(cartesian):
    task = job(AMIDOGEN, "rohf", "cc-pvdz", goal="lowest", search={"basis": "6-31g"}, cartesian=cartesian)
    result = flagcore.run(task)
    assert_confirmed(task, result)
    assert result.minima[0].hits > 2
    assert "in 6-31g" in result.notes[0]


@pytest.mark.parametrize(
    "task",
    [
        job("He 0 0 0", "rhf", "sto-3g", goal="lowest"),
        job("H 0 0 0", "rohf", "cc-pvdz", goal="lowest"),
        job("N 0 0 0; H 0 0 2", "rohf", "sto-3g", 0, 5, goal="lowest"),
        job(WATER, "rhf", "6-31g", goal="lowest", integrals={"name": "accelerated", "min_functions": 0}),
    ],
    ids=["no rotations", "no beta", "no virtuals", "no active"],
)
def test_empty_blocks(task):
    assert_confirmed(task, flagcore.run(task))


def test_an_unknown_search_option_is_refused():
    with pytest.raises(flagcore.InputError, match="did you mean 'budget'"):
        case("rohf/O", search={"budgte": 1})
