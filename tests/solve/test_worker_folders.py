"""A Dask worker in another folder reads and writes the files that the user named."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from pathlib import Path

import pytest

import flagcore
from flagcore.cli import main
from flagcore.solve.executors import open_executor
from support import AMIDOGEN, ROOT, job

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def elsewhere(tmp_path_factory):
    """A scheduler's address, and the folder of its worker, which has other files of the same names."""
    distributed = pytest.importorskip("distributed")
    folder = tmp_path_factory.mktemp("worker")
    (folder / "q.txt").write_text("-1 0 0 6")
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with chdir(folder), distributed.LocalCluster(**options) as cluster:
        with distributed.Client(cluster, set_as_default=False) as client:
            assert Path(client.submit(os.getcwd).result()).samefile(folder)
        yield cluster.scheduler_address, folder


@pytest.fixture(autouse=True)
def own_folder(elsewhere, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("q.txt").write_text("1 0 0 6")


@pytest.mark.parametrize("named_in", ["input", "flags"])
def test_a_batch(named_in, elsewhere, capsys):
    address, folder = elsewhere
    flags = ["--method", "rhf", "--basis", "sto-3g", "-q"]
    charges, guess = ["--set", "point_charges=q.txt"], ["--set", "guess.file=o.molden"]
    assert main(["run", str(ROOT / "docs/examples/water.xyz"), *flags, *charges, "--molden", "o.molden"]) == 0
    here = json.loads(capsys.readouterr().out)
    keywords = {"point_charges": "q.txt", "guess": {"file": "o.molden"}} if named_in == "input" else {}
    for name in "ab":
        task = {key: here[key] for key in ("molecule", "driver", "model")} | {"keywords": keywords}
        Path(f"{name}.json").write_text(json.dumps(task))
    flags += [] if keywords else [*charges, *guess]
    assert main(["run", "a.json", "b.json", *flags, "--checkpoint", "saved", "--scheduler", address]) == 0
    energies = [json.loads(line)["return_result"] for line in capsys.readouterr().out.splitlines()]
    assert energies == pytest.approx([here["return_result"]] * 2, abs=1e-8)
    assert sorted(path.name for path in Path("saved").iterdir()) == ["a.h5", "b.h5"]
    assert list(folder.iterdir()) == [folder / "q.txt"]


@pytest.mark.parametrize("method", ["rohf", "casscf(3,3)"])
def test_a_search(method, elsewhere):
    flagcore.write_orbitals(flagcore.run(job(AMIDOGEN, "rohf", "sto-3g")), "o.molden", "molden")
    keywords = {"goal": "lowest", "search": {"patience": 2}, "guess": {"file": "o.molden"}}
    task = job(AMIDOGEN, method, "sto-3g", point_charges="q.txt", **keywords)
    with open_executor(scheduler=elsewhere[0]) as executor:
        there = flagcore.run(task, executor=executor)
    here = flagcore.run(task)
    assert not any("failed" in note for note in there.notes)
    assert [m.hits for m in there.minima] == [m.hits for m in here.minima]
    assert there.energy == pytest.approx(here.energy, abs=1e-8)


def test_the_starts_of_a_search_name_their_files_in_full():
    """A plugin may read its `file` when a worker sets it up."""
    named = set()

    class Recording(ThreadPoolExecutor):
        def submit(self, function, start):
            named.add(start.job.options.guess["file"])
            return super().submit(function, start)

    flagcore.write_orbitals(flagcore.run(job(AMIDOGEN, "rohf", "sto-3g")), "o.molden", "molden")
    task = job(AMIDOGEN, "rohf", "sto-3g", goal="lowest", search={"patience": 2}, guess={"file": "o.molden"})
    with Recording(1) as executor:
        flagcore.run(task, executor=executor)
    assert named == {str(Path.cwd() / "o.molden")}
