"""A result that is run again starts from its own orbitals."""

import json

import pytest

import flagcore
from flagcore.cli import main
from flagcore.results.qcschema import to_json
from support import ROOT, document

WATER = ROOT / "docs/examples/water.xyz"


def stored(source=WATER, **arguments):
    return json.loads(to_json(flagcore.compute(source, **arguments)))


def figures(result):
    return result.extras["flagcore"]


@pytest.fixture(scope="module")
def named():
    """A minimum that the default guess does not reach."""
    return stored(method="casscf(2,2)", basis="6-31g", active_orbitals=[5, 9])


def test_the_orbitals_are_the_start(named):
    again = flagcore.compute(named, max_iterations=0)
    assert again.return_result == pytest.approx(named["return_result"], abs=1e-9)
    assert figures(again)["options"]["keep_active_space"] is True
    assert abs(stored(method="casscf(2,2)", basis="6-31g")["return_result"] - named["return_result"]) > 1e-3


def test_the_resolved_options_still_repeat_the_run(named):
    again = flagcore.compute(named, **named["extras"]["flagcore"]["options"])
    assert figures(again)["history"][0]["energy"] == pytest.approx(
        named["extras"]["flagcore"]["history"][0]["energy"]
    )


def test_a_size_that_labels_chose_goes_with_the_orbitals_unless_other_labels_are_given():
    first = stored(method="casscf", basis="sto-3g", guess={"name": "avas", "labels": ["O 2p", "H 1s"]})
    again = flagcore.compute(first, method="nevpt2", max_iterations=0)
    assert figures(again)["energy"] == pytest.approx(first["return_result"], abs=1e-9)
    guess = {"name": "avas", "labels": ["H 1s"]}
    fresh = flagcore.compute(WATER, method="casscf", basis="sto-3g", guess=guess)
    assert figures(flagcore.compute(first, guess=guess))["partition"] == figures(fresh)["partition"]
    assert figures(fresh)["partition"] != figures(again)["partition"]


def test_a_correction_sets_the_derivatives_of_a_result_aside():
    first = stored(method="casscf(4,3)", basis="sto-3g", states=2, root=2, couplings=[1, 2], driver="gradient")
    again = flagcore.compute(first, method="nevpt2")
    assert figures(again)["state_energies"] == pytest.approx(first["extras"]["flagcore"]["state_energies"])
    assert any("derivatives were set aside" in note for note in figures(again)["notes"])
    with pytest.raises(flagcore.InputError, match="has no gradient"):
        flagcore.compute(first, method="nevpt2", driver="gradient")


@pytest.mark.parametrize(
    "first, change, cause",
    [
        ({"method": "rhf", "basis": "sto-3g"}, {"method": "casscf(2,2)"}, "another active space"),
        ({"method": "rohf", "basis": "sto-3g"}, {"multiplicity": 3}, "charge or spin"),
        ({"method": "rhf", "basis": "sto-3g"}, {"basis": "lanl2dz"}, "other core potentials"),
    ],
)
def test_orbitals_of_another_kind_give_way_to_the_guess_with_a_note(first, change, cause):
    molecule = "2\n\nH 0 0 0\nCl 0 0 1.3\n"
    again = flagcore.compute(stored(molecule, **first), **change)
    assert again.return_result == pytest.approx(flagcore.compute(molecule, **first | change).return_result)
    assert any("were set aside" in note and cause in note for note in figures(again)["notes"])


@pytest.mark.slow
def test_single_precision_serves_a_nearly_dependent_basis():
    first = stored(document("reported/h10-lindep"))
    again = flagcore.compute(first, max_iterations=0)
    assert again.return_result == pytest.approx(first["return_result"], abs=1e-6)


def test_a_scan_may_begin_far_from_the_result(named, tmp_path, capsys):
    (tmp_path / "r.json").write_text(json.dumps(named))
    assert main(["run", str(tmp_path / "r.json"), "--scan", "bond 1 2 2.2 2.3 2", "-q"]) == 0
    assert len(json.loads(capsys.readouterr().out)) == 2


def test_another_method_keeps_the_active_space_in_the_name_of_the_first():
    task = {**document("rohf/OH"), "model": {"method": "casscf(3,3)", "basis": "sto-3g"}}
    assert figures(flagcore.compute(task, method="nevpt2"))["options"]["active_space"] == [3, 3]
