"""flagcore's results and checkpoints as a guess."""

import json
from dataclasses import replace

import pytest

import flagcore
from flagcore.io import hdf5
from flagcore.results.qcschema import to_json
from psi4_support import needs_psi4, through_psi4
from support import AMIDOGEN, ROOT, WATER, job, pyscf_verdict

RELEASE = ROOT / "tests/released/fe4f52e"


def saved(task, path, **keywords):
    answer = flagcore.compute(task.molecule, method=task.method, basis=task.basis, **task.keywords | keywords)
    path.write_text(to_json(answer))
    return answer.extras["flagcore"]["energy"]


def checkpointed(task, path, **keywords):
    return flagcore.run(replace(task, keywords=task.keywords | keywords), checkpoint=path).energy


def started(task, path, **keywords):
    return flagcore.run(replace(task, keywords={**task.keywords, "guess": {"file": str(path)}, **keywords}))


@pytest.mark.parametrize("write", [saved, checkpointed])
@pytest.mark.parametrize("keywords", [{}, {"max_iterations": 2}], ids=["finished", "unfinished"])
def test_a_file_gives_its_energy_and_serves_in_another_basis_and_geometry(write, keywords, tmp_path):
    task = job(AMIDOGEN, "casscf(5,5)", "6-31g*", cartesian=True)
    energy = write(task, tmp_path / "file", **keywords)
    assert started(task, tmp_path / "file", max_iterations=0).energy == pytest.approx(energy, abs=1e-7)
    moved = job(AMIDOGEN.replace("1.50", "1.55"), "casscf(5,5)", "6-31g")
    assert max(started(moved, tmp_path / "file").active_space_angles) < 25
    with pytest.raises(flagcore.InputError, match="another molecule"):
        started(job(WATER, "rhf", "sto-3g"), tmp_path / "file")


@pytest.mark.parametrize("write", [saved, checkpointed])
def test_the_frontier_of_a_determinant_becomes_active(write, tmp_path):
    # Without a last step to the tolerance the checkpoint has no canonical orbitals.
    write(
        job(WATER, "rhf", "6-31g", guess="core"), tmp_path / "file", max_iterations=25, gradient_tolerance=1e-30
    )
    task = job(WATER, "casscf(4,4)", "6-31g", max_iterations=0)
    canonical = flagcore.run(replace(task, keywords={**task.keywords, "guess": "rhf"}))
    assert started(task, tmp_path / "file").energy == pytest.approx(canonical.energy, abs=1e-5)


def test_a_scan_offers_its_nearest_point(tmp_path):
    frames = "".join(f"2\n\nLi 0 0 0\nH 0 0 {distance}\n" for distance in (1.4, 1.6, 1.8))
    points = flagcore.compute(frames, method="rhf", basis="sto-3g")
    (tmp_path / "scan.json").write_text(f"[{','.join(map(to_json, points))}]")
    task = flagcore.Job(flagcore.Molecule.from_xyz("Li 0 0 0\nH 0 1.6 0"), "rhf", "sto-3g")
    energy = started(task, tmp_path / "scan.json", max_iterations=0).energy
    assert energy == pytest.approx(points[1].return_result, abs=1e-9)


@pytest.mark.parametrize("name", ["corrected", "fitted", "left-saddle", "projector"])
def test_a_checkpoint_of_the_first_release_serves(name):
    molecule, *rest = json.loads((RELEASE / "checkpoints.json").read_text())[name]["job"]
    task, path = flagcore.Job(flagcore.Molecule(*molecule), *rest), RELEASE / f"{name}.h5"
    expected = pyscf_verdict(task, hdf5.decode(path)["position"]["point"])[0]
    assert started(task, path, max_iterations=0).energy == pytest.approx(expected, abs=1e-7)
    larger = started(replace(task, basis="cc-pvdz"), path, max_iterations=0).energy
    assert larger < expected + 0.1


def test_a_result_of_the_first_release_says_what_it_lacks():
    with pytest.raises(flagcore.InputError, match=r"lacks the inactive orbitals.*Run it again"):
        started(job(WATER, "rhf", "sto-3g"), RELEASE / "config.result.json")


@pytest.mark.parametrize(
    "change, cause",
    [(lambda text: text[:-8], "damaged"), (lambda text: text[16:32] + text[16:], "not orthonormal")],
)
def test_damaged_orbitals_are_refused(change, cause, tmp_path):
    task, path = job(WATER, "rhf", "sto-3g"), tmp_path / "result.json"
    saved(task, path)
    document = json.loads(path.read_text())
    packed = document["extras"]["flagcore"]["guess_orbitals"]
    packed["coefficients"] = change(packed["coefficients"])
    path.write_text(json.dumps(document))
    with pytest.raises(flagcore.InputError, match=cause):
        started(task, path)


@needs_psi4
def test_a_checkpoint_passes_between_hosts(tmp_path):
    task = job(WATER, "rhf", "cc-pvdz")
    energy = checkpointed(task, tmp_path / "run.h5")
    result = through_psi4(task, guess={"file": str(tmp_path / "run.h5")}, max_iterations=0)
    assert result.energy == pytest.approx(energy, abs=1e-6)
