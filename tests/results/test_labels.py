"""Each figure is what its label says, beside point charges, a root, and states of several spins."""

from io import StringIO

import numpy as np
import pytest
from pyscf import fci, mcscf, scf
from rich.console import Console

import flagcore
from flagcore import StoredResult
from flagcore.cli.terminal import headline, print_summary
from flagcore.io.reading import read_source
from flagcore.results.summary import summary_rows
from flagcore.results.tables import spectrum_tables
from flagcore_report.page import report_page
from flagcore_report.plots import overview
from support import WATER, job, pyscf_molecule

METHYLENE = "C 0 0.02 0.1; H 0.1 1.85 -0.7; H 0 -1.9 -0.75"
SPINS = [{"multiplicity": 1, "roots": 3}, {"multiplicity": 3, "roots": 2}]


def methylene(**keywords):
    """A triplet is lowest, and there is no symmetry but the plane."""
    return job(METHYLENE, "casscf(4,4)", "sto-3g", goal="stationary", **{"states": SPINS, **keywords})


def computed(task):
    return flagcore.compute(task.molecule, method=task.method, basis=task.basis, **task.keywords)


def record(task, result):
    molecule, figures = task.molecule, result.as_dict() | {"shown_orbitals": None}  # pictures take seconds
    return StoredResult("methylene", "CASSCF", molecule.symbols, molecule.geometry, (), figures, None)


@pytest.fixture(scope="module")
def average():
    return flagcore.run(methylene(root=2))


@pytest.fixture(scope="module")
def singlets(average):
    """PySCF's CASCI in the same orbitals: the lowest singlet's dipole, and the strengths from it."""
    mol = pyscf_molecule(methylene())
    cas = mcscf.CASCI(scf.RHF(mol), 4, (2, 2))
    cas.fcisolver = fci.addons.fix_spin(fci.direct_spin1.FCI(mol), shift=1.0, ss=0)
    cas.fcisolver.nroots = 3
    cas.canonicalization = False
    cas.kernel(average.orbitals.coefficients)
    active = cas.mo_coeff[:, 2:6]
    positions = active.T @ mol.intor("int1e_r") @ active
    moments = [np.tensordot(positions, cas.fcisolver.trans_rdm1(cas.ci[0], c, 4, (2, 2))) for c in cas.ci[1:]]
    strengths = 2 / 3 * (cas.e_tot[1:] - cas.e_tot[0]) * np.sum(np.square(moments), axis=1)
    return scf.hf.dip_moment(mol, cas.make_rdm1(ci=cas.ci[0]), unit="AU", verbose=0), strengths


@pytest.mark.parametrize(
    ("atoms", "basis", "ecp", "repulsion"),
    [("Li 0 0 0; H 0 0 3", "sto-3g", None, 3 / 3), ("I 0 0 0; H 0 0 3", "lanl2dz", "lanl2dz", 7 / 3)],
)
def test_the_nuclear_repulsion_leaves_out_point_charges(atoms, basis, ecp, repulsion):
    result = computed(job(atoms, "rhf", basis, ecp=ecp, point_charges=[[-0.5, 0, 0, -5]], max_iterations=0))
    assert result.properties.nuclear_repulsion_energy == pytest.approx(repulsion, abs=1e-12)
    assert sum(result.extras["flagcore"]["energy_parts"].values()) == pytest.approx(result.return_result)


@pytest.mark.parametrize(
    ("keywords", "electrons"),
    [({"states": SPINS[1:]}, (5, 3)), ({}, (5, 3)), ({"root": 2, "multiplicity": 3}, (4, 4))],
    ids=["triplets alone", "a triplet lowest", "a singlet root"],
)
def test_the_electrons_of_each_spin_are_those_of_the_state(keywords, electrons):
    properties = computed(methylene(**keywords)).properties
    assert (properties.calcinfo_nalpha, properties.calcinfo_nbeta) == electrons


def test_the_headline_and_an_orbital_file_name_the_spin_of_the_states(tmp_path):
    triplets = methylene(states=SPINS[1:])
    assert headline(triplets).endswith("multiplicity 3")
    assert headline(methylene()).endswith("multiplicities 1, 3")
    flagcore.write_orbitals(flagcore.run(triplets), tmp_path / "triplets.molden")
    assert read_source(str(tmp_path / "triplets.molden")).document["molecule"]["molecular_multiplicity"] == 3


@pytest.mark.slow
def test_the_dipoles_of_the_root_and_of_the_average_are_told_apart(average, singlets):
    rows = summary_rows(average.as_dict())
    root, mean = (text for key, text in rows if key == "dipole")
    assert root.endswith("of state 2, unrelaxed") and mean.endswith("of the average")
    assert [float(word) for word in root.split()[:3]] == pytest.approx(singlets[0], abs=2e-5)
    assert [float(word) for word in mean.split()[:3]] == pytest.approx(average.dipole_moment, abs=1e-5)
    assert abs(singlets[0] - average.dipole_moment).max() > 0.05
    assert all(dict(rows)[key].endswith("of the average") for key in ("occupations", "<S^2>"))
    assert root in report_page([record(methylene(), average)]) and root in average._repr_html_()


def test_a_degenerate_root_shows_the_dipole_of_its_level():
    """The axis of OH is its only direction, and the ion's moment depends on the origin."""
    task = job("O 0 0 0; H 1 1 1", "casscf(4,3)", "sto-3g", 1, 1, states=2, root=2, goal="stationary")
    root = next(text for key, text in summary_rows(flagcore.run(task).as_dict()) if key == "dipole")
    assert np.ptp([float(word) for word in root.split()[:3]]) < 1e-4
    assert root.endswith("the mean of states 1-2, unrelaxed, about the origin")


def test_unequal_weights_are_not_called_a_plain_average(average):
    weighted = flagcore.run(methylene(states=[3, 1], max_iterations=0))
    assert dict(summary_rows(weighted.as_dict()))["energy"].endswith("the weighted average of 2 states")
    assert dict(summary_rows(average.as_dict()))["energy"].endswith("the average of 5 states")


def test_one_state_needs_no_label():
    rows = dict(summary_rows(flagcore.run(job(WATER, "rhf", "sto-3g", max_iterations=0)).as_dict()))
    assert rows["dipole"].endswith("e bohr")


def test_singlets_above_a_triplet_have_strengths_from_the_lowest_singlet(average, singlets):
    assert [state["multiplicity"] for state in average.states[:2]] == [3, 1]
    excited = [state for state in average.states[2:] if state["multiplicity"] == 1]
    strengths = [state["oscillator_strength_within_spin"] for state in excited]
    assert strengths == pytest.approx(singlets[1], abs=1e-6) and max(strengths) > 1e-3
    assert [state["lowest_of_spin"] for state in excited] == [2, 2]
    assert [average.oscillator_strengths[state["number"] - 2] for state in excited] == [0, 0]

    console = Console(file=StringIO(), width=80, markup=False, soft_wrap=True)
    print_summary(console, average.as_dict(), [])
    rows = [line.split() for line in console.file.getvalue().partition("Excitations")[2].splitlines()]
    assert rows[1 + excited[0]["number"]][5:7] == [f"{singlets[1][0]:.4f}", "2"]

    panels = {axes.get_xlabel(): axes for axes in overview({"run": [record(methylene(), average)]}).axes}
    heights = [27.211386 * (state["energy"] - average.state_energies[1]) for state in excited]
    sticks = panels["excitation energy from state 2 (singlet) / eV"].lines[0].get_xydata()
    assert np.allclose(sticks, np.transpose([heights, singlets[1]]), atol=1e-6)


def test_corrected_excitations_count_from_state_1_when_its_level_splits(average):
    figures = average.as_dict()
    singlets = [state for state in figures["states"] if state["multiplicity"] == 1]
    first = {"oscillator_strength": None, "oscillator_strength_within_spin": None}
    figures["states"] = [
        state | {"number": number, "level": level, "lowest_of_spin": 1} | (first if number == 1 else {})
        for number, level, state in zip((1, 2, 3), (1, 1, 2), singlets, strict=True)
    ]
    figures["correction"] = {"name": "nevpt2", "state_energies": [-1.0, -1.1, -0.5]}
    names, _, _, _, electron_volts, *_ = spectrum_tables(figures)[1].columns
    assert (names.cells, electron_volts.cells) == (["1", "2", "3"], ["0.000", "-2.721", "13.606"])
