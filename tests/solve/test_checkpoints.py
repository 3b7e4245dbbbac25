import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

import flagcore
from flagcore.base.signals import interruptible
from flagcore.cli import main
from flagcore.io import hdf5
from flagcore.io.reading import read_orbitals
from flagcore.protocols.problem import Problem
from flagcore_pyscf.integrals import PyscfIntegrals
from support import AMIDOGEN, REFERENCES, ROOT, WATER, case, job

FAST = {"name": "accelerated", "min_functions": 0}
SLOW = [str(ROOT / "cases/rohf/NiH.json"), "--set", "solver=rsd", "--set", "preconditioner=identity"]


class Killed(BaseException):
    """Nothing catches it, and so nothing is saved on its way out."""


def killed_after(task, path, saves, monkeypatch):
    """Whether the run lasted until the evaluation after that many checkpoints."""
    count, encode, evaluate = [], hdf5.encode, Problem.evaluate

    def dying(*arguments):
        if len(count) >= saves:
            raise Killed
        return evaluate(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(hdf5, "encode", lambda tree: count.append(1) or encode(tree))
        patch.setattr(Problem, "evaluate", dying)
        try:
            flagcore.run(task, checkpoint=path)
        except Killed:
            return True
    return False


def total(result):
    return sum(result.evaluations.values())


@pytest.mark.parametrize(
    "task, stride",
    [
        (job(AMIDOGEN, "rohf", "6-31g", guess="core"), 3),
        (job(AMIDOGEN, "casscf", "6-31g", active_space=[5, 5], integrals=FAST), 2),
        (job(AMIDOGEN, "rohf", "6-31g", solver="rcg", goal="stationary", integrals=FAST), 2),
        (job(AMIDOGEN, "rohf", "6-31g", solver=[{"name": "scf-diis", "tolerance": 1e-3}, "trust-region"]), 2),
        (job(AMIDOGEN, "rohf", "6-31g", manifold="projector"), 4),
        (case("rohf/O2"), 5),
    ],
    ids=["exact", "accelerated", "stationary", "chain", "projector", "saddle"],
)
@pytest.mark.slow
def test_a_restart_ends_at_the_same_energy_within_three_evaluations(task, stride, tmp_path, monkeypatch):
    whole = flagcore.run(task)
    for saves in range(1, 200, stride):
        alive = not killed_after(task, tmp_path / f"{saves}.h5", saves, monkeypatch)
        result = flagcore.run(task, checkpoint=tmp_path / f"{saves}.h5", restart=True)
        assert (result.energy, result.stable) == (pytest.approx(whole.energy, abs=1e-9), whole.stable)
        assert total(result) <= total(whole) + 3, saves
        assert (result.guess_evaluations, len(result.notes)) == (whole.guess_evaluations, len(whole.notes))
        assert result.history[0] == whole.history[0]
        if alive:
            assert saves > 5
            return


def test_a_search_keeps_its_finished_starts(tmp_path, monkeypatch):
    task, path = case("rohf/OH", goal="lowest", search={"patience": 12}), tmp_path / "c.h5"
    whole, run_start = flagcore.run(task), flagcore.solve.search.multistart.run_start
    numbers = []

    def counted(setup, start):
        numbers.append(start.number)
        if numbers == [0, 1, 2, 3]:
            raise Killed
        return run_start(setup, start)

    monkeypatch.setattr("flagcore.solve.search.multistart.run_start", counted)
    with pytest.raises(Killed):
        flagcore.run(task, checkpoint=path)
    result = flagcore.run(task, checkpoint=path, restart=True)
    assert numbers[:6] == [0, 1, 2, 3, 3, 4]
    assert [(m.hits, m.energy) for m in result.minima] == [
        (m.hits, pytest.approx(m.energy, abs=1e-9)) for m in whole.minima
    ]
    assert total(result) <= total(whole) + 3


def test_a_restart_may_change_what_does_not_define_the_energy(tmp_path):
    def go_on(**keywords):
        task = job(AMIDOGEN, "rohf", "6-31g", integrals=FAST, **keywords)
        return flagcore.run(task, checkpoint=tmp_path / "c.h5", restart=True)

    assert go_on(max_iterations=3).stop == "max_iterations"
    assert go_on(solver="rcg", goal="stationary").evaluations["exact"] <= 3
    assert go_on().stable
    assert go_on(gradient_tolerance=1e-7).gradient_norm < 1e-7
    assert go_on(goal="lowest").minima[0].energy == pytest.approx(go_on().energy, abs=1e-9)


@pytest.fixture
def unfinished(tmp_path):
    task = job(WATER, "rhf", "sto-3g", max_iterations=2)
    flagcore.run(task, checkpoint=tmp_path / "c.h5")
    return task, tmp_path / "c.h5"


def test_the_checkpoint_of_another_job_is_refused(unfinished):
    task, path = unfinished
    before = path.read_bytes()
    for other, cause in (
        (replace(task, basis="6-31g"), "differ in basis"),
        (job(WATER.replace("1.43", "1.44"), "rhf", "sto-3g"), "differ in geometry"),
        (job(WATER, "rohf", "sto-3g", 1), "differ in charge, multiplicity, method"),
    ):
        with pytest.raises(flagcore.InputError, match=cause):
            flagcore.run(other, checkpoint=path, restart=True)
    with pytest.raises(flagcore.InputError, match="unfinished run"):
        flagcore.run(task, checkpoint=path)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda data: data[:-100], "damaged"),
        (lambda data: data[:5000] + bytes([data[5000] ^ 1]) + data[5001:], "damaged"),
        (lambda data: b"3\nwater", "not a checkpoint"),
        (lambda data: hdf5.encode({"format_version": 2}), "format 2, from a later flagcore"),
    ],
)
def test_a_damaged_checkpoint_is_refused(unfinished, change, cause):
    task, path = unfinished
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(flagcore.InputError, match=cause):
        flagcore.run(task, checkpoint=path, restart=True)


def test_a_stored_checkpoint_of_format_1_opens_whole(tmp_path):
    """The file was written in the middle of this search, and must never be made anew."""
    path = shutil.copy(ROOT / "tests/stored/checkpoint-format-1.h5", tmp_path)
    task, stored = (
        job(WATER, "casscf", "sto-3g", active_space=[4, 4], goal="lowest"),
        hdf5.decode(ROOT / "tests/stored/checkpoint-format-1.h5"),
    )
    result = flagcore.run(task, checkpoint=path, restart=True)
    assert (stored["format_version"], len(stored["endings"])) == (1, 3)
    assert [row.energy for row in result.history[: len(stored["history"])]] == [
        row[1] for row in stored["history"]
    ]
    assert result.energy == pytest.approx(flagcore.run(task).energy, abs=1e-8)


def command(folder, *arguments):
    return subprocess.Popen(
        [sys.executable, "-m", "flagcore", "run", *arguments], cwd=folder, stderr=subprocess.PIPE, text=True
    )


def wait_for(process, words):
    assert any(words in line for line in process.stderr)


@pytest.mark.slow
def test_sigkill_at_many_moments(tmp_path):
    (tmp_path / "r.json").write_text("an earlier result")
    arguments, reached = [*SLOW, "--checkpoint", "c.h5", "--restart", "-o", "r.json"], 0
    for delay in np.random.default_rng(0).uniform(0.05, 0.2, 4):
        with command(tmp_path, *arguments) as process:
            for _ in range(3):
                wait_for(process, "  exact")
            time.sleep(delay)
            process.kill()
        assert (tmp_path / "r.json").read_text() == "an earlier result"
        assert reached < (reached := hdf5.decode(tmp_path / "c.h5")["position"]["iterations"])
    result = flagcore.run(case("rohf/NiH"), checkpoint=tmp_path / "c.h5", restart=True)
    assert result.energy == pytest.approx(REFERENCES["rohf/NiH"]["energy"], abs=1e-6)


@pytest.mark.parametrize(
    "number, flags, file",
    [(signal.SIGINT, [], "NiH.interrupted.molden"), (signal.SIGTERM, ["--molden", "o"], "o")],
)
@pytest.mark.slow
def test_a_signal_writes_the_best_orbitals(tmp_path, number, flags, file):
    with command(tmp_path, *SLOW, "-o", "r.json", *flags) as process:
        wait_for(process, "    3 ")
        process.send_signal(number)
        said = process.stderr.read()
    figures = json.loads((tmp_path / "r.json").read_text())["extras"]["flagcore"]
    assert (process.returncode, figures["stop"], figures["converged"], "Traceback" in said) == (
        1,
        "interrupted",
        False,
        False,
    )
    again = flagcore.run(case("rohf/NiH", max_iterations=0, guess={"file": str(tmp_path / file)}))
    assert (
        again.energy == pytest.approx(figures["energy"], abs=1e-9)
        and figures["energy"] < figures["history"][0]["energy"]
    )


@pytest.mark.slow
def test_sigterm_reaches_the_workers_of_a_batch(tmp_path):
    for name in "abc":
        shutil.copy(SLOW[0], tmp_path / f"{name}.json")
    flags = [
        "--set",
        "max_iterations=99999",
        "--set",
        "gradient_tolerance=1e-12",
        "--workers",
        "2",
        "--molden",
        "out",
        "--checkpoint",
        "out",
    ]
    with command(tmp_path, "a.json", "b.json", "c.json", *SLOW[1:], "-o", "out", *flags) as process:
        while process.poll() is None and not all((tmp_path / f"out/{name}.h5").exists() for name in "ab"):
            time.sleep(0.05)
        process.terminate()
        try:
            assert "Traceback" not in process.communicate(timeout=60)[1]
        finally:
            process.kill()
    assert process.returncode == 1
    assert [read_orbitals(path).symbols for path in sorted(tmp_path.glob("out/*.molden"))] == [("Ni", "H")] * 2


def test_a_signal_that_lands_in_a_finaliser_still_stops_the_run():
    class Unlucky:
        def __del__(self):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(KeyboardInterrupt), interruptible():
        Unlucky()
        for _ in range(500):
            time.sleep(0.01)


def test_ctrl_c_in_python_carries_the_result():
    def impatient(event):
        if getattr(event, "iteration", 0) == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        flagcore.run(job(WATER, "rhf", "6-31g", integrals=FAST), observers=[impatient])
    assert (caught.value.result.stop, caught.value.result.converged) == ("interrupted", False)
    assert "fitted model" in caught.value.result.notes[0]


def test_a_signal_after_the_end_does_not_cost_the_result(monkeypatch, capsys):
    monkeypatch.setattr("flagcore.cli.task.print_summary", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert main(["run", str(ROOT / "cases/rohf/OH.json")]) == 0
    assert json.loads(capsys.readouterr().out)["success"]


def test_a_full_disk_leaves_earlier_files_whole(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    arguments = [
        "run",
        str(ROOT / "cases/rohf/OH.json"),
        "--checkpoint",
        "c.h5",
        "--restart",
        "-o",
        "r.json",
        "--molden",
        "o",
    ]
    assert main([*arguments, "--set", "max_iterations=2"]) == 1
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", full)
    capsys.readouterr()
    assert main(arguments) == 1
    out, err = capsys.readouterr()
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
    assert "cannot write r.json: No space left" in err
    assert "checkpoint could not be written" in json.loads(out)["extras"]["flagcore"]["notes"][0]


@pytest.mark.parametrize(
    "fault, cause", [(lambda m: 1 / 0, "ZeroDivisionError"), (lambda m: (m[0] * np.nan, m[1]), "non-finite")]
)
@pytest.mark.parametrize("name", ["rohf/OH", "reported/hf-cas44"])
def test_an_adapter_that_breaks_down_costs_no_file(tmp_path, monkeypatch, capsys, fault, cause, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "r.json").write_text("an earlier result")
    arguments, honest = (
        ["run", str(ROOT / f"cases/{name}.json"), "--checkpoint", "c.h5", "--restart", "-o", "r.json"],
        PyscfIntegrals.coulomb_exchange,
    )

    def failing(*given):
        late = (tmp_path / "c.h5").exists() and hdf5.decode(tmp_path / "c.h5")["position"]["iterations"] > 2
        return fault(honest(*given)) if late else honest(*given)

    with monkeypatch.context() as patch:
        patch.setattr(PyscfIntegrals, "coulomb_exchange", failing)
        assert main(arguments) == 1
    assert cause in capsys.readouterr().err
    assert (tmp_path / "r.json").read_text() == "an earlier result"
    assert main(arguments) == 0
    assert "going on from iteration 3" in capsys.readouterr().err
    assert json.loads((tmp_path / "r.json").read_text())["return_result"] < REFERENCES[name]["energy"] + 1e-6


def test_a_breakdown_keeps_its_orbitals_and_the_earlier_ones(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("flagcore.optimise.saddles.lowest_mode", lambda *_: 1 / 0)
    for _ in range(2):
        assert main(["run", str(ROOT / "cases/rohf/OH.json"), "--molden", "o"]) == 1
    for name in ("o", "OH.interrupted.molden"):
        assert flagcore.compute(name, max_iterations=0).extras["flagcore"]["converged"]


@pytest.mark.parametrize(
    "flags, cause",
    [
        (["--restart"], "needs a file"),
        (["--restart", "absent.h5"], "there is no checkpoint"),
        (["--checkpoint", "ZMAT"], "would overwrite the input"),
        (["--checkpoint", "notes"], "not a checkpoint"),
        (["--write", "genbas=GENBAS"], "part of the input"),
        (["--set", 'guess={file="notes"}', "-o", "notes"], "overwrite the guess"),
    ],
)
def test_paths_are_checked_first(tmp_path, monkeypatch, capsys, flags, cause):
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "docs/examples/ZMAT", tmp_path)
    for name in ("notes", "GENBAS"):
        (tmp_path / name).write_text("precious")
    assert main(["run", "ZMAT", *flags]) == 2
    assert cause in capsys.readouterr().err
    assert {(tmp_path / name).read_text() for name in ("notes", "GENBAS")} == {"precious"}
