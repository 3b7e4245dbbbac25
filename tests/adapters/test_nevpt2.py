"""NEVPT2 against its definition and other codes, and its steadiness where orbitals or states are arbitrary."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import mcscf, mrpt, scf
from scipy.spatial.transform import Rotation
from scipy.stats import ortho_group

import flagcore
from flagcore.cli import main
from flagcore.setup.hosts import set_up
from nevpt2_definition import correction_by_definition
from support import AMIDOGEN, ROOT, WATER, case, job, pyscf_molecule

WAVENUMBER = 219474.63
METHANE = "C 0 0 0; H 1.2 1.2 1.2; H 1.2 -1.2 -1.2; H -1.2 1.2 -1.2; H -1.2 -1.2 1.2"
OCTAHEDRON = [[-0.5, *(side * axis)] for axis in np.eye(3) for side in (4.5, -4.5)]


def ring(symbol, count, radius, height=0.0, phase=0.0):
    angles = 2 * np.pi * np.arange(count) / count + phase
    return "; ".join(f"{symbol} {radius * np.cos(a)} {radius * np.sin(a)} {height}" for a in angles)


def avas(label):
    return {"name": "avas", "labels": [label]}


def excitations(result):
    assert result.failure is None
    energies = np.array(result.correction["state_energies"])
    return (energies - energies[0]) * WAVENUMBER


def turned(task, seed):
    """The same job in another orientation, with another seed."""
    turn, charges = (
        Rotation.random(random_state=seed).as_matrix(),
        np.reshape(task.options.point_charges, (-1, 4)),
    )
    keywords = {"seed": seed, "point_charges": np.c_[charges[:, 0], charges[:, 1:] @ turn + 0.3].tolist()}
    old = task.molecule
    molecule = flagcore.Molecule(old.symbols, old.geometry @ turn + 0.3, old.charge, old.multiplicity)
    return replace(task, molecule=molecule, keywords={**task.keywords, **keywords})


def by_definition(task, result):
    states = result.wavefunction
    solver = set_up(task).plan.reported.model.solver
    return [
        correction_by_definition(
            pyscf_molecule(task),
            states.orbitals,
            states.partition,
            solver.determinants(states.hamiltonian, states.state, root),
            electrons,
        )
        for root, electrons in enumerate(states.electrons)
    ]


@pytest.mark.parametrize(
    "task",
    [
        job(WATER, "nevpt2(4,3)", "sto-3g", states=[{"roots": 2}, {"multiplicity": 3}]),
        job("Li 0 0 0; H 0.2 0 3; He 3 1 0.5", "nevpt2(3,3)", "sto-3g", 1, states=3, goal="stationary"),
        job(
            "He 0 0 0; H 0 0.3 1.6; H 1.9 0 0.4; He -1 2 2",
            "nevpt2(2,3)",
            "6-31g",
            states=[{"roots": 2}, {"multiplicity": 3}],
        ),
    ],
    ids=["full orbital", "doublets", "empty orbital"],
)
def test_each_root_keeps_the_active_space(task):
    result = flagcore.run(task)
    assert result.correction["corrections"] == pytest.approx(by_definition(task, result), abs=1e-7)


def test_roots_of_two_irreps():
    """The second has the occupations 2, 1, 1. PySCF's kernel swaps its full orbital, and gives −0.0331810."""
    task = case("faults/nevpt2-two-irreps")
    result = flagcore.run(task)
    assert result.correction["corrections"] == pytest.approx([-0.0305063, -0.0325913], abs=2e-7)
    assert result.correction["corrections"] == pytest.approx(by_definition(task, result), abs=1e-7)


def test_the_ligand_field_of_iron_difluoride():
    """BAGEL 1.2.2, with fitted integrals, gives 8102 and 8308."""
    assert excitations(flagcore.run(case("faults/nevpt2-fef2"))) == pytest.approx(
        [0, 0, 8102, 8102, 8310], abs=1
    )


@pytest.mark.slow
def test_the_ligand_field_of_an_octahedral_complex():
    """The manual's example is a tetrahedral one."""
    found = excitations(flagcore.run(turned(case("faults/nevpt2-nif6"), 1)))[1:4]
    assert found == pytest.approx([7307] * 3, abs=1)
    assert np.ptp(found) < 0.1


@pytest.mark.slow
def test_terms_that_are_degenerate_by_accident_come_apart(tmp_path, capsys):
    """²P and ²H of d³. Components of ⁴F spread by 8 cm⁻¹, and 21674 and 22815 count from the lowest."""
    output = tmp_path / "out.json"
    assert main(["run", str(ROOT / "cases/faults/nevpt2-cr3plus.json"), "-o", str(output)]) == 0
    printed = capsys.readouterr().err
    rows = [line.split() for line in printed[printed.index("NEVPT2\n") :].splitlines()[2:10]]
    levels = {row[0]: float(row[4]) for row in rows}
    assert [levels["20-22"], levels["23-33"]] == pytest.approx([21674, 22815], abs=8)
    assert "splits the states 20-33" in " ".join(printed.split())


@pytest.mark.slow
def test_separated_terms_keep_their_irreps():
    result = flagcore.run(case("faults/nevpt2-cr3plus", symmetry=True))
    lower = [
        state["irrep"]
        for state, cm in zip(result.states, excitations(result), strict=True)
        if abs(cm - 21674) < 8
    ]
    assert sorted(lower) == ["B1g", "B2g", "B3g"]


def slow(*arguments, **keywords):
    return pytest.param(job(*arguments, **keywords), marks=pytest.mark.slow)


STEADY = {
    "cubic": job(METHANE, "nevpt2(5,3)", "6-31g", 1, states=3),
    "one component of a Δ state": job("O 0 0 0; O 0 0 2.28", "nevpt2(2,2)", "6-31g*", 0, 1),
    "Cartesian functions": slow("N 0 0 0; N 0 0 2.08", "nevpt2(6,6)", "6-31g*", cartesian=True),
    "an atom": slow("O 0 0 0", "nevpt2(4,3)", "cc-pvtz", 0, 1, states=6),
    "a hexagon": slow(ring("H", 6, 2.2), "nevpt2(4,4)", "cc-pvdz", states=5),
    "only an axis": slow(
        f"{ring('H', 3, 1.2)}; {ring('He', 3, 3.5, 1, 0.4)}", "nevpt2(3,3)", "cc-pvdz", states=2
    ),
    "a half-filled shell among charges": slow(
        "Mn 0 0 0", "nevpt2", "6-31g", 2, 6, guess=avas("Mn 3d"), point_charges=OCTAHEDRON,
        states=[{"roots": 1}, {"multiplicity": 4, "roots": 24}],
    ),
}  # fmt: skip


@pytest.mark.parametrize("task", STEADY.values(), ids=STEADY)
def test_orientation_and_seed_do_not_matter(task):
    first, second = (flagcore.run(turned(task, seed)).correction["state_energies"] for seed in (1, 2))
    assert first == pytest.approx(second, abs=2e-7)


def test_any_mixtures_within_a_level_give_the_same():
    task = STEADY["cubic"]
    result, setup = flagcore.run(task), set_up(task)
    states = result.wavefunction
    mixed = replace(states.state, vector=ortho_group.rvs(3, random_state=0) @ states.state.vector[:3])
    found = setup.correction.plugin.energies(setup.correction.context, replace(states, state=mixed))
    assert found == pytest.approx(result.correction["corrections"], abs=1e-9)


@pytest.mark.slow
def test_a_restart_gives_the_same(tmp_path):
    task = STEADY["cubic"]
    flagcore.run(replace(task, method="casscf"), checkpoint=tmp_path / "run.h5")
    restarted = flagcore.run(task, checkpoint=tmp_path / "run.h5", restart=True)
    assert restarted.correction["state_energies"] == pytest.approx(
        [flagcore.run(task).return_energy] * 3, abs=1e-7
    )


def test_pyscf_agrees_once_it_keeps_the_active_space():
    task = case("faults/nevpt2-two-irreps")
    result, solver = flagcore.run(task), set_up(task).plan.reported.model.solver
    states, cas = result.wavefunction, mcscf.CASCI(scf.RHF(pyscf_molecule(task)), 3, 4)
    cas.ci = np.array(solver.determinants(states.hamiltonian, states.state, 1))
    cas.mo_coeff, _, cas.mo_energy = cas.canonicalize(states.orbitals, cas.ci, cas_natorb=False)
    expected = mrpt.NEVPT(cas).set(canonicalized=True).kernel()
    assert result.correction["corrections"][1] == pytest.approx(expected, abs=1e-8)


@pytest.mark.slow
def test_degenerate_orbitals_are_those_of_a_code_with_symmetry():
    """Other bases of the π shells move the energy by up to 5e-6."""
    task = job("N 0 0 0; N 0 0 2.08", "nevpt2(6,6)", "cc-pvdz", gradient_tolerance=1e-7)
    cas = mcscf.CASSCF(scf.RHF(pyscf_molecule(task, symmetry="D2h")).run(), 6, 6).run(conv_tol=1e-11)
    assert flagcore.run(turned(task, 1)).return_energy == pytest.approx(
        cas.e_tot + mrpt.NEVPT(cas).kernel(), abs=3e-7
    )


@pytest.mark.slow
def test_distant_molecules_add_up():
    one, two = (
        flagcore.run(job(atoms, f"nevpt2({size},{size})", "cc-pvdz", gradient_tolerance=1e-7)).return_energy
        for atoms, size in (("H 0 0 0; H 0 0 1.4", 2), ("H 0 0 0; H 0 0 1.4; H 90 0 0; H 90 0 1.4", 4))
    )
    assert two == pytest.approx(2 * one, abs=1e-8)


@pytest.mark.parametrize(
    ("task", "block"),
    [
        (job(AMIDOGEN, "nevpt2(3,2)", "6-31g"), slice(0, 4)),
        (job(WATER, "nevpt2(2,3)", "6-31g", 0, 3), slice(6, 13)),
    ],
    ids=["full", "empty"],
)
def test_an_orbital_that_casscf_leaves_arbitrary(task, block):
    result, setup = flagcore.run(task), set_up(task)
    orbitals = result.wavefunction.orbitals.copy()
    orbitals[:, block] = orbitals[:, block] @ ortho_group.rvs(block.stop - block.start, random_state=0)
    found = setup.correction.plugin.energies(
        setup.correction.context, replace(result.wavefunction, orbitals=orbitals)
    )
    assert found == pytest.approx(result.correction["corrections"], abs=1e-8)


@pytest.mark.parametrize("method", ["nevpt2(2,2)", "nevpt2(1,2)"])
def test_nothing_to_correlate(method):
    result = flagcore.run(job("H 0 0 0; H 0 0 1.4", method, "sto-3g", charge=int("1" in method)))
    assert result.correction["corrections"] == pytest.approx([0], abs=1e-12)
