"""A restart answers the job that it was given, or refuses."""

import shutil
from dataclasses import replace

import pytest

import flagcore
from flagcore.io import hdf5
from flagcore_ci.solver import SpinAdaptedCi
from support import ROOT, WATER, case, job

FITTED = {"name": "fitted", "auxiliary_basis": "def2-universal-jkfit"}


def water(**keywords):
    return job(WATER, "casscf", "sto-3g", active_space=[2, 2], **keywords)


@pytest.mark.parametrize(
    "first, second, cause",
    [
        ({"active_orbitals": [5, 6]}, {"active_orbitals": [4, 7]}, "active_orbitals"),
        ({}, {"guess": "core"}, "guess"),
        (*({"guess": {"name": "avas", "labels": [label]}} for label in ("O 2p", "H 1s")), "guess"),
        (
            {"integrals": FITTED},
            {"integrals": {**FITTED, "auxiliary_basis": "cc-pvtz-jkfit"}},
            "auxiliary_basis",
        ),
        ({}, {"active_space_solver": SpinAdaptedCi()}, "active_space_solver"),
    ],
)
def test_another_start_or_ci_or_fitting_basis_is_refused(first, second, cause, tmp_path):
    result = flagcore.run(water(**first), checkpoint=tmp_path / "c.h5")
    before = (tmp_path / "c.h5").read_bytes()
    with pytest.raises(flagcore.InputError, match=f"differ in {cause}"):
        flagcore.run(water(**second), checkpoint=tmp_path / "c.h5", restart=True)
    assert (tmp_path / "c.h5").read_bytes() == before
    resolved = replace(water(), keywords=result.options)
    assert flagcore.run(resolved, checkpoint=tmp_path / "c.h5", restart=True).iterations == result.iterations


@pytest.mark.slow
def test_other_starting_orbitals_are_refused_or_noted(tmp_path):
    def go_on(task):
        return flagcore.run(task, checkpoint=tmp_path / "c.h5", restart=True)

    first, second = (flagcore.run(water(active_orbitals=chosen)) for chosen in ([5, 6], [4, 7]))
    go_on(water().started_from(first.stored_orbitals()))
    with pytest.raises(flagcore.InputError, match="differ in guess orbitals"):
        go_on(water().started_from(second.stored_orbitals()))
    (tmp_path / "c.h5").unlink()
    flagcore.write_orbitals(first, tmp_path / "o.molden", "molden")
    assert "o.molden" not in str(go_on(task := water(guess={"file": str(tmp_path / "o.molden")})).notes)
    flagcore.write_orbitals(second, tmp_path / "o.molden", "molden")
    assert "o.molden has changed" in go_on(task).notes[0]


def test_a_checkpoint_that_does_not_record_its_guess_says_so(tmp_path):
    path = shutil.copy(ROOT / "tests/stored/checkpoint-format-1.h5", tmp_path)
    task = job(WATER, "casscf", "sto-3g", active_space=[4, 4], active_orbitals=[4, 5, 6, 7])
    assert "does not record its guess" in flagcore.run(task, checkpoint=path, restart=True).notes[0]


@pytest.mark.parametrize("integrals", ["exact", {"name": "accelerated", "min_functions": 0}], ids=str)
@pytest.mark.slow
def test_a_checkpoint_written_at_a_saddle_is_left(integrals, tmp_path):
    saddles = 0
    for steps in range(4, 10):
        path = tmp_path / f"{steps}.h5"
        flagcore.run(case("rohf/O2", max_iterations=steps, integrals=integrals), checkpoint=path)
        saddles += (hdf5.decode(path)["position"]["mode"] or [0])[0] < -0.01
        result = flagcore.run(case("rohf/O2", integrals=integrals), checkpoint=path, restart=True)
        assert (result.stable, result.energy) == (True, pytest.approx(-149.608188, abs=1e-6))
    assert saddles
