import json
import re
from dataclasses import replace

import numpy as np
import pytest
from pyscf import mcscf, scf

import flagcore
from flagcore.cli import main
from support import REFERENCES, ROOT, WATER, case, job, pyscf_molecule

NAMED, LOWER = REFERENCES["excited/formaldehyde"], -113.698215
FITTED_FIRST = {"name": "accelerated", "min_functions": 0}


@pytest.mark.parametrize("name", [name for name in REFERENCES if name.startswith("excited/")])
def test_excited_states_meet_their_references_by_default(name):
    result, reference = flagcore.run(case(name)), REFERENCES[name]
    assert result.failure is None
    if "state_energies" in reference:
        assert result.energy == pytest.approx(reference["energy"], abs=2e-7)
        assert result.orbitals.properties["state_energies"] == pytest.approx(
            reference["state_energies"], abs=5e-6
        )
    else:
        assert result.energy < reference["energy"] + 2e-7


def test_the_run_ends_on_the_saddle_with_the_named_orbitals_and_says_what_lies_lower(capsys):
    assert main(["run", str(ROOT / "cases/excited/formaldehyde.json")]) == 0
    out, err = capsys.readouterr()
    figures = json.loads(out)["extras"]["flagcore"]
    assert (figures["converged"], figures["stable"], figures["options"]["keep_active_space"]) == (
        True,
        False,
        True,
    )
    assert figures["lowest_curvature"] < -5e-3
    assert figures["history"][-1]["energy"] == pytest.approx(NAMED["energy"], abs=2e-7)
    (note,) = figures["notes"]
    assert f"{LOWER:.6f} Eh, and keep_active_space = false gives it" in note
    assert "NO, a saddle" in err


@pytest.mark.parametrize(
    "keywords", [{"keep_active_space": False}, {"goal": "lowest", "search": {"budget": 0}}]
)
def test_on_request_it_goes_lower_and_says_what_was_replaced(keywords):
    result = flagcore.run(case("excited/formaldehyde", **keywords))
    assert (result.stable, result.energy) == (True, pytest.approx(LOWER, abs=1e-6))
    assert re.search(r"\(π, .*becomes inactive\) is replaced by .*\(σ, .*was inactive\)", result.notes[-1])


@pytest.mark.parametrize(
    "keywords",
    [
        {"guess": "auto", "active_orbitals": [7, 8, 9]},
        {"integrals": FITTED_FIRST},
        {"gradient_tolerance": 1e-8},
        {"gradient_tolerance": 1e-2},
        {"manifold": "virtual-free"},
        {"goal": "lowest", "search": {"budget": 40}, "keep_active_space": True},
    ],
    ids=str,
)
def test_other_options_keep_them_too(keywords):
    result = flagcore.run(case("excited/formaldehyde", **keywords))
    assert (result.failure, result.stable) == (None, False)
    assert result.energy == pytest.approx(NAMED["energy"], abs=2e-7)


def test_a_descent_that_slides_past_the_saddle_returns_to_it():
    """Without a plane of symmetry no descent converges on that point."""
    task = case("excited/formaldehyde")
    geometry = task.molecule.geometry + 0.05 * np.random.default_rng(1).standard_normal((4, 3))
    task = replace(task, molecule=flagcore.Molecule(task.molecule.symbols, geometry))
    result = flagcore.run(task)
    cas = (
        mcscf.CASSCF(scf.RHF(pyscf_molecule(task)), 3, 4).fix_spin_(shift=1.0, ss=0).state_average_([1 / 3] * 3)
    )
    cas.mo_coeff = result.orbitals.coefficients
    energy, _, vectors = cas.casci(cas.mo_coeff)
    assert (result.failure, result.energy) == (None, pytest.approx(energy, abs=1e-7))
    assert np.linalg.norm(cas.get_grad(casdm1_casdm2=cas.fcisolver.make_rdm12(vectors, 3, 4))) < 2e-5
    assert max(result.active_space_angles) < 30


@pytest.mark.slow
def test_a_restart_ends_there_again_or_goes_lower_on_request(tmp_path):
    energies = [
        flagcore.run(
            case("excited/formaldehyde", **keywords), checkpoint=tmp_path / "c.h5", restart=True
        ).energy
        for keywords in ({"max_iterations": 4}, {}, {}, {"keep_active_space": False})
    ]
    assert energies[1:] == pytest.approx([NAMED["energy"], NAMED["energy"], LOWER], abs=1e-6)


@pytest.mark.slow
def test_a_scan_keeps_them_at_every_point():
    task = case("excited/formaldehyde")
    results = flagcore.scan(task, [task.molecule.geometry * scale for scale in (0.98, 0.99, 1.0)])
    assert [result.jump for result in results] == [None] * 3
    assert results[-1].energy == pytest.approx(NAMED["energy"], abs=2e-7)


@pytest.mark.slow
def test_orbitals_stay_named_when_a_job_starts_from_its_result():
    task = case("excited/formaldehyde")
    again = flagcore.run(task.started_from(flagcore.run(task).stored_orbitals()))
    document = json.loads((ROOT / "cases/excited/formaldehyde.json").read_text())
    stored = flagcore.compute({**document, "protocols": {"wavefunction": "all"}})
    assert [again.energy, flagcore.compute(stored).return_result] == pytest.approx(
        [NAMED["energy"]] * 2, abs=2e-7
    )


def test_a_replacement_is_noted_under_a_guess_that_names_nothing():
    result = flagcore.run(job(WATER, "casscf", "6-31g", active_space=[4, 4], guess="rhf"))
    assert result.stable and max(result.active_space_angles) > 80
    assert re.search(r"becomes inactive\) and .*becomes virtual\) are replaced by .*\(π, O1 p", result.notes[0])
