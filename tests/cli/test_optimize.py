import json
import sys

import pytest

from flagcore import StoredResult
from flagcore.cli import main
from flagcore.io.reading import read_source
from flagcore_pyscf.integrals import PyscfIntegrals
from flagcore_report.page import report_page
from flagcore_report.plots import overview

pytest.importorskip("geometric")

RHF = ["h2.xyz", "--method", "rhf", "--basis", "sto-3g"]
CAS = ["h2.xyz", "--method", "casscf(2,2)", "--basis", "6-31g"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.9\n")
    return tmp_path


def names(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.mark.slow
def test_too_few_steps_keep_the_geometry_and_a_restart_goes_on(folder):
    command = [
        "optimise",
        *RHF,
        "-o",
        "r.result.json",
        "--checkpoint",
        "c.h5",
        "--restart",
        "--molden",
        "o.molden",
    ]
    assert main([*command, "--max-steps", "1"]) == 1
    failure = json.loads((folder / "r.result.json").read_text())
    assert "max_steps = 1 was reached" in failure["error"]["error_message"]
    assert failure["extras"]["flagcore"]["optimization"]["converged"] is False
    kept = failure["input_data"]["molecule"]["geometry"]
    assert kept == pytest.approx(read_source("r.final.xyz").document["molecule"]["geometry"], abs=1e-9)
    assert main(command) == 0
    assert names(folder) == ["c.h5", "h2.xyz", "o.molden", "r.final.xyz", "r.result.json", "r.trajectory.xyz"]
    result, frames = json.loads((folder / "r.result.json").read_text()), read_source("r.trajectory.xyz").frames
    figures, geometry = result["extras"]["flagcore"]["optimization"], result["molecule"]["geometry"]
    assert len(frames) == len(figures["history"]) == figures["step"] + 1
    records, energies = StoredResult.read("r.result.json"), [step["energy"] for step in figures["history"]]
    assert list(overview({"run": records}).axes[0].lines[-1].get_ydata()) == energies
    assert all(f"{energy:.10f}" in report_page(records) for energy in energies)
    assert (frames[1], frames[-1]) == (pytest.approx(kept, abs=1e-9), pytest.approx(geometry, abs=1e-9))
    assert geometry[5] - geometry[2] == pytest.approx(1.346, abs=1e-3)  # the textbook's bond in this basis
    again = [
        "r.final.xyz",
        *RHF[1:],
        "--set",
        "guess.file=c.h5",
        "--set",
        "max_iterations=0",
        "-o",
        "again.json",
    ]
    assert main(["run", *again]) == 0
    energy = json.loads((folder / "again.json").read_text())["return_result"]
    assert energy == pytest.approx(result["properties"]["return_energy"], abs=1e-9)


def test_without_an_output_no_earlier_geometry_is_replaced(folder, capsys):
    (folder / "h2.final.xyz").write_text("precious")
    assert main(["optimize", *RHF, "--charge", "1", "--method", "rohf", "-q"]) == 0
    assert json.loads(capsys.readouterr().out)["success"]
    assert names(folder) == ["h2-2.final.xyz", "h2-2.trajectory.xyz", "h2.final.xyz", "h2.xyz"]
    assert read_source("h2-2.final.xyz").document["molecule"]["molecular_charge"] == 1


def test_a_breakdown_keeps_the_last_geometry(folder, monkeypatch, capsys):
    monkeypatch.setattr("flagcore.paths.surface.next_start", lambda *_: 1 / 0)
    assert main(["optimize", *RHF]) == 1
    assert "step 1 failed: ZeroDivisionError" in capsys.readouterr().err
    assert "NOT converged at step 0" in (folder / "h2.final.xyz").read_text()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([*CAS, "--crossing", "1"], "such as 1,2"),
        ([*CAS, "--crossing", "0,1"], "counted from 1"),
        ([*CAS, "--crossing", "1,2"], "beyond the average"),
        ([*CAS, "--crossing", "1,3", "--states", "3"], "two neighbours"),
        ([*CAS, "--crossing", "1,2", "--states", "[2,1]"], "equal weights"),
        ([*CAS, "--crossing", "1,2", "--states", "3", "--root", "3"], "not a state of the crossing"),
        ([*CAS, "--method", "nevpt2(2,2)"], "has no gradient"),
        ([*RHF, "--convergence", "tigth"], "did you mean 'tight'"),
        ([*RHF, "--max-steps", "0"], "at least 1 step"),
        ([*RHF, "--set", "max_iterations=0"], "needs converged orbitals"),
        ([*RHF, "--final", "h2.xyz"], "would overwrite the input"),
        ([*RHF, "--trajectory", "a", "--molden", "a"], "would overwrite another output"),
        ([*RHF, "--trajectory", "missing/a.xyz"], "cannot write"),
    ],
)
def test_bad_input_is_refused_before_any_integral(arguments, cause, folder, monkeypatch, capsys):
    monkeypatch.delattr(PyscfIntegrals, "coulomb_exchange")
    assert main(["optimize", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert names(folder) == ["h2.xyz"]


def test_without_geometric_the_extra_is_named(folder, monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "geometric", None)
    assert main(["optimize", *RHF]) == 2
    assert "flagcore[engine]" in capsys.readouterr().err
