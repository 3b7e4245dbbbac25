from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import mcscf, scf, symm
from scipy.spatial.transform import Rotation

import flagcore
from flagcore.cli import main
from flagcore.models.symmetry.groups import job_group
from support import AMIDOGEN, REFERENCES, ROOT, assert_confirmed, case, job, pyscf_molecule

WATER = "O 0 0 0.22; H 0 1.43 -0.89; H 0 -1.43 -0.89"
SHAPES = [
    ("D2h", "Ne 0 0 0"),
    ("D2h", "N 0 0 0; N 0 0 2"),
    ("D2h", "C 0 0 1.2; C 0 0 -1.2; H 0 1.7 2.3; H 0 -1.7 2.3; H 0 1.7 -2.3; H 0 -1.7 -2.3"),
    ("C2v", "C 0 0 0; O 0 0 2"),
    ("C2v", WATER),
    ("C2v", "C 0 0 0; H 1 1 1; H 1 -1 -1; H -1 1 -1; H -1 -1 1"),
    ("C2h", "N 1 0.3 0; N -1 -0.3 0; H 2 -1 0; H -2 1 0"),
    ("D2", "H 1 2 3; H 1 -2 -3; H -1 2 -3; H -1 -2 3"),
    ("Cs", AMIDOGEN),
    ("C2", "O 1.4 0 0; O -1.4 0 0; H 1.7 1.4 1; H -1.7 -1.4 1"),
    ("Ci", "H 1 2 3; H -1 -2 -3; F 3 0 1; F -3 0 -1; O 0 2 0; O 0 -2 0"),
    ("C1", "H 1 2 3; F 3 0 1; O 0 2 0; O 0 -2 0"),
]


def moved(molecule, seed):
    geometry = Rotation.random(random_state=seed).apply(molecule.geometry.copy()) + seed % 3
    return flagcore.Molecule(molecule.symbols, geometry, molecule.charge, molecule.multiplicity)


@given(st.sampled_from(SHAPES), st.integers(0, 999))
def test_the_group_is_found_in_any_frame(shape, seed):
    task = job(shape[1], "rohf", "")
    turned = replace(task, molecule=moved(task.molecule, seed))
    assert job_group(task, None).name == job_group(turned, None).name == shape[0]


def test_the_inputs_axes_are_kept():
    assert np.array_equal(job_group(case("rohf/Ti2O4"), None).axes, np.eye(3))
    assert job_group(case("casscf/benzene", symmetry="c2v"), None).name == "C2v"


@pytest.mark.parametrize(
    "irrep, counts", [("B1", {"B1": (1, 0)}), ("A1", {"A1": (3, 2)}), ("B2", {"B2": (1, 0)})]
)
def test_the_states_of_the_water_cation_are_pyscfs(irrep, counts):
    task = job(WATER, "rohf", "6-31g*", 1, irrep=irrep.lower(), cartesian=irrep == "A1")
    field = scf.ROHF(pyscf_molecule(task, symmetry=True)).run(irrep_nelec=counts, conv_tol=1e-11)
    result = flagcore.run(task)
    assert_confirmed(task, result)
    assert (result.stable, result.symmetry["irrep"], result.energy) == (
        True,
        irrep,
        pytest.approx(field.e_tot, abs=1e-8),
    )
    assert list(
        symm.label_orb_symm(field.mol, field.mol.irrep_name, field.mol.symm_orb, result.orbitals.coefficients)
    ) == list(result.orbitals.irreps)
    assert any("lies lower" in note for note in result.notes) == (irrep != "B1")
    elsewhere = flagcore.run(
        replace(task, molecule=moved(task.molecule, 4), keywords={**task.keywords, "solver": "scf-diis"})
    )
    assert elsewhere.energy == pytest.approx(result.energy, abs=1e-8)


def test_occupations_can_be_fixed():
    task = job(WATER, "rohf", "6-31g", multiplicity=3, occupations={"B2": [1, 1], "b1": [0, 1]})
    field = scf.ROHF(pyscf_molecule(task, symmetry=True)).run(
        irrep_nelec={"B2": (2, 1), "B1": (1, 0)}, conv_tol=1e-11
    )
    result = flagcore.run(task)
    assert (result.symmetry["irrep"], result.energy) == ("A2", pytest.approx(field.e_tot, abs=1e-8))


def test_oxygen_is_stable_within_its_symmetry_and_the_note_says_what_lies_lower(capsys):
    assert main(["run", str(ROOT / "cases/rohf/O2.json"), "--set", "symmetry=true"]) == 0
    summary = " ".join(capsys.readouterr().err.split())
    for words in (
        "D2h, state B1g",
        "yes, within the symmetry",
        "z = (0, 0, 1) in the input's frame",
        "a symmetry-broken solution lies lower",
    ):
        assert words in summary


def test_the_search_covers_the_occupations_of_an_irrep():
    task = job(WATER, "rohf", "6-31g", multiplicity=3, irrep="B2", goal="lowest", search={"window": 1.0})
    result = flagcore.run(task)
    opens = [set(found.orbitals.irreps[result.partition.slices[1]]) for found in result.minima]
    assert (result.stable, result.symmetry["irrep"]) == (True, "B2")
    # 3a1 → 2b2 and 1b2 → 4a1 have the same open shells, and other numbers of doubly occupied orbitals.
    assert len({tuple(sorted(found.orbitals.irreps[:4])) for found in result.minima}) > 1
    assert all(pair == {"A1", "B2"} for pair in opens)
    field = scf.ROHF(pyscf_molecule(task, symmetry=True)).run(
        irrep_nelec={"A1": (3, 2), "B2": (2, 1)}, conv_tol=1e-11
    )
    assert result.energy == pytest.approx(field.e_tot, abs=1e-8)


@pytest.mark.parametrize("irrep", ["A1", "B1", "A2"])
def test_casscf_states_are_pyscfs(irrep):
    task = job(
        WATER,
        "casscf",
        "6-31g",
        active_space=[8, 6],
        irrep=irrep,
        integrals={"name": "accelerated", "min_functions": 0},
    )
    result = flagcore.run(task)
    cas = mcscf.CASSCF(scf.RHF(pyscf_molecule(task, symmetry=True)).run(), 6, 8).fix_spin_(ss=0)
    cas.fcisolver.wfnsym = irrep
    assert (result.stable, result.symmetry["irrep"]) == (True, irrep)
    assert result.energy == pytest.approx(cas.run(result.orbitals.coefficients, conv_tol=1e-11).e_tot, abs=1e-8)


@pytest.mark.slow
def test_the_reported_oxygen_state():
    result = flagcore.run(case("reported/o2-cas128-a2u"))
    assert (result.stable, result.energy) == (
        True,
        pytest.approx(REFERENCES["reported/o2-cas128-a2u"]["energy"], abs=2e-7),
    )


def test_atoms_that_are_slightly_off_cost_energy_in_second_order():
    def cost(distance):
        atoms = WATER.replace("1.43 ", f"{distance} ", 1)
        kept, free = (flagcore.run(job(atoms, "rhf", "6-31g", symmetry=choice)) for choice in (True, False))
        assert "symmetry only to" in kept.notes[0]
        return kept.energy - free.energy

    assert 0 < cost(1.4301) == pytest.approx(cost(1.4305) / 25, rel=0.05)


@pytest.mark.parametrize(
    "keywords, cause",
    [
        ({"symmetry": "D2h"}, "does not have D2h symmetry, but C2v"),
        ({"symmetry": "C3v"}, "not D2h or one of its subgroups"),
        ({"irrep": "B2u"}, "C2v has no irrep 'B2u'"),
        ({"irrep": "B1"}, "give a state B1"),
        ({"occupations": {"A2": [1, 0]}}, "give these occupations"),
    ],
)
def test_refusals(keywords, cause):
    with pytest.raises(flagcore.InputError, match=cause):
        flagcore.run(job(WATER, "rhf", "sto-3g", **keywords))
