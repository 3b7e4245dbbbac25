"""What a release wrote, and programs written against it. Each folder is named after the release's commit."""

import json
import runpy
import shutil
from pathlib import Path

import pytest

import flagcore
from flagcore.cli import main
from flagcore.io import hdf5

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/script.py"))


def each(pattern):
    paths = [path for release in RELEASES for path in sorted(release.glob(pattern))]
    assert paths
    return pytest.mark.parametrize("path", paths, ids=lambda path: f"{path.parent.name}/{path.name}")


def assert_contains(now, then, tolerance, place=""):
    """Later releases may add keys."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_contains(now[key], value, tolerance, f"{place}/{key}")
    elif isinstance(then, list):
        for item, value in zip(now, then, strict=True):
            assert_contains(item, value, tolerance, place)
    else:
        assert now == (pytest.approx(then, abs=tolerance) if isinstance(then, float) else then), place


def keys(tree):
    if not isinstance(tree, dict):
        return set()
    return {(key, *rest) for key, value in tree.items() for rest in {(), *keys(value)}}


@each("*.h5")
def test_a_checkpoint_goes_on_to_the_same_energy_and_keeps_its_keys(path, tmp_path):
    record = json.loads((path.parent / "checkpoints.json").read_text())[path.stem]
    (molecule, *rest), stored, copy = record["job"], hdf5.decode(path), Path(shutil.copy(path, tmp_path))
    events = []
    job = flagcore.Job(flagcore.Molecule(*molecule), *rest)
    result = flagcore.run(job, checkpoint=copy, restart=True, observers=[events.append])
    assert (result.failure, result.energy) == (None, pytest.approx(record["energy"], abs=1e-8))
    assert [row.energy for row in result.history[: len(stored["history"])]] == [r[1] for r in stored["history"]]
    rows = [event.iteration for event in events if isinstance(event, flagcore.Iteration)]
    assert all(row >= stored["position"]["iterations"] > 0 for row in rows)
    assert keys(stored) <= keys(hdf5.decode(copy))


@each("optimisation.json")
def test_an_optimisation_goes_on_from_its_steps(path, tmp_path):
    record, file = json.loads(path.read_text()), path.with_suffix(".checkpoint")
    (molecule, *rest), stored, copy = record["job"], hdf5.decode(file), Path(shutil.copy(file, tmp_path))
    result = flagcore.optimize(flagcore.Job(flagcore.Molecule(*molecule), *rest), checkpoint=copy, restart=True)
    assert (result.failure, result.return_energy) == (None, pytest.approx(record["energy"], abs=1e-6))
    assert [step["energy"] for step in result.optimization["history"][:4]] == [
        s["energy"] for s in stored["steps"]
    ]
    assert keys(stored) <= keys(hdf5.decode(copy))


@each("*.result.json")
def test_a_result_is_reported_and_its_options_repeat_the_run(path, tmp_path):
    assert main(["report", str(path), "-o", str(tmp_path / "report.html")]) == 0
    stored = json.loads(path.read_text())
    for document in stored if isinstance(stored, list) else [stored]:
        then = document["extras"]["flagcore"]
        assert f"{then['energy']:.10f}" in (tmp_path / "report.html").read_text()
        now = flagcore.compute(document, **then["options"]).extras["flagcore"]
        assert keys(then) <= keys(now)
        same = ("energy", "stable", "partition", "options", "format_version")
        assert_contains(now, {key: then[key] for key in same}, 1e-8)


@each("config.toml")
def test_a_config_means_the_same(path, tmp_path, capsys):
    stored = json.loads((path.parent / "config.result.json").read_text())
    (tmp_path / "job.json").write_text(
        json.dumps({key: stored[key] for key in ("molecule", "driver", "model")})
    )
    assert main(["run", str(tmp_path / "job.json"), "--config", str(path), "-q"]) == 0
    then, now = stored["extras"]["flagcore"], json.loads(capsys.readouterr().out)["extras"]["flagcore"]
    # The default CI was recorded under what is now its second name.
    solver = then["options"]["active_space_solver"]
    solver["name"] = {"pyscf": "fci"}.get(solver["name"], solver["name"])
    assert_contains(now, {key: then[key] for key in ("energy", "options")}, 1e-8)


@each("script.json")
def test_a_script_and_a_plugin_give_the_same_answers(path, tmp_path):
    output = runpy.run_path(str(HERE / "write_files.py"))["script_output"](path.parent, tmp_path)
    assert_contains(json.loads(output), json.loads(path.read_text()), 2e-6)
