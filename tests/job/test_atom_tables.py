"""The keys of `ecp`, `element_basis` and a basis table: symbols, names, numbers, and single atoms."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import gto, scf

import flagcore
from flagcore.io.qcschema import read_request
from flagcore.io.reading import read_source
from flagcore.setup.hosts import set_up
from psi4_support import needs_psi4, through_psi4
from support import WATER, case, job

CHLORINE = "Cl 0 0 0; Cl 0 0 3.8"
SCATTERED = "O 0 0 0; H 0 0 2; Cl 0 3 0; H 2 0 0; Cl 0 0 6; H 0 0 8.5; H 0 5.5 0"


def pyscf_energy(atoms, basis, ecp=None):
    return scf.RHF(gto.M(atom=atoms, unit="bohr", basis=basis, ecp=ecp or {}, verbose=0)).kernel()


@pytest.fixture(scope="module")
def unequal_chlorine():
    return pyscf_energy("Cl1 0 0 0; Cl2 0 0 3.8", {"Cl1": "3-21g", "Cl2": "lanl2dz"}, {"Cl2": "lanl2dz"})


@pytest.mark.parametrize("key", ["Cl1", "cl_1", "17", 17, "Chlorine"])
def test_a_core_potential_by_any_key(key):
    task = case("faults/ecp-label", ecp={key: "lanl2dz"})
    assert flagcore.run(task).energy == pytest.approx(-15.146491, abs=1e-6)


def test_a_label_is_one_atom_and_the_note_says_which():
    result = flagcore.run(case("faults/element-basis-label"))
    assert result.energy == pytest.approx(-74.971670, abs=1e-6)
    assert any("'6-31g' is on atom 2 (H)" in note for note in result.notes)


@pytest.mark.parametrize("first", [True, False])
def test_the_other_atom_of_the_element_keeps_its_core(first):
    label = "Cl1" if first else "Cl2"
    expected = pyscf_energy("Cl1 0 0 0; Cl2 0 0 3.8", "3-21g", {label: "lanl2dz"})
    result = flagcore.run(job(CHLORINE, "rhf", "3-21g", ecp={label: "lanl2dz"}))
    assert result.basis.core_electrons == ((10, 0) if first else (0, 10))
    assert result.energy == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("key", ["Oxygen", "8", 8, "O1"])
def test_a_basis_table_by_any_key(key):
    expected = set_up(job(WATER, "rhf", {"O": "6-31g", "H": "sto-3g"})).basis.shells
    assert set_up(job(WATER, "rhf", {key: "6-31g", "default": "sto-3g"})).basis.shells == expected


@pytest.mark.parametrize(
    "table, names",
    [
        ({"H2": "b"}, "abaaaaa"),
        ({"H1": "b", "H2": "c"}, "abacaaa"),
        ({"H4": "b", "hydrogen": "c"}, "acabacc"),
        ({"Cl2": "b", "8": "c"}, "caaabaa"),
    ],
)
def test_labels_count_through_the_molecule_or_else_within_their_element(table, names):
    assert "".join(job(SCATTERED, "rhf", "a", element_basis=table).basis_names) == names


def test_a_label_is_the_same_atom_in_every_table():
    task = job(
        "O 0 0 0; Cl 0 0 3; Cl 0 3 0", "rhf", "a", element_basis={"Cl1": "b", "Cl2": "c"}, ecp={"Cl2": "c"}
    )
    assert (task.basis_names, task.ecp_names) == (("a", "b", "c"), ("", "", "c"))
    assert task.in_basis("d").ecp_names == ("", "", "c")


@given(*[st.dictionaries(st.integers(0, 6), st.sampled_from("bc"))] * 2)
def test_tables_keep_their_meaning_when_a_job_is_copied(lower, upper):
    symbols = job(SCATTERED, "rhf", "a").molecule.symbols
    basis, own = ({f"{symbols[atom]}{atom + 1}": name for atom, name in t.items()} for t in (lower, upper))
    task = job(SCATTERED, "rhf", {"default": "a", **basis}, element_basis=own)
    expected = tuple((lower | upper).get(atom, "a") for atom in range(7))
    assert task.basis_names == replace(task).basis_names == expected


@pytest.mark.parametrize("option", ["ecp", "element_basis"])
@pytest.mark.parametrize(
    "table, message",
    [
        ({"Br": "lanl2dz"}, "'Br', which matches no atom"),
        ({"2": "lanl2dz"}, r"'2' \(He\), which matches no atom"),
        ({"H9": "lanl2dz"}, "'H9', which matches no atom: the molecule has H2, H4"),
        ({"Cl0": "lanl2dz"}, "matches no atom"),
        ({"Clorine": "lanl2dz"}, "unknown element 'Clorine'"),
        ({"Cl": "lanl2dz", "17": "sbkjc"}, "two different entries for Cl"),
        ({"Cl1": "lanl2dz", "H7": "sbkjc"}, "count all in one way"),
    ],
)
def test_a_key_that_names_no_atom_is_refused(option, table, message):
    with pytest.raises(flagcore.InputError, match=message):
        job(SCATTERED, "rhf", "sto-3g", **{option: table})


def test_a_basis_table_may_serve_other_molecules_too():
    notes = set_up(job(WATER, "rhf", {"Fe": "def2-tzvp", "default": "sto-3g"})).notes
    assert "entry for Fe, which the molecule lacks" in notes[0]
    with pytest.raises(flagcore.InputError, match="basis has an unknown element 'Oxigen'"):
        job(WATER, "rhf", {"Oxigen": "6-31g", "default": "sto-3g"})


@pytest.mark.slow
@pytest.mark.parametrize(
    "keywords, tolerance",
    [
        ({"guess": "huckel"}, 1e-7),
        ({"guess": "minao", "symmetry": True}, 1e-7),
        ({"integrals": "fitted"}, 1e-3),
    ],
    ids=str,
)
def test_unequal_atoms_under_other_options(keywords, tolerance, unequal_chlorine):
    result = flagcore.run(job(CHLORINE, "rhf", "3-21g", element_basis={"Cl2": "lanl2dz"}, **keywords))
    assert result.energy == pytest.approx(unequal_chlorine, abs=tolerance)


@pytest.mark.slow
def test_unequal_atoms_in_molden_files_and_checkpoints(tmp_path, unequal_chlorine):
    task = job(CHLORINE, "rhf", "3-21g", element_basis={"Cl2": "lanl2dz"})
    flagcore.write_orbitals(flagcore.run(task, checkpoint=tmp_path / "c.h5"), tmp_path / "o.molden", "molden")
    tasks = [read_request(read_source(tmp_path / "o.molden"), keywords=[{"ecp": {"Cl2": "lanl2dz"}}]).job]
    for name in ("o.molden", "c.h5"):
        tasks.append(replace(task, keywords={**task.keywords, "guess": {"file": str(tmp_path / name)}}))
    for again in tasks:
        result = flagcore.run(replace(again, keywords={**again.keywords, "max_iterations": 0}))
        assert result.energy == pytest.approx(unequal_chlorine, abs=1e-7)
    other = job(CHLORINE, "rhf", "3-21g", element_basis={"Cl1": "lanl2dz"})
    with pytest.raises(flagcore.InputError, match="differ in basis"):
        flagcore.run(other, checkpoint=tmp_path / "c.h5", restart=True)


@needs_psi4
@pytest.mark.slow
def test_unequal_atoms_in_psi4(unequal_chlorine):
    assert through_psi4(case("faults/element-basis-label")).energy == pytest.approx(-74.971670, abs=1e-6)
    task = job(CHLORINE, "rhf", "3-21g", element_basis={"Cl2": "lanl2dz"}, ecp={"Cl2": "lanl2dz"})
    assert through_psi4(task).energy == pytest.approx(unequal_chlorine, abs=1e-5)
    with pytest.raises(flagcore.InputError, match="only from its basis"):
        through_psi4(task, ecp={"Cl1": "lanl2dz"})


@pytest.mark.slow
def test_the_gradient_with_unequal_atoms_is_that_of_differences():
    def at(length):
        return job(f"Cl 0 0 0; Cl 0 0 {length}", "rhf", "3-21g", element_basis={"Cl1": "lanl2dz"})

    gradient = flagcore.run(replace(at(3.8), driver="gradient")).nuclear_gradient
    slope = np.diff([flagcore.run(at(length)).energy for length in (3.799, 3.801)])[0] / 0.002
    assert gradient[1, 2] == pytest.approx(slope, abs=1e-6)
    assert flagcore.run(at(3.8)).basis.core_electrons == (10, 0)
