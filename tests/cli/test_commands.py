import json

import pytest

from flagcore.cli import _SHIPPED, main
from flagcore.protocols.registry import registry
from support import ROOT

PACKAGE = """
import flagcore

class Greet:
    "Say hello."
    def add_arguments(self, parser):
        parser.add_argument("whom")
    def run(self, context):
        if context.arguments.whom == "nobody":
            raise flagcore.InputError("greet somebody")
        print({"world": "hello"}[context.arguments.whom], file=context.output)

class Stretch:
    "The job with all bonds longer."
    def add_arguments(self, parser):
        parser.add_argument("--factor", type=float)
    def files(self, arguments):
        return {"note.txt": None}
    def run(self, context):
        with flagcore.Surface(context.job, observers=context.observers) as surface:
            flagcore.write_file(context.files["note.txt"], "stretched")
            return surface.at(context.arguments.factor * context.job.molecule.geometry).result

@flagcore.hookimpl
def flagcore_commands():
    return {"greet": Greet, "stretch": Stretch, "broken": lambda: 1 / 0, "run": type("Run", (Greet,), {})}
"""


def test_a_plugins_command(install, capsys):
    install("extra", PACKAGE)
    assert (main(["greet", "world"]), capsys.readouterr().out) == (0, "hello\n")
    assert (main(["extra:run", "world"]), capsys.readouterr().out) == (0, "hello\n")
    assert main(["greet", "nobody"]) == 2
    assert main(["greet", "moon"]) == 1
    assert "KeyError: 'moon', in the command 'greet' of plugin extra" in capsys.readouterr().err
    assert (main(["broken"]), "ZeroDivisionError" in capsys.readouterr().err) == (2, True)
    assert main(["check", "greet"]) == 0


def test_a_command_that_takes_a_job(install, tmp_path):
    install("extra", PACKAGE)
    flags = [str(ROOT / "docs/examples/water.xyz"), "--method", "rhf", "--basis", "sto-3g", "-q"]
    assert main(["stretch", *flags, "--factor", "1.1", "-o", "long.result.json"]) == 0
    assert main(["run", *flags, "-o", "plain.json"]) == 0
    long, plain = (
        json.loads((tmp_path / name).read_text())["molecule"]["geometry"]
        for name in ("long.result.json", "plain.json")
    )
    assert long == pytest.approx([1.1 * x for x in plain])
    assert (tmp_path / "long.note.txt").read_text() == "stretched"


def test_the_quick_help_lists_the_commands_that_come_as_plugins():
    assert set(_SHIPPED) == set(registry().names("command")) - {"optimise"}


def test_a_run_needs_an_input_unless_an_adapter_is_named(capsys):
    assert main(["run", "--method", "rhf"]) == 2
    assert "give an INPUT" in capsys.readouterr().err
