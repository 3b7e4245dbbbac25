import json
from dataclasses import replace

import pytest
from pyscf import scf
from pyscf.mcscf import avas as pyscf_avas

import flagcore
from flagcore.cli import main
from flagcore.host import fitted
from flagcore.setup import automatic_size
from flagcore.setup.hosts import set_up
from flagcore_pyscf.integrals import PyscfIntegrals
from psi4_support import needs_psi4, through_psi4
from support import AMIDOGEN, REFERENCES, ROOT, WATER, assert_confirmed, case, job, pyscf_molecule

NITROGEN, STRETCHED = "N 0 0 0; N 0 0 2.07", "N 0 0 0; N 0 0 3.2"
HYDROGEN = "H 0 0 0; H 0 0 3"
FAST = {"name": "accelerated", "min_functions": 0}


def avas(*labels):
    return {"name": "avas", "labels": labels}


def chosen(result):
    return [note for note in result.notes if "was chosen" in note]


@pytest.mark.parametrize(
    "task, size",
    [
        (case("excited/formaldehyde", active_space=None), (4, 3)),
        (case("excited/furan", active_space="auto", guess=avas("C 2px", "O 2px")), (6, 5)),
        (case("casscf/pyridine", active_space="Auto"), (6, 6)),
        (job(NITROGEN, "casscf", "6-31g", guess=avas("N 2s", "N 2p")), (10, 8)),
        (job(NITROGEN, "casscf", "6-31g", guess=avas("N1 2px")), (2, 2)),
        (job("O 0 0 0; O 0 0 2.28", "nevpt2", "6-31g", 0, 3, guess=avas("O 2px", "O 2py")), (6, 4)),
        (job("C 0 0 0; N 0 0 2.2", "casscf", "6-31g", 0, 2, guess=avas("2px", "2py")), (5, 5)),
        (job("Fe 0 0 0", "casscf", "3-21g", 2, 5, guess=avas("Fe 3d")), (6, 5)),
    ],
    ids=[
        "n and pi",
        "pi",
        "no labels",
        "valence",
        "half a bond",
        "triplet",
        "unlabelled open shell",
        "one state",
    ],
)
def test_the_size_is_the_textbook_one(task, size):
    assert set_up(task).job.options.active_space == size


@pytest.mark.parametrize("atoms, label", [(NITROGEN, "N 2p"), (WATER, "H 1s")])
def test_the_size_is_that_of_pyscfs_avas(atoms, label):
    task = job(atoms, "casscf", "6-31g", guess=avas(label))
    orbitals, electrons, _ = pyscf_avas.avas(scf.RHF(pyscf_molecule(task)).run(), label)
    assert set_up(task).job.options.active_space == (electrons, orbitals)


@pytest.mark.parametrize("distance, seed", [(2.8, 1), (3.2, 0), (4.5, 2)])
def test_a_stretched_triple_bond_has_three_pairs(distance, seed):
    task = job(f"N 0 0 0; N 0 0 {distance}", "casscf(auto)", "6-31g", seed=seed)
    assert set_up(task).job.options.active_space == (6, 6)


def test_the_run_is_that_of_the_chosen_size_and_repeats_no_work(monkeypatch):
    tensors, tensor = [], fitted.FittedTensor
    given = job(HYDROGEN, "casscf(2,2)", "6-31g", integrals=FAST)
    expected = flagcore.run(given)
    monkeypatch.setattr(fitted, "FittedTensor", lambda *arguments: tensors.append(1) or tensor(*arguments))
    result = flagcore.run(job(HYDROGEN, "CASSCF(auto)", "6-31g", integrals=FAST))
    assert_confirmed(given, result)
    assert (result.options, result.guess_evaluations) == (expected.options, expected.guess_evaluations)
    assert (result.energy, len(tensors)) == (pytest.approx(expected.energy, abs=1e-9), 1)
    assert chosen(result)[0].startswith("active_space = [2, 2] was chosen: UHF has the natural occupations 1.")


def test_a_large_ci_gets_its_memory_back_from_the_integrals():
    labelled = job(NITROGEN, "casscf", "6-31g", guess=avas("N 2s", "N 2p", "N 3px", "N 3py"), max_memory=300)
    setup = set_up(labelled)
    assert setup.context.memory == set_up(setup.job).context.memory < 200e6


def test_the_command_line_and_a_result_as_the_input(tmp_path):
    first, path = tmp_path / "first.json", str(ROOT / "cases/excited/formaldehyde.json")
    assert main(["run", path, "--active-space", "auto", "-q", "-o", str(first)]) == 0
    result = json.loads(first.read_text())
    assert result["return_result"] == pytest.approx(REFERENCES["excited/formaldehyde"]["energy"], abs=1e-6)
    assert result["extras"]["flagcore"]["options"]["active_space"] == [4, 3]
    assert not result["properties"].get("scf_total_energy")


def test_a_result_with_orbitals_keeps_the_size_that_its_labels_gave():
    molecule = {"symbols": ["N", "N"], "geometry": [0, 0, 0, 0, 0, 2.07]}
    document = {"molecule": molecule, "driver": "energy", "model": {}, "protocols": {"wavefunction": "all"}}
    first = flagcore.compute(document, method="casscf", basis="sto-3g", guess=avas("N 2p"))
    again = flagcore.compute(first)
    assert again.return_result == pytest.approx(first.return_result, abs=1e-9)


def test_earlier_orbitals_give_their_own_size():
    first = flagcore.run(job(WATER, "casscf(4,4)", "sto-3g"))
    larger = job(WATER, "casscf(auto)", "6-31g").started_from(first.stored_orbitals())
    assert set_up(larger).job.options.active_space == (4, 4)


def test_a_search_and_a_restart_choose_once(tmp_path, monkeypatch):
    calls, select = [], automatic_size.select
    monkeypatch.setattr(automatic_size, "select", lambda context: calls.append(1) or select(context))
    search = {"goal": "lowest", "search": {"basis": "sto-3g", "budget": 20}}
    task = job(HYDROGEN, "casscf(auto)", "6-31g", max_iterations=1, **search)
    assert flagcore.run(task, checkpoint=tmp_path / "run.h5").failure
    task = replace(task, keywords={**task.keywords, "max_iterations": 500})
    result = flagcore.run(task, checkpoint=tmp_path / "run.h5", restart=True)
    assert (result.failure, len(result.minima), len(chosen(result)), len(calls)) == (None, 1, 1, 1)


def test_a_restart_does_not_pass_a_given_size_off_as_chosen(tmp_path):
    flagcore.run(job(STRETCHED, "casscf(2,2)", "sto-3g", max_iterations=1), checkpoint=tmp_path / "run.h5")
    with pytest.raises(flagcore.InputError, match="differ in active_space"):
        flagcore.run(job(STRETCHED, "casscf(auto)", "sto-3g"), checkpoint=tmp_path / "run.h5", restart=True)


def test_a_single_configuration_is_called_so():
    assert "energy of ROHF" in set_up(job(AMIDOGEN, "casscf(auto)", "sto-3g")).selection


@pytest.mark.parametrize(
    "atoms, keywords, cause",
    [
        (WATER, {}, "is empty: UHF has no natural occupation"),
        ("Ne 0 0 0", {"guess": avas("Ne 2p")}, "nothing to correlate: .* all doubly occupied"),
        ("C 0 0 0; C 0 0 2.3; C 0 0 4.9; C 0 0 7.2", {"guess": avas("C 2s", "C 2p")}, r"too many.*\[16, 16\]"),
        (HYDROGEN, {"states": 11}, r"states asks for 11.* has 3.*\[2, 2\] was chosen"),
        (HYDROGEN, {"states": [{"multiplicity": 5}]}, r"multiplicity 5.*\[2, 2\] was chosen"),
    ],
)
def test_a_space_that_cannot_serve_is_refused(atoms, keywords, cause):
    with pytest.raises(flagcore.InputError, match=cause):
        set_up(job(atoms, "casscf(auto)", "6-31g", **keywords))


@pytest.mark.parametrize(
    "method, keywords, cause",
    [
        ("rhf", {}, "needs the method 'casscf'"),
        ("casscf(4,4)", {}, "contradicts"),
        ("casscf", {"guess": "core"}, "with 'core', give the size"),
        ("casscf", {"active_orbitals": [5, 6]}, "active_orbitals needs the size"),
        ("casscf", {"guess": avas("Fe 3d")}, "no atomic orbital matches"),
        ("casscf", {"irrep": "B7"}, "B7"),
        ("casscf", {"solver": "newtn"}, "unknown solver"),
        ("casscf", {"states": 2, "root": 3}, "root 3"),
    ],
)
def test_bad_input_is_refused_before_any_integral(method, keywords, cause, monkeypatch):
    monkeypatch.delattr(PyscfIntegrals, "coulomb_exchange")
    with pytest.raises(flagcore.InputError, match=cause):
        set_up(job(WATER, method, "sto-3g", active_space="auto", **keywords))


@needs_psi4
@pytest.mark.slow
def test_psi4_gets_the_same_shell():
    task = job("Co 0 0 0", "casscf", "def2-svp", 2, 4, guess=avas("Co 3d"), states=10)
    result = through_psi4(task)
    assert result.options["active_space"] == [7, 5]
    assert result.energy == pytest.approx(flagcore.run(task).energy, abs=1e-6)


def test_an_automatic_size_that_splits_a_shell_is_noted():
    notes = [
        " ".join(flagcore.run(job(NITROGEN, "casscf(auto)", "6-31g", guess=avas(*labels))).notes)
        for labels in (["N 2px"], ["N 2px", "N 2py"])
    ]
    assert ["a part of a degenerate shell" in text for text in notes] == [True, False]
