"""Weights against PySCF's own CI. The expected labels are the textbook ones, model-labelled."""

import json

import numpy as np
import pytest
from pyscf import fci, mcscf, scf
from pyscf.tools import molden
from scipy.spatial.transform import Rotation

import flagcore
from flagcore.cli import main
from support import ROOT, needs_psi4, pyscf_molecule

NAME = "transition_orbitals"
FORMALDEHYDE = "C 0 0 0; O 0 0 1.203; H 0 .935 -.582; H 0 -.935 -.582"
PYRAMIDAL = "C 0 0 0; O .02 0 1.32; H .33 .93 -.48; H .36 -.9 -.5"
ETHYLENE = "C 0 0 .667; C 0 0 -.667; H 0 .923 1.232; H 0 -.923 1.232; H 0 .923 -1.232; H 0 -.923 -1.232"
TWISTED = "C 0 0 .7; C 0 0 -.7; H 0 .92 1.28; H 0 -.92 1.28; H .85 .55 -1.1; H -.85 .55 -1.1"
BUTADIENE = (
    "C 0 .608 .399; C 0 -.608 -.399; C 0 1.845 -.121; C 0 -1.845 .121; H 0 .484 1.48; H 0 -.484 -1.48;"
    "H 0 2.725 .51; H 0 -2.725 -.51; H 0 2.005 -1.194; H 0 -2.005 1.194"
)
ALLYL = (
    "C 0 0 .44; C 0 1.23 -.2; C 0 -1.25 -.2; H 0 0 1.53; H 0 2.16 .36; H 0 -2.16 .36; H 0 1.3 -1.28;"
    "H 0 -1.3 -1.28"
)
WATER_AND_CATION = (
    "O 0 0 0; H 0 .757 -.586; H 0 -.757 -.586; C 0 0 4; H 1.08 0 4; H -.54 .935 4; H -.54 -.935 4"
)


def spins(**roots):
    names = {"singlets": 1, "doublets": 2, "triplets": 3, "quartets": 4, "quintets": 5}
    return [{"multiplicity": names[name], "roots": count} for name, count in roots.items()]


def avas(*labels):
    return {"name": "avas", "labels": list(labels)}


def job(atoms, space, states, basis="6-31g", method="casscf", charge=0, spin=None, turn=None, **keywords):
    """`atoms` are in ångström. `turn` seeds a rotation, which comes with a shift."""
    rows = [row.split() for row in atoms.split(";")]
    geometry = np.array([row[1:] for row in rows], dtype=float) / 0.52917721
    if turn is not None:
        geometry = Rotation.random(random_state=turn).apply(geometry) + np.array([3.0, -7.0, 11.0])
    molecule = flagcore.Molecule([row[0] for row in rows], geometry, charge, spin)
    options = {"guess": "rhf", "goal": "stationary", "properties": [NAME], **keywords}
    return flagcore.Job(molecule, method, basis, {"active_space": space, "states": states, **options})


def rows(result):
    return result.properties[NAME]["states"]


def labels(task):
    return [row["label"] for row in rows(flagcore.run(task))]


def carbonyl(**keywords):
    return job(FORMALDEHYDE, [4, 3], spins(singlets=2, triplets=2), **keywords)


@pytest.fixture(scope="module")
def formaldehyde():
    return flagcore.run(carbonyl())


def pyscf_states(task, result):
    """For each state of the result, PySCF's vector in the same orbitals, with its electrons."""
    count, size = task.options.active_space
    cas = mcscf.CASCI(scf.RHF(pyscf_molecule(task)), size, count)
    cas.mo_coeff = result.orbitals.coefficients
    (one_body, constant), two_body = cas.get_h1eff(), cas.get_h2eff()
    for state in result.states:
        electrons = ((count + state["multiplicity"] - 1) // 2, (count - state["multiplicity"] + 1) // 2)
        energies, vectors = fci.direct_spin1.kernel(one_body, two_body, size, electrons, nroots=9)
        nearest = np.argmin(abs(energies + constant - state["energy"]))
        assert energies[nearest] + constant == pytest.approx(state["energy"], abs=1e-7)
        yield vectors[nearest], electrons


def assert_weights(row, blocks):
    squares = np.sort(np.linalg.svd(blocks, compute_uv=False).ravel())[::-1] ** 2
    assert row["norm"] == pytest.approx(squares.sum(), abs=1e-5)
    assert row["weights"] == pytest.approx(squares / squares.sum(), abs=1e-5)


def test_singlets_and_triplets_have_pyscfs_weights_and_orbitals():
    task = job(PYRAMIDAL, [4, 3], spins(singlets=2, triplets=2), turn=1)
    result = flagcore.run(task)
    (ground, electrons), *excited = pyscf_states(task, result)
    assert [(row["number"], row["label"]) for row in rows(result)] == [(2, "n→π*"), (3, "n→π*"), (4, "π→π*")]
    active = result.orbitals.coefficients[:, 6:9].T @ pyscf_molecule(task).intor("int1e_ovlp")
    for row, (vector, own), shown in zip(rows(result), excited, result.sections[NAME][1:], strict=True):
        if own == electrons:
            density = fci.direct_spin1.trans_rdm1(vector, ground, 3, electrons).T / np.sqrt(2)
        else:
            left = [fci.addons.des_a(vector, 3, own, t) for t in range(3)]
            right = [fci.addons.des_b(ground, 3, electrons, u) for u in range(3)]
            density = np.einsum("tab,uab->tu", left, right)
        assert_weights(row, density)
        hole, particle = (active @ shown.coefficients[:, :2]).T
        assert (particle @ density @ hole) ** 2 == pytest.approx(row["norm"] * row["weights"][0], abs=1e-5)


def test_a_radical_has_pairs_of_each_spin():
    task = job(ALLYL, [3, 3], 3, "sto-3g", guess=avas("C 2px"))
    result = flagcore.run(task)
    (ground, electrons), *excited = pyscf_states(task, result)
    for row, (vector, _) in zip(rows(result), excited, strict=True):
        assert_weights(row, fci.direct_spin1.trans_rdm1s(vector, ground, 3, electrons))
        assert row["label"] == "π→π*"


def test_a_recoupled_single_excitation_of_a_radical_is_no_double():
    """H₂'s triplet beside a distant H atom is a doublet that the spin-free density does not reach."""
    [row] = rows(flagcore.run(job("H 0 0 0; H 0 0 .74; H 0 9 0", [3, 3], 2, "sto-3g")))
    assert row["norm"] == pytest.approx(1 / 3, abs=0.01) and row["label"] == "σ→σ*"


def figures(result):
    sides = [row["evidence"][side] for row in rows(result) for side in ("hole", "particle")]
    return [value for side in sides for value in side.values()] + [
        row["evidence"][key] for row in rows(result) for key in ("single", "distance", "shared")
    ]


@pytest.mark.parametrize(
    "keywords",
    [
        {"turn": 2},
        {"method": "nevpt2"},
        pytest.param({"adapter": "psi4", "turn": 3}, marks=needs_psi4),
    ],
    ids=str,
)
def test_no_figure_depends_on_the_frame_a_correction_or_the_host(formaldehyde, keywords):
    other = flagcore.run(carbonyl(**keywords))
    assert [row["label"] for row in rows(other)] == ["n→π*", "n→π*", "π→π*"]
    assert figures(other) == pytest.approx(figures(formaldehyde), abs=1e-3)


def test_states_of_several_irreps(formaldehyde):
    kinds = [(1, "A1"), (1, "A2"), (3, "A2"), (3, "A1")]
    groups = [{"multiplicity": spin, "irrep": irrep, "roots": 1} for spin, irrep in kinds]
    other = flagcore.run(job(FORMALDEHYDE, [4, 3], groups, symmetry=True, turn=4))
    assert figures(other) == pytest.approx(figures(formaldehyde), abs=1e-3)


def test_degenerate_levels_are_measured_whole():
    """OH has a degenerate ground state, a Σ⁺ and, as states 5 and 6, a Δ."""
    first, second = (flagcore.run(job("O 0 0 0; H 0 0 .97", [7, 5], 6, turn=turn)) for turn in (5, 6))
    assert [row["label"] for row in rows(first)] == [None, "σ→π", "π→σ*", "π→σ*", "π→σ*"]
    for one, other in zip(rows(first)[1:], rows(second)[1:], strict=True):
        assert one["norm"] == pytest.approx(other["norm"], abs=1e-3)
        assert one["evidence"]["hole"] == pytest.approx(other["evidence"]["hole"], abs=1e-3)


ION = [{"multiplicity": 6, "roots": 1}, {"multiplicity": 4, "roots": 24}]
TERMS = spins(quartets=10, doublets=40)
CASES = {
    "butadiene": (
        job(BUTADIENE, [4, 4], spins(singlets=3, quintets=1), "sto-3g", guess=avas("C 2px")),
        ["double", None, "π→π*"],
    ),
    "carbon monoxide": (job("C 0 0 0; O 0 0 1.128", [6, 5], 6, turn=7), ["n→π*"] * 2 + ["π→π*"] * 3),
    "a carbonyl's σ": (job(FORMALDEHYDE, [6, 4], 4, turn=8), ["n→π*", "σ→π*", "π→π*"]),
    "oxygen": (job("O 0 0 0; O 0 0 1.21", [2, 2], spins(triplets=1, singlets=3), spin=3), ["π*→π*"] * 3),
    "water": (job("O 0 0 0; H 0 .757 .586; H 0 -.757 .586", [2, 2], 2, turn=9), ["n→σ*"]),
    "no π bond": (job(TWISTED, [2, 2], 3, guess="auto"), [None, None]),
    "two molecules": (job(WATER_AND_CATION, [2, 2], 2, charge=1, turn=10), ["charge transfer"]),
    "a bare ion's spins": (
        job("Mn 0 0 0", [5, 5], ION, "def2-svp", charge=2, spin=6, guess=avas("Mn 3d")),
        ["d→d"] * 24,
    ),
    "a bare ion's terms": (
        job("V 0 0 0", [3, 5], TERMS, "def2-svp", charge=2, spin=4, guess=avas("V 3d")),
        [None] * 6 + ["d→d"] * 43,
    ),
    "a metal's p shell": (job("Be 0 0 0", [2, 4], 4), [None] * 3),
}


@pytest.mark.parametrize("name", CASES)
def test_labels(name):
    task, expected = CASES[name]
    assert labels(task) == expected


def test_ethylenes_rydberg_state_differs_from_its_diffuse_valence_state():
    task = job(ETHYLENE, [2, 6], 6, "aug-cc-pvdz", turn=11, integrals="fitted")
    result = flagcore.run(task)
    bright = np.array(result.oscillator_strengths) > 0.2
    assert [row["label"] for row in rows(result)] == ["π→π*" if each else "Rydberg" for each in bright]
    assert bright.sum() == 1 and "diffuse" in rows(result)[bright.argmax()]["reason"]


def test_a_complex_has_ligand_field_and_charge_transfer_states():
    keywords = {"guess": avas("Cu 3d", "Cl 3p"), "gradient_tolerance": 1e-3, "turn": 12}
    task = job("Cu 0 0 0; Cl 0 0 2.05; Cl 0 0 -2.05", [21, 11], 11, "3-21g", **keywords)
    assert labels(task) == ["d→d"] * 4 + ["charge transfer"] * 6


def test_a_mixing_correction_is_followed(formaldehyde):
    class Swap:
        """It brings the π→π* triplet, state 4, below the other excited states."""

        def effective_hamiltonian(self, states):
            return np.diag([*states.energies[:3], states.energies[0] + 0.01])

    mixed = rows(flagcore.run(carbonyl(correction=Swap())))
    assert [(row["number"], row["label"]) for row in mixed] == [(2, "π→π*"), (3, "n→π*"), (4, "n→π*")]
    assert mixed[0]["weights"] == pytest.approx(rows(formaldehyde)[2]["weights"], abs=1e-6)


@pytest.mark.parametrize("method", ["casscf(2,2)", "rhf"])
def test_one_state_is_refused_by_name(method, capsys):
    flags = ["--method", method, "--basis", "sto-3g", "--property", NAME]
    assert main(["run", str(ROOT / "docs/examples/water.xyz"), *flags]) == 2
    assert f"'{NAME}' needs more than one of 'states'" in capsys.readouterr().err


def test_the_summary_and_a_molden_file_have_them(tmp_path, capsys):
    flags = ["--method", "casscf(4,3)", "--basis", "sto-3g", "--states", "2", "--property", NAME]
    files = ["-o", str(tmp_path / "r.json"), "--molden", str(tmp_path / "r.molden")]
    assert main(["run", str(ROOT / "docs/examples/formaldehyde.xyz"), *flags, *files]) == 0
    assert "n→π*" in capsys.readouterr().err
    [row] = json.loads((tmp_path / "r.json").read_text())["extras"]["flagcore"]["properties"][NAME]["states"]
    mol, _, orbitals, occupations, *_ = molden.load(str(tmp_path / f"r.{NAME}.state-2.molden"))
    assert occupations == pytest.approx([row["weights"][0]] * 2, abs=1e-4)
    across = np.sum(orbitals[mol.search_ao_label("2px")] ** 2, axis=0)
    assert across[0] < 1e-8 < 0.9 < across[1]
