"""Only a symmetry of the whole job is imposed. The witness is the same job without any."""

from dataclasses import replace

import pytest

import flagcore
from flagcore.protocols.registry import registry
from support import case, job

WATER = "O 0 0 0; H 0 1.436 1.115; H 0 -1.436 1.115"


@pytest.mark.parametrize(
    "name, energy, group", [("coincident-charges", -75.955448, "Cs"), ("unequal-shells", -1.127505, "C2v")]
)
def test_charges_in_one_place_and_unequal_shells_lower_the_group(name, energy, group):
    result = flagcore.run(case(f"faults/{name}"))
    assert result.energy == pytest.approx(energy, abs=1e-6)
    assert result.symmetry["group"] == group


@pytest.mark.parametrize(
    "charges, group",
    [
        ([[0.25, 0, 4, 0], [0.25, 0, 4, 0], [0.5, 0, -4, 0]], "C2v"),
        ([[0.5, 1, 4, 0], [-0.5, 1, 4, 0]], "C2v"),
        ([[0.5, 0, 4, 0], [0.5, 0, 4.0005, 0], [0.5, 0, -4, 0]], "Cs"),
    ],
)
def test_charges_count_by_their_sum_in_each_place(charges, group):
    free, imposed = (
        flagcore.run(job(WATER, "rhf", "sto-3g", point_charges=charges, symmetry=s)) for s in (False, True)
    )
    assert (imposed.symmetry["group"], imposed.energy) == (group, pytest.approx(free.energy, abs=1e-9))


def test_atoms_that_differ_only_in_their_core_potential_are_not_alike():
    task = job("Cl 0 0 1.9; Cl 0 0 -1.9", "rhf", "lanl2dz", ecp={"Cl1": "stuttgart"})
    imposed = flagcore.run(replace(task, keywords={**task.keywords, "symmetry": True}))
    assert (imposed.symmetry["group"], imposed.energy) == (
        "C2v",
        pytest.approx(flagcore.run(task).energy, abs=1e-8),
    )


def test_a_group_that_the_basis_lacks_is_refused():
    with pytest.raises(flagcore.InputError, match="but C2v; its atoms differ in their basis"):
        flagcore.run(case("faults/unequal-shells", symmetry="D2h"))


def test_a_hosts_own_term_that_breaks_the_symmetry_is_found():
    class InAField:
        def open(self, task):
            charged = replace(task, keywords={"point_charges": [[0.1, 0, 5, 0]]})
            return registry().create("adapter", "pyscf").open(charged)

    with pytest.raises(flagcore.InputError, match="the Hamiltonian lacks the C2v symmetry"):
        flagcore.run(job(WATER, "rhf", "sto-3g", symmetry=True, adapter=InAField()))


@pytest.mark.parametrize("spelling", ['A"', "a″", " A' '", "A”"])
def test_two_spellings_of_an_irrep_are_one(spelling):
    with pytest.raises(flagcore.InputError, match="two groups of multiplicity 1"):
        job(WATER, "casscf(4,3)", "sto-3g", states=[{"irrep": "A''"}, {"irrep": spelling}])
    with pytest.raises(flagcore.InputError, match="given twice"):
        job(WATER, "rhf", "sto-3g", occupations={"A''": [1, 0], spelling: [2, 0]})
