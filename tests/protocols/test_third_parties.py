"""Installed packages that fail, print, share a name or have options."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import pytest

import flagcore
from flagcore.cli import main
from flagcore.protocols.registry import registry
from support import ROOT, WATER, job

RUN = ["run", str(ROOT / "docs/examples/water.xyz"), "--method", "rhf", "--basis", "sto-3g", "-q"]

FAILING = """
import sys
import flagcore

def lookup():
    return {}["alpha"]

class Raises:
    def step(self, problem, current, state):
        return lookup()

class Exits:
    def step(self, problem, current, state):
        sys.exit(0)

class ReturnsText:
    def step(self, problem, current, state):
        return "lower", None

@flagcore.hookimpl
def flagcore_solvers():
    return {"raises": Raises, "exits": Exits, "text": ReturnsText}
"""

NOISY = """
import atexit, ctypes, os, sys
import flagcore

def chatter():
    print("from Python")
    print("past the redirection", file=sys.__stdout__)
    os.write(1, b"from a descriptor")
    ctypes.CDLL(None).puts(b"from C")

chatter()
atexit.register(chatter)

class Chatty:
    def at(self, model, evaluation):
        chatter()
        return lambda vector: vector

@flagcore.hookimpl
def flagcore_preconditioners():
    return {"chatty": Chatty}
"""

RETRACTION = """
import flagcore
from flagcore.geometry.retractions import Cayley

CALLS = []

class Counted(Cayley):
    def retract(self, *given):
        CALLS.append(1)
        return super().retract(*given)

@flagcore.hookimpl
def flagcore_retractions():
    return {"exp": Counted, "shared": Counted}
"""

METHOD = """
from dataclasses import dataclass, replace
from types import SimpleNamespace
import flagcore
from flagcore.models.methods import Rohf

@dataclass
class Shifted:
    shift: float = 0.25
    label: str = "none"

    def model(self, integrals, electrons, orbitals, options):
        inner = Rohf().model(integrals, electrons, orbitals, flagcore.Options())

        def evaluate(point, near=None):
            found = inner.evaluate(point)
            return replace(found, energy=found.energy + self.shift)

        return SimpleNamespace(partition=inner.partition, evaluate=evaluate)

@flagcore.hookimpl
def flagcore_methods():
    return {"shifted": Shifted}
"""


def test_an_exception_names_its_plugin_and_offers_the_traceback(install, capsys):
    install("mine", FAILING)
    assert main([*RUN, "--set", "solver=raises"]) == 1
    printed = capsys.readouterr()
    message = "KeyError: 'alpha', in the solver 'raises' of plugin mine (mine 1.0); --traceback shows where"
    assert json.loads(printed.out)["error"]["error_message"] == message
    assert message in printed.err and "Traceback" not in printed.err
    assert main([*RUN, "--set", "solver=raises", "--traceback"]) == 1
    printed = capsys.readouterr()
    assert 'mine.py", line 6, in lookup' in printed.err
    assert not json.loads(printed.out)["success"]
    assert "FLAGCORE_TRACEBACK" not in os.environ


@pytest.mark.parametrize("name", ["exits", "text"])
def test_so_does_an_exit_or_a_value_that_breaks_the_core(install, capsys, name):
    install("mine", FAILING)
    assert main([*RUN, "--set", f"solver={name}"]) == 1
    assert (
        f"the solver '{name}' of plugin mine" in json.loads(capsys.readouterr().out)["error"]["error_message"]
    )


@pytest.mark.parametrize(
    "arguments",
    [
        [*RUN, "--set", "preconditioner=chatty"],
        pytest.param([*RUN, "-o", "/dev/stdout"], marks=pytest.mark.slow),
        pytest.param(["plugins", "--json"], marks=pytest.mark.slow),
        pytest.param(
            [
                *RUN,
                "--workers",
                "2",
                "--set",
                "preconditioner=chatty",
                "--set",
                "goal=lowest",
                "--set",
                "search.patience=1",
            ],
            marks=pytest.mark.slow,
        ),
    ],
    ids=["run", "named output", "plugins", "workers"],
)
def test_what_a_plugin_prints_leaves_the_json_whole(install, tmp_path, arguments):
    install("mine", NOISY)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    command = [sys.executable, "-m", "flagcore", *arguments]
    done = subprocess.run(command, env={**os.environ, "PYTHONPATH": path}, capture_output=True, text=True)
    assert (done.returncode, type(json.loads(done.stdout))) == (0, dict)
    assert "from C" in done.stderr


def test_a_built_in_name_stays_flagcores_and_the_other_has_a_prefix(install):
    install("mine", RETRACTION)
    default = flagcore.run(job(WATER, "rhf", "sto-3g"))
    assert (default.failure, sys.modules["mine"].CALLS) == (None, [])
    assert "is chosen as 'mine:exp'" in " ".join(default.notes)
    chosen = flagcore.run(job(WATER, "rhf", "sto-3g", retraction="mine:exp"))
    assert (chosen.failure, chosen.notes, chosen.options["retraction"]) == (None, (), {"name": "mine:exp"})
    assert sys.modules["mine"].CALLS


def test_either_of_two_packages_can_be_chosen(install, capsys):
    install("one", RETRACTION)
    install("two", RETRACTION)
    with pytest.raises(flagcore.InputError, match="write 'one:shared' or 'two:shared'"):
        registry().create("retraction", "shared")
    for package in ("one", "two"):
        assert type(registry().create("retraction", f"{package}:shared")).__module__ == package
    assert main(["plugins", "--json"]) == 0
    assert {"exp", "one:exp", "two:shared"} < {
        each["name"] for each in json.loads(capsys.readouterr().out)["plugins"]
    }
    assert main(["check", "two:exp"]) == 0


def test_a_methods_options_are_set_and_recorded(install, capsys):
    install("mine", METHOD)
    assert main(RUN) == 0
    plain = json.loads(capsys.readouterr().out)["return_result"]
    settings = ["--set", "method_options.shift=2", "--set", "method_options.label=two"]
    for more, shift, label in (([], 0.25, "none"), (settings, 2, "two")):
        assert main([*RUN, "--method", "shifted", *more]) == 0
        result = json.loads(capsys.readouterr().out)
        assert result["return_result"] == pytest.approx(plain + shift, abs=1e-8)
        assert result["extras"]["flagcore"]["options"]["method_options"] == {"shift": shift, "label": label}


@pytest.mark.parametrize(
    "method, options, words",
    [
        ("shifted", {"shfit": 1}, "did you mean 'shift'"),
        ("shifted", {"shift": "much"}, "bad value"),
        ("rhf", {"shift": 1}, "unknown option 'shift' of the method 'rhf'"),
        ("b3lyp", {"shift": 1}, "no method with options"),
    ],
)
def test_options_that_a_method_lacks_are_refused(install, method, options, words):
    install("mine", METHOD)
    with pytest.raises(flagcore.InputError, match=words):
        flagcore.run(job(WATER, method, "sto-3g", method_options=options))


def test_a_checkpoint_belongs_to_the_methods_options(install, tmp_path):
    install("mine", METHOD)

    def run(restart, **options):
        task = job(WATER, "shifted", "sto-3g", method_options=options)
        return flagcore.run(task, checkpoint=tmp_path / "run.h5", restart=restart)

    first = run(False)
    assert run(True, shift=0.25).energy == pytest.approx(first.energy, abs=1e-9)
    with pytest.raises(flagcore.InputError, match="method_options"):
        run(True, shift=0.250001)


def test_a_missing_gradient_is_refused_before_the_first_iteration(install):
    install("mine", METHOD)
    events = []
    with pytest.raises(flagcore.InputError, match="'shifted' has an energy of its own"):
        flagcore.run(replace(job(WATER, "shifted", "sto-3g"), driver="gradient"), observers=[events.append])
    assert not any(isinstance(event, flagcore.Iteration) for event in events)
