import json
import os
import signal
import threading
import time
from concurrent.futures.process import BrokenProcessPool

import pytest

import flagcore
from flagcore.cli import main
from flagcore.solve.executors import LocalWorkers, open_executor
from support import REFERENCES, ROOT, case

SEARCH = {"goal": "lowest", "guess": "core", "search": {"patience": 4}}


@pytest.fixture(scope="module")
def alone():
    return flagcore.run(case("rohf/NiH", **SEARCH))


@pytest.fixture(scope="module")
def cluster():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        yield cluster


def assert_same_search(result, alone):
    assert [m.energy for m in result.minima] == pytest.approx([m.energy for m in alone.minima], abs=1e-7)
    assert [m.hits for m in result.minima] == [m.hits for m in alone.minima]
    assert not any("failed" in note for note in result.notes)


@pytest.mark.slow
def test_local_workers_give_the_same_search(alone):
    with open_executor(workers=2) as executor:
        assert_same_search(flagcore.run(case("rohf/NiH", **SEARCH), executor=executor), alone)


def test_a_call_that_kills_its_worker_costs_no_other_its_result():
    with LocalWorkers(2) as executor:
        fatal, others = executor.submit(os._exit, 1), [executor.submit(abs, -n) for n in range(4)]
        assert [future.result() for future in others] == [0, 1, 2, 3]
        assert isinstance(fatal.exception(), BrokenProcessPool)


@pytest.mark.slow
def test_a_dask_worker_killed_in_the_middle_of_a_start(cluster, alone):
    killed = []

    def kill_a_busy_worker():
        deadline = time.monotonic() + 60
        while not killed and time.monotonic() < deadline:
            busy = {worker.address for worker in list(cluster.scheduler.workers.values()) if worker.processing}
            for nanny in cluster.workers.values():
                if not killed and nanny.worker_address in busy:
                    killed.append(nanny.pid)
                    os.kill(nanny.pid, signal.SIGKILL)
            time.sleep(0.005)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    with open_executor(scheduler=cluster.scheduler_address) as executor:
        result = flagcore.run(case("rohf/NiH", **SEARCH), executor=executor)
    killer.join()
    assert killed
    assert_same_search(result, alone)


@pytest.mark.parametrize("where", ["here", "workers", "dask"])
@pytest.mark.slow
def test_a_failed_job_in_a_batch_costs_no_other_its_result(where, tmp_path, request, capsys):
    (tmp_path / "broken.json").write_text("{")
    inputs = [ROOT / "cases/rohf/O.json", tmp_path / "broken.json", ROOT / "cases/rohf/OH.json"]
    flags = {"here": [], "workers": ["--workers", "2"]}.get(where)
    flags = ["--scheduler", request.getfixturevalue("cluster").scheduler_address] if flags is None else flags
    assert (
        main(["run", *map(str, inputs), "-o", str(tmp_path / "out"), "--molden", str(tmp_path / "out"), *flags])
        == 2
    )
    results = {
        path.stem: json.loads((tmp_path / f"out/{path.stem}.result.json").read_text()) for path in inputs
    }
    assert results["broken"]["error"]["error_type"] == "input_error"
    for name in ("O", "OH"):
        assert results[name]["return_result"] == pytest.approx(REFERENCES[f"rohf/{name}"]["energy"], abs=1e-7)
        assert (tmp_path / f"out/{name}.molden").exists()
    capsys.readouterr()
    assert main(["run", *map(str, inputs), *flags]) == 2
    assert [json.loads(line)["success"] for line in capsys.readouterr().out.splitlines()] == [True, False, True]


def test_inputs_of_one_name_may_not_share_a_result(tmp_path, capsys):
    path = str(ROOT / "cases/rohf/O.json")
    assert main(["run", path, path, "-o", str(tmp_path)]) == 2
    assert "would overwrite another output" in capsys.readouterr().err
