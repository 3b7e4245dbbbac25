"""The nuclear charges in Molden and cube files, where a core potential lowers them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flagcore
from flagcore.base.elements import element_symbol
from flagcore.cli import main
from flagcore.io.reading import read_source
from flagcore_molden.parser import parse_molden
from flagcore_molden.writer import MoldenWriter
from support import ROOT, job

WITH_FULL_CHARGES = ROOT / "tests/stored/hydrogen-iodide.molden"
"""As flagcore 0.1 wrote it, with 53 beside iodine and the core in [Core] alone."""


def atoms_column(text):
    return [int(line.split()[2]) for line in text.split("(AU)\n")[1].split("[GTO]")[0].splitlines()]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("molden") / "hydrogen-iodide.molden"
    flagcore.write_orbitals(flagcore.run(job("H 0 0 0; I 0 0 3.04", "rhf", "lanl2dz", ecp="lanl2dz")), path)
    return path


def test_the_atoms_and_occupations_of_a_neutral_molecule_balance(written):
    text = written.read_text()
    electrons = sum(float(line.split()[1]) for line in text.splitlines() if "Occup=" in line)
    assert (atoms_column(text), electrons) == ([1, 7], 8)


@pytest.mark.parametrize("full", [False, True], ids=["valence charges", "full charges"])
def test_either_form_gives_the_same_core_and_cube(written, full, tmp_path):
    path = WITH_FULL_CHARGES if full else written
    source = read_source(str(path))
    assert source.document["molecule"]["symbols"] == ["H", "I"]
    assert source.orbitals.basis.core_electrons == (0, 46)
    assert main(["cube", str(path), "--orbitals", "4", "--spacing", "1", "-o", str(tmp_path)]) == 0
    header = np.loadtxt(tmp_path / "hydrogen-iodide.orbital-4.cube", skiprows=6, max_rows=2)
    assert header[:, :2].tolist() == [[1, 1], [53, 7]]


@given(
    st.sampled_from([(67, 1), (58, 6), (46, 15), (93, 7), (62, 16)])
    | st.tuples(st.integers(3, 103), st.integers(1, 2))
)
def test_no_valence_charge_turns_an_element_into_another(pair):
    """Ce with six electrons left must not be read as a carbon atom named CE."""
    number, charge = pair
    molecule = flagcore.Molecule([element_symbol(number)], [[0, 0, 0]])
    shells = [flagcore.Shell(0, 0, (1.0,), (1.0,))]
    basis = flagcore.GaussianBasis.of(shells, molecule.geometry, False, [number - charge])
    text = MoldenWriter().text(molecule, basis, flagcore.Orbitals(np.eye(1), np.zeros(1), np.ones(1)))
    atoms = parse_molden(text, "atom.molden").atoms
    assert (atoms.numbers, atoms.charges, atoms_column(text)) == ([number], [charge], [charge])
