import json
import os
import subprocess
import sys

import pytest

from flagcore.cli import main
from flagcore_pyscf.integrals import PyscfIntegrals
from support import REFERENCES, document

WATER = "3\n\nO 0 0 0.12\nH 0 0.76 -0.47\nH 0 -0.76 -0.47\n"
RHF = ["water.xyz", "--method", "rhf", "--basis", "sto-3g"]
CAS = ["water.xyz", "--method", "casscf", "--basis", "sto-3g"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "water.xyz").write_text(WATER)

    def call(*arguments):
        status = main(["run", *arguments])
        out, err = capsys.readouterr()
        return status, json.loads(out) if out else None, err

    return call


def test_a_job_through_pipes():
    name = "reported/h2-no-core"
    command = [sys.executable, "-m", "flagcore", "run", "-"]
    done = subprocess.run(command, input=json.dumps(document(name)), capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["return_result"] == pytest.approx(REFERENCES[name]["energy"], abs=1e-7)
    assert "gradient" in done.stderr
    assert "occupations" in done.stderr


@pytest.mark.parametrize("word", ["--help", "plugins"])
def test_pyscf_is_not_imported_without_a_job(word):
    command = [sys.executable, "-X", "importtime", "-m", "flagcore", word]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "flagcore.cli" in imports
    assert "pyscf" not in imports


def test_a_job_loads_only_what_it_uses_and_the_rest_still_works():
    script = """
import sys
from concurrent.futures import ThreadPoolExecutor
from flagcore.__main__ import process

assert process() == 0
unused = "rich", "scipy.optimize", "scipy.sparse", "qcelemental.models.v2", "numpy.f2py", "numpy.testing"
assert not (loaded := [name for name in sys.modules if name.startswith(unused)]), loaded

import qcelemental
from pyscf.scf import diis
from scipy._lib.array_api_compat import numpy as copy

def use(_):
    return diis.scipy.optimize.minimize, qcelemental.models.v2.Molecule, copy.testing.assert_equal

found = set(ThreadPoolExecutor(3).map(use, range(3)))
from numpy.testing import assert_equal
from qcelemental.models import v2
from scipy.optimize import minimize

assert found == {(minimize, v2.Molecule, assert_equal)}
assert v2 is sys.modules["qcelemental.models.v2"]
"""
    command = [sys.executable, "-c", script, "run", "-", "-q", "--set", "guess=smeared"]
    done = subprocess.run(command, input=json.dumps(document("rohf/OH")), capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")


def test_code_that_the_command_puts_off_behaves_as_it_does_in_plain_python():
    script = """
import dataclasses, inspect, pickle, sys
if sys.argv[1:]:
    from flagcore.__main__ import process
    assert process() == 0
    assert "atom_cartesian" not in vars(sys.modules["qcelemental.molparse.from_string"])
import qcelemental, scipy.special

@dataclasses.dataclass(frozen=True, order=True)
class Pair:
    a: int
    b: list = dataclasses.field(default_factory=list, compare=False)

pair = Pair(1)
pair.b.append(pair)
print(pair, inspect.signature(Pair), pair == Pair(1), pair == Pair(2), pair == 1, pair < Pair(2), hash(pair))
print(pickle.loads(pickle.dumps(Pair(3))), Pair.__eq__.__qualname__)
for change in (lambda: setattr(pair, "a", 2), lambda: delattr(pair, "a")):
    try:
        change()
    except dataclasses.FrozenInstanceError as error:
        print(error)
print(qcelemental.models.Molecule.from_data("He 0 0 0\\nNe 0 0 2").geometry)
print(qcelemental.molparse.from_string("He 0 0 1")["qm"]["geom"])
from qcelemental.molparse.from_string import atom_cartesian
print(atom_cartesian.pattern)
for name in scipy.special.__all__:
    value = getattr(scipy.special, name)
    print(name, value(5.0, 2) if name == "multigammaln" else (type(value), value.__name__))
"""
    text = json.dumps(document("rohf/OH"))
    plain, deferred = (
        subprocess.run([sys.executable, "-c", script, *words], input=text, capture_output=True, text=True)
        for words in ([], ["run", "-", "-q", "-o", os.devnull])
    )
    assert (plain.returncode, deferred.returncode) == (0, 0), deferred.stderr
    # The command keeps standard output for its result.
    assert deferred.stderr == plain.stdout and "cannot delete field" in plain.stdout


def test_set_beats_the_file_which_beats_keywords(run, tmp_path):
    task = {**document("rohf/OH"), "keywords": {"seed": 1, "solver": "rsd", "guess": "huckel"}}
    (tmp_path / "job.json").write_text(json.dumps(task))
    (tmp_path / "c.toml").write_text('seed = 2\nsolver = {name = "rcg"}\n')
    _, result, _ = run(
        "job.json", "--config", "c.toml", "--set", "seed=3", "--set", "solver.beta=fletcher-reeves"
    )
    options = result["extras"]["flagcore"]["options"]
    assert (options["seed"], options["guess"]["name"]) == (3, "huckel")
    assert options["solver"] == {"name": "rcg", "beta": "fletcher-reeves"}


def test_a_run_that_ends_early_still_writes_its_orbitals(run, tmp_path):
    status, _, err = run(*RHF, "--set", "max_iterations=1", "-o", "r.json", "--molden", "o.molden")
    result = json.loads((tmp_path / "r.json").read_text())
    assert (status, result["success"], result["extras"]["flagcore"]["iterations"]) == (1, False, 1)
    assert "max_iterations = 1" in err
    assert (tmp_path / "o.molden").read_text().count("Occup") == 7


def test_another_method_sets_the_inputs_active_space_aside(run, tmp_path):
    (tmp_path / "job.json").write_text(json.dumps(document("reported/h2-no-core")))
    status, result, _ = run("job.json", "--method", "rhf")
    assert (status, result["extras"]["flagcore"]["partition"][:2]) == (0, [1, 0])


def test_a_config_may_state_its_format(run, tmp_path):
    for version, status in ((1, 0), (2, 2)):
        (tmp_path / "c.toml").write_text(f"format_version = {version}\nseed = 1\n")
        assert run(*RHF, "--config", "c.toml")[0] == status


def test_a_format_that_fails_late_does_not_cost_the_result(run, tmp_path):
    (tmp_path / "close.xyz").write_text("H 0 0 0\nH 0 0 0.06")
    status, result, err = run(
        "close.xyz",
        "--method",
        "rhf",
        "--basis",
        "aug-cc-pvtz",
        "--write",
        "oldmos=o",
        "--set",
        "max_iterations=0",
    )
    assert (status, result["success"]) == (1, True)
    assert "linearly dependent" in err


def test_zero_iterations_only_evaluate_the_guess(run):
    status, result, _ = run(*RHF, "--set", "max_iterations=0")
    extras = result["extras"]["flagcore"]
    assert (status, extras["converged"], extras["stable"], extras["evaluations"]["exact"]) == (
        0,
        False,
        None,
        1,
    )


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ([*RHF, "--basis", "cc-pvxz"], "unknown basis 'cc-pvxz'"),
        ([*RHF, "--basis", "H S\n__import__('os') 1"], "not the name of a basis"),
        ([*RHF, "--set", "ecp=nonsense"], "unknown ecp 'nonsense'"),
        ([*RHF, "--set", "gaol=minimum"], "did you mean 'goal'"),
        ([*RHF, "--set", "solver=lbgfs"], "did you mean 'lbfgs'"),
        ([*RHF, "--set", "solver={name='rcg', bta=1}"], "did you mean 'beta'"),
        ([*RHF, "--set", "solver={name='rcg', beta=1}"], "'beta' of the solver 'rcg'"),
        ([*RHF, "--set", "active_space_solver=dmgr"], "did you mean 'dmrg'"),
        ([*RHF, "--set", "gradient_tolerance=-1"], "gradient_tolerance"),
        ([*RHF, "--set", "gradient_tolerance=nan"], "gradient_tolerance"),
        ([*RHF, "--set", "seed"], "KEY=VALUE"),
        ([*RHF, "--set", "retraction=qr", "--set", "transport=parallel"], "geodesics"),
        ([*RHF, "--method", "ccsd"], "unknown method 'ccsd'"),
        ([*RHF, "--multiplicity", "2"], "charge 0 and multiplicity 2"),
        ([*RHF, "--multiplicity", "3"], "use 'rohf'"),
        ([*RHF, "--charge", "10"], "without electrons"),
        ([*RHF, "--charge", "-6"], "only 7 orbitals"),
        ([*RHF, "--active-space", "2,2"], "only the method 'casscf'"),
        ([*RHF, "-o", "water.xyz"], "would overwrite the input"),
        ([*RHF, "--molden", "missing/o.molden"], "cannot write"),
        ([*RHF, "--basis", "cc-pv5z", "--molden", "o.molden"], "beyond g"),
        ([*RHF, "--config", "water.xyz"], "not valid TOML"),
        (CAS, "needs active_space"),
        ([*CAS, "--active-space", "4"], "active_space"),
        ([*CAS, "--active-space", "3,4"], "odd number"),
        ([*CAS, "--active-space", "6,2"], "cannot hold"),
        ([*CAS, "--active-space", "4,9"], "the basis has 7"),
        ([*CAS, "--active-space", "12,7"], "only 10 electrons"),
        ([*CAS, "--active-space", "2,2", "--multiplicity", "5"], "cannot have multiplicity 5"),
        ([*CAS, "--active-space", "2,2", "--set", "active_orbitals=[5,5]"], "2 different numbers"),
        ([*CAS, "--active-space", "2,2", "--set", "manifold=grassmann"], "two kinds of orbitals"),
        (["water.xyz", "--method", "rhf"], "--basis"),
        (["absent.xyz"], "cannot read absent.xyz"),
    ],
)
def test_bad_input_is_refused_before_any_integral(run, monkeypatch, arguments, cause):
    monkeypatch.setattr(PyscfIntegrals, "coulomb_exchange", lambda *_: pytest.fail("computed integrals"))
    status, result, err = run(*arguments)
    assert (status, result["success"], result["error"]["error_type"]) == (2, False, "input_error")
    assert cause in result["error"]["error_message"]
    assert err.count("\n") == 1


@pytest.mark.parametrize(
    "text, cause",
    [
        ('{"molecule": ', "line 1, column 14"),
        ("[1]", "not a list"),
        ('{"a": 1, "a": 2}', "twice"),
        (json.dumps({**document("rohf/OH"), "molecule": {"symbols": ["O"], "geometry": [0]}}), "3 numbers"),
        (json.dumps({**document("rohf/OH"), "driver": "hessian"}), "driver 'hessian'"),
        (json.dumps({**document("rohf/OH"), "keyword": {}}), "keyword"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_json_is_refused(run, tmp_path, text, cause):
    (tmp_path / "job.json").write_text(text)
    status, _, err = run("job.json")
    assert status == 2
    assert cause in err


def test_bad_input_does_not_replace_an_earlier_result(run, tmp_path):
    assert run(*RHF, "--set", "sed=1", "-o", "r.json")[0] == 2
    assert "sed" in json.loads((tmp_path / "r.json").read_text())["error"]["error_message"]
    assert run(*RHF, "-o", "r.json")[0] == 0
    status, printed, _ = run(*RHF, "--set", "sed=1", "-o", "r.json")
    assert (status, printed["success"]) == (2, False)
    assert json.loads((tmp_path / "r.json").read_text())["success"]


@pytest.mark.parametrize("number", ["NaN", "Infinity", "null", '"n/a"'])
def test_a_geometry_without_a_number_is_refused(run, tmp_path, number):
    (tmp_path / "job.json").write_text(json.dumps(document("rohf/OH")).replace("0.0", number, 1))
    status, result, err = run("job.json")
    assert (status, result["success"]) == (2, False)
    assert "geometry" in err
