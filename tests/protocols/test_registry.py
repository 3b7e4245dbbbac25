import ast
import inspect
import json
from importlib.metadata import entry_points
from pkgutil import iter_modules

import pytest

import flagcore
from flagcore.cli import main
from flagcore.protocols.registry import registry
from support import WATER, job

TOY = '''
import numpy as np
import flagcore

class Levels:
    """Two electrons in four levels: an adapter that is its own model."""

    partition = flagcore.Partition(1, 0, 3)

    def __init__(self, spacing: float = 1.0):
        self.matrix = np.diag(spacing * np.arange(-1.0, 3))

    def open(self, job): return self
    def model(self): return self
    def start(self): return np.eye(4)[:, ::-1]

    def evaluate(self, point, near=None):
        fock = 2 * point.T @ self.matrix @ point
        return flagcore.Evaluation(point, fock[0, 0], self.partition.gradient(fock))

@flagcore.hookimpl
def flagcore_adapters():
    return {"levels": Levels}
'''


def test_an_adapter_with_its_own_model_gets_the_solvers_and_the_stability_test(install):
    install("toy", TOY)
    result = flagcore.run(job(WATER, "rhf", "none", adapter={"name": "levels", "spacing": 2}))
    assert result.energy == pytest.approx(-4)
    assert result.lowest_curvature == pytest.approx(4, abs=1e-4)


def test_a_missing_ability_is_named(install):
    install("toy", TOY)
    with pytest.raises(flagcore.InputError, match="'sylvester' needs a model with Fock matrices"):
        flagcore.run(job(WATER, "rhf", "none", adapter="levels", preconditioner="sylvester"))


@pytest.mark.parametrize(
    "source, reason",
    [
        ("import absent_host_code", "absent_host_code"),
        ("raise SystemExit(3)", "SystemExit"),
        (TOY.replace("flagcore_adapters", "flagcore_adaptors"), "flagcore_adaptors"),
        (TOY.replace('{"levels": Levels}', "1 / 0"), "ZeroDivisionError"),
    ],
    ids=["import", "exit", "misspelt hook", "failing hook"],
)
def test_a_broken_plugin_is_named_and_stops_nothing_else(install, capsys, source, reason):
    install("aaa", source)
    assert main(["plugins", "--json"]) == 0
    listing = json.loads(capsys.readouterr().out)
    assert [entry["source"] for entry in listing["broken"]] == ["aaa (aaa 1.0)"]
    assert reason in listing["broken"][0]["error"]
    assert flagcore.run(job(WATER, "rhf", "sto-3g")).converged
    with pytest.raises(flagcore.InputError, match=r"unknown adapter 'levels'.*aaa"):
        flagcore.run(job(WATER, "rhf", "sto-3g", adapter="levels"))


def test_a_name_offered_twice_names_both_plugins(install):
    install("one", TOY)
    install("two", TOY)
    with pytest.raises(flagcore.InputError, match=r"both one .* and two"):
        registry().create("adapter", "levels")


def test_a_plugin_that_breaks_its_protocol_is_refused(install):
    install("toy", TOY.replace("flagcore_adapters", "flagcore_solvers"))
    with pytest.raises(flagcore.InputError, match="does not follow the protocol Solver"):
        registry().create("solver", "levels")


def test_the_listing_shows_options(capsys):
    assert main(["plugins"]) == 0
    assert 'beta = "polak-ribiere" | "fletcher-reeves"' in capsys.readouterr().out


def test_no_factory_has_the_name_of_a_module_in_its_package():
    """Importing that module would replace the factory."""
    packages = [entry.load() for entry in entry_points(group="flagcore") if ":" not in entry.value]
    assert len(packages) > 10
    for package in packages:
        modules = {module.name for module in iter_modules(getattr(package, "__path__", []))}
        tree = ast.parse(inspect.getsource(package))
        defined = {node.name for node in tree.body if isinstance(node, ast.FunctionDef | ast.ClassDef)}
        assert not modules & defined, package.__name__
