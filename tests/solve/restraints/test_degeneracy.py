import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import fci, mcscf, scf
from scipy.spatial.transform import Rotation

import flagcore
from flagcore.cli import main
from flagcore.models.symmetry.representation import Representation, symmetrised
from flagcore.setup.hosts import set_up
from flagcore_ci.hamiltonian import ci_space
from flagcore_pyscf import wrap
from support import REFERENCES, case, job, pyscf_molecule

HYDROXYL = "O 0 0 0; H 0 0 1.83"
METHOXY = "C 0 0 0; O 0 0 2.6; H 1.95 0 -0.7; H -0.975 1.689 -0.7; H -0.975 -1.688 -0.7"
METHANE = "C 0 0 0; H 1.2 1.2 1.2; H 1.2 -1.2 -1.2; H -1.2 1.2 -1.2; H -1.2 -1.2 1.2"


def average(atoms, space, states, charge=0, multiplicity=None, **keywords):
    return job(atoms, "casscf", "6-31g", charge, multiplicity, active_space=space, states=states, **keywords)


def roots(result):
    return result.orbitals.properties["state_energies"]


def pyscf_average(task):
    mol, weights = pyscf_molecule(task), task.options.weights
    cas = mcscf.CASSCF(scf.ROHF(mol), *task.options.active_space[::-1])
    return cas.fix_spin_(shift=1.0, ss=mol.spin / 2 * (mol.spin / 2 + 1)).state_average_(weights)


@pytest.mark.parametrize(
    "task, degenerate",
    [
        (average("O 0.1 0.2 0; H 1.1 1.3 1.0", [7, 6], 2), 2),
        (average(HYDROXYL, [5, 5], 2, symmetry=True), 2),
        (average(HYDROXYL, [5, 5], 2, guess="rhf", integrals={"name": "accelerated", "min_functions": 0}), 2),
        (average("C 0 0 0; O 0 0 2.13", [6, 6], 3), 2),
        (average("O 0 0 0", [4, 4], 3, 0, 3), 3),
        (average(METHOXY, [5, 5], 2), 2),
        (average(METHANE, [5, 5], 3, 1), 3),
    ],
    ids=["tilted OH", "OH in C2v", "OH from RHF", "CO", "O", "methoxy to three decimals", "methane cation"],
)
def test_degenerate_states_stay_so_at_a_point_that_is_stationary_for_pyscf(task, degenerate):
    result, cas = flagcore.run(task), pyscf_average(task)
    assert result.failure is None
    assert np.ptp(roots(result)[-degenerate:]) < 1e-5
    cas.mo_coeff, cas.fcisolver.conv_tol = result.orbitals.coefficients, 1e-13
    energy, _, vectors = cas.casci(cas.mo_coeff)
    assert result.energy == pytest.approx(energy, abs=1e-8)
    assert (
        np.linalg.norm(cas.get_grad(casdm1_casdm2=cas.fcisolver.make_rdm12(vectors, cas.ncas, cas.nelecas)))
        < 2e-5
    )
    assert "the symmetry of the molecule was kept" in result.notes[0]


@pytest.mark.slow
def test_the_note_gives_the_broken_solution_and_the_way_to_it():
    kept, broken = (flagcore.run(case("excited/oh-pi-pair", keep_active_space=keep)) for keep in (None, False))
    assert (kept.stable, broken.stable) == (False, True)
    assert f"{broken.energy:.6f} Eh, and keep_active_space = false gives it" in kept.notes[0]
    assert "states 1 and 2 should be degenerate, but are split by 0.31 eV" in broken.notes[0]
    repeated = flagcore.run(case("excited/oh-pi-pair", **kept.options))
    assert repeated.energy == pytest.approx(REFERENCES["excited/oh-pi-pair"]["energy"], abs=2e-7)


@pytest.mark.parametrize(
    "task",
    [
        average(HYDROXYL, [3, 3], 2, active_orbitals=[4, 5, 8]),
        average(HYDROXYL, [5, 4], [0.8, 0.2]),
        average("F 0 0 0", [5, 5], 3),
    ],
    ids=["one π* named", "unequal weights", "no whole shells"],
)
def test_a_split_that_cannot_be_avoided_is_measured(task):
    result = flagcore.run(task)
    said = re.search(r"should be degenerate, but are split by \S+ eV \((\S+) Eh\)", " ".join(result.notes))
    assert float(said[1]) == pytest.approx(np.ptp(roots(result)), abs=1e-6) and float(said[1]) > 1e-3


def test_an_average_that_cuts_through_a_degenerate_set_says_so():
    task = average("N 0 0 0; H 0 0 1.96", [4, 4], 2, 0, 3)  # ³Σ⁻, and one half of ³Π
    assert "leaves out a degenerate partner of state 2" in flagcore.run(task).notes[-1]


@pytest.mark.slow
def test_a_scan_keeps_the_pair_and_shows_the_notes_of_its_points(tmp_path, capsys):
    (tmp_path / "oh.xyz").write_text("".join(f"2\n\nO 0 0 0\nH 0 0 {r}\n" for r in (0.9, 0.95, 1.0, 1.05)))
    flags = ["--method", "casscf", "--basis", "6-31g", "--active-space", "5,5", "--set", "states=2"]
    assert main(["run", str(tmp_path / "oh.xyz"), *flags, "-o", str(tmp_path / "r.json")]) == 0
    assert "note: point 4: the symmetry of the molecule was kept" in capsys.readouterr().err
    for energies in re.findall(r'"state_energies": ?\[(.*?)\]', (tmp_path / "r.json").read_text()):
        assert np.ptp([float(energy) for energy in energies.split(",")]) < 1e-6
    assert main(["report", str(tmp_path / "r.json")]) == 0
    assert (tmp_path / "r.html").read_text().count("the symmetry of the molecule was kept") >= 4


def test_the_drop_in_keeps_the_pair():
    task = average(HYDROXYL, [3, 3], 2)
    cas = wrap(pyscf_average(task)).run(scf.ROHF(pyscf_molecule(task)).run().mo_coeff)
    assert cas.converged and np.ptp(cas.e_states) < 1e-6


def test_overlaps_of_roots_are_pyscfs():
    setup = set_up(average(HYDROXYL, [5, 5], 3))
    model, random = setup.plan.reported.model, np.random.default_rng(0)
    evaluation = model.evaluate(setup.start("rhf"))
    overlap = np.eye(7) + 0.1 * random.standard_normal((7, 7))
    # The same states as CI vectors over all seven occupied orbitals.
    alpha, beta = (
        fci.cistring.strs2addr(7, n + 2, fci.cistring.make_strings(range(5), n) << 2 | 3) for n in (3, 2)
    )
    states = np.zeros((3, 21, 35))
    for state, vector in zip(states, evaluation.detail.state.vector, strict=False):
        state[np.ix_(alpha, beta)] = ci_space(5, (3, 2)).basis.determinants(vector)
    expected = [[fci.addons.overlap(bra, ket, 7, (5, 4), overlap) for ket in states] for bra in states]
    assert np.allclose(model.root_overlaps(evaluation, overlap), expected, atol=1e-10)


SHAPES = {
    "Ne 0 0 0": {1, 3},
    "N 0 0 0; N 0 0 2": {1, 2},
    METHANE: {1, 3},
    "N 0 0 0.6; H 2 0 0; H -1 1.7320508076 0; H -1 -1.7320508076 0": {1, 2},
    "He 0 0 0; H 2 0 0; H -2 0 0; H 0 2 0; H 0 -2 0; H 0 0 2; H 0 0 -2": {1, 2, 3},
}


@given(st.sampled_from(list(SHAPES)), st.integers(0, 999))
def test_a_symmetrised_operator_has_the_degeneracies_of_the_group_in_any_frame(atoms, seed):
    molecule = job(atoms, "rhf", "").molecule
    molecule = flagcore.Molecule(
        molecule.symbols, Rotation.random(random_state=seed).apply(molecule.geometry + 1)
    )
    setup = set_up(flagcore.Job(molecule, "rhf", "sto-3g"))
    space, integrals = setup.context.basis, setup.context.integrals
    generators = Representation(molecule, setup.basis, integrals.overlap, setup.gaussians).generators(space)
    core, noise = (
        space.T @ integrals.core_hamiltonian @ space,
        np.random.default_rng(seed).random((len(space),) * 2),
    )
    assert np.allclose(symmetrised(core, generators), core, atol=1e-7)
    levels = np.linalg.eigvalsh(symmetrised(noise + noise.T, generators))
    assert {len(run) for run in np.split(levels, np.flatnonzero(np.diff(levels) > 1e-7) + 1)} == SHAPES[atoms]
