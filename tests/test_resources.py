from threadpoolctl import threadpool_info, threadpool_limits

import flagcore
from flagcore import resources
from support import WATER, job


def pools():
    return {(pool["filepath"], pool["user_api"], pool["num_threads"]) for pool in threadpool_info()}


def test_a_run_controls_the_pools_and_restores_them():
    seen = set()
    with threadpool_limits(2):
        before = pools()
        flagcore.run(job(WATER, "rhf", "sto-3g", threads=3), observers=[lambda _: seen.update(pools())])
        assert pools() == before
    assert {(api, count) for _, api, count in seen} == {("blas", 1), ("openmp", 3)}


def test_limits_are_read_from_every_enclosing_control_group(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "_CGROUP", tmp_path)
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / "job/memory.max").write_text("4000000\n")
    (tmp_path / "membership").write_text("0::/job/step\n")
    assert list(resources._cgroup_numbers("memory.max", tmp_path / "membership")) == [[4000000]]
