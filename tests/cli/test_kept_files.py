"""No run overwrites a file that it reads, a complete result, or a checkpoint that another run is using."""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import flagcore
from flagcore.cli import main
from support import ROOT, job

RHF = ["--method", "rhf", "--basis", "sto-3g", "-q"]
HYDROGEN = "H 0 0 0; H 0 0 1.4"
CHARGES = "0.5 0 0 9\n"
SCAN = ["h2.xyz", *RHF, "--scan", "bond 1 2 0.7 0.9 3"]


def write_input(name, version=1, **keywords):
    molecule = {"symbols": ["H", "H"], "geometry": [0, 0, 0, 0, 0, 1.4]}
    rest = {"driver": "energy", "model": {"method": "rhf", "basis": "sto-3g"}, "keywords": keywords}
    Path(name).write_text(
        json.dumps({"molecule": molecule, **({"specification": rest} if version > 1 else rest)})
    )


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("h2.xyz").write_text("H 0 0 0\nH 0 0 0.74\n")
    Path("q.txt").write_text(CHARGES)


def assert_refused(arguments, message, capsys):
    before = contents()
    assert main(arguments) == 2
    assert message in capsys.readouterr().err
    assert contents() == before


@pytest.mark.parametrize("flag", ["-o", "--molden", "--checkpoint"])
@pytest.mark.parametrize(
    "naming",
    [
        ["h2.xyz", "--set", "point_charges=q.txt"],
        ["h2.xyz", "--set", "Point_Charges.file=link"],
        ["h2.xyz", "--config", "c.toml"],
        ["v1.json"],
        ["v2.json"],
    ],
    ids=lambda words: words[-1],
)
def test_no_output_replaces_the_charges(naming, flag, capsys):
    Path("link").symlink_to("q.txt")
    Path("c.toml").write_text('[point_charges]\nfile = "./q.txt"\n')
    write_input("v1.json", point_charges="q.txt")
    write_input("v2.json", 2, point_charges={"file": "q.txt"})
    assert_refused(["run", *naming, *RHF, flag, "q.txt"], "would overwrite the file of point_charges", capsys)


@pytest.mark.parametrize(
    "name, arguments",
    [
        ("o.point-2.txt", ["run", *SCAN, "--molden", "o.txt"]),
        ("h2.minimum-2.molden", ["run", "h2.xyz", *RHF, "--set", "goal=lowest", "--minima", "."]),
        ("q.txt", ["optimize", "h2.xyz", *RHF, "--trajectory", "q.txt"]),
        ("r.final.xyz", ["optimize", "h2.xyz", *RHF, "-o", "r.json"]),
    ],
)
def test_nor_does_one_whose_name_is_derived(name, arguments, capsys):
    Path(name).write_text(CHARGES)
    Path("r.json").write_text("earlier")
    assert_refused([*arguments, "--set", f"point_charges={name}"], "would overwrite the file of", capsys)


def test_nor_does_a_trajectory_from_python():
    with pytest.raises(flagcore.InputError, match="would overwrite the file of point_charges"):
        flagcore.optimize(job(HYDROGEN, "rhf", "sto-3g", point_charges="q.txt"), trajectory="q.txt")
    assert Path("q.txt").read_text() == CHARGES


def test_no_job_of_a_batch_replaces_what_another_reads(capsys):
    Path("h2.result.json").write_text(CHARGES)
    write_input("b.json", point_charges="h2.result.json")
    assert_refused(["run", "h2.xyz", "b.json", *RHF, "-o", "."], "point_charges of b.json", capsys)


def test_a_guess_is_replaced_only_by_its_own_newer_orbitals(capsys):
    assert main(["run", "h2.xyz", *RHF, "-o", "r.json", "--molden", "o.molden"]) == 0
    write_input("from-result.json", guess={"file": "r.json"})
    write_input("from-molden.json", guess={"file": "o.molden"})
    assert_refused(["run", "from-result.json", "-o", "r.json"], "overwrite the guess", capsys)
    assert_refused(["run", "from-result.json", "--molden", "r.json"], "overwrite the guess", capsys)
    assert_refused(["run", "from-molden.json", "--write", "zmat=o.molden"], "overwrite the guess", capsys)
    assert main(["run", "from-molden.json", "-q", "--molden", "o.molden"]) == 0


def test_the_files_beside_a_guess_are_kept(capsys):
    writes = [word for name in ("OLDMOS", "ZMAT", "GENBAS") for word in ("--write", f"{name.lower()}={name}")]
    assert main(["run", "h2.xyz", *RHF, *writes]) == 0
    arguments = ["run", "h2.xyz", *RHF, "--set", "guess.file=OLDMOS", "-o", "GENBAS"]
    assert_refused(arguments, "part of the guess", capsys)


def test_a_file_on_standard_input_is_kept(monkeypatch, capsys):
    with Path("h2.xyz").open() as stream:
        monkeypatch.setattr(sys, "stdin", stream)
        assert_refused(["run", "-", *RHF, "-o", "h2.xyz"], "would overwrite the input", capsys)


def test_a_scan_that_meets_a_charge_is_refused_before_its_first_point(capsys):
    Path("path.xyz").write_text("".join(f"2\nunits=bohr\nH 0 0 0\nH 0 0 {z}\n" for z in (1.4, 2.0)))
    arguments = ["run", "path.xyz", *RHF, "-o", "r.json", "--molden", "o.molden"]
    assert main(arguments) == 0
    assert_refused([*arguments, "--set", "point_charges=[[0.1,0,0,2.0]]"], "point 2 of the scan", capsys)


@pytest.mark.parametrize("error", [flagcore.InputError, RuntimeError])
def test_a_scan_that_is_cut_short_goes_beside_a_complete_one(error, monkeypatch, capsys):
    from flagcore_pyscf import PyscfAdapter

    arguments = ["run", *SCAN, "-o", "r.json", "--molden", "o.molden"]
    assert main(arguments) == 0
    before, opening = contents(), PyscfAdapter.open

    def refusing(self, task):
        if abs(task.molecule.geometry[1, 2] - task.molecule.geometry[0, 2]) > 1.4:
            raise error("not here")
        return opening(self, task)

    monkeypatch.setattr(PyscfAdapter, "open", refusing)
    assert main([*arguments, "--basis", "6-31g"]) == 1
    assert "r.json is left as it was; see r.incomplete.json" in capsys.readouterr().err
    assert contents().items() >= before.items()
    assert [point["success"] for point in json.loads(Path("r.incomplete.json").read_text())] == [True, False]
    assert Path("o.incomplete.point-1.molden").exists()


CALLS = {
    "run": lambda **more: flagcore.run(job(HYDROGEN, "rhf", "6-31g"), **more),
    "scan": lambda **more: flagcore.scan(job(HYDROGEN, "rhf", "6-31g"), [[0, 0, 0, 0, 0, 1.5]] * 2, **more),
    "optimize": lambda **more: flagcore.optimize(job(HYDROGEN, "rhf", "sto-3g"), max_steps=1, **more),
}


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_two_runs_cannot_share_a_checkpoint(call):
    errors = []

    def meanwhile(event):
        if isinstance(event, flagcore.Iteration):
            with ThreadPoolExecutor(1) as pool:
                errors.append(pool.submit(call, checkpoint="./c.h5", restart=True).exception())

    call(checkpoint="c.h5", observers=[meanwhile])
    assert errors and all("c.h5 is in use by another run" in str(error) for error in errors)
    call(checkpoint="c.h5", restart=True)
    assert not list(Path().glob(".*"))


@pytest.mark.slow
def test_the_lock_dies_with_its_process():
    script = f"""
import sys, flagcore
from support import job

def wait(event):
    if isinstance(event, flagcore.Iteration):
        print(flush=True)
        sys.stdin.read()

flagcore.run(job({HYDROGEN!r}, "rhf", "6-31g"), checkpoint="c.h5", observers=[wait])
"""
    paths = os.pathsep.join(filter(None, [str(ROOT / "tests"), os.environ.get("PYTHONPATH")]))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", script], env=os.environ | {"PYTHONPATH": paths}, **pipes
    ) as other:
        other.stdout.readline()
        with pytest.raises(flagcore.InputError, match=f"in use by another run .process {other.pid} "):
            CALLS["run"](checkpoint="c.h5", restart=True)
        other.kill()
    assert CALLS["run"](checkpoint="c.h5", restart=True).converged
