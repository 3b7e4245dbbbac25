"""Readers of other packages beside flagcore's own, and what happens when one of those does not load."""

import sys

import pytest

import flagcore
from flagcore.io.reading import read_source
from flagcore.job.readers import xyz_reader
from flagcore.protocols.registry import registry
from support import ROOT, WATER, job

MOLDEN, XYZ = ROOT / "tests/stored/hydrogen-iodide.molden", ROOT / "docs/examples/water.xyz"
FORCE_FIELD = """
import numpy as np
import flagcore

class Sites:
    def recognises(self, file):
        return False

    def read(self, file, setting):
        raise flagcore.InputError("it holds only charges")

    def point_charges(self, file, unit, columns):
        if not file.text.startswith("SITES"):
            return None
        return np.loadtxt(file.text.splitlines()[1:], ndmin=2)[:, [3, 0, 1, 2]], [f"unit {unit}"]

def broken():
    raise RuntimeError

@flagcore.hookimpl
def flagcore_readers():
    return {"broken": broken, "sites": Sites}
"""
GREEDY = """
import flagcore

class Greedy:
    def recognises(self, file):
        return True

    def read(self, file, setting):
        return flagcore.FileContents(job={})

@flagcore.hookimpl
def flagcore_readers():
    return {"xyz": Greedy}
"""


@pytest.fixture
def spoil(monkeypatch):
    def unloadable(package):
        monkeypatch.setitem(sys.modules, package, None)
        registry.cache_clear()
        xyz_reader.cache_clear()

    yield unloadable
    registry.cache_clear()


def test_a_package_adds_a_format_of_charges(install, tmp_path):
    install("zz_field", FORCE_FIELD)
    (tmp_path / "sites").write_text("SITES\n5 6 7 0.5\n")
    (tmp_path / "plain").write_text("0.5 5 6 7\n")
    for name in ("sites", "plain"):
        assert flagcore.Options(point_charges=name).point_charges == ((0.5, 5, 6, 7),)
    task = job(WATER, "rhf", "sto-3g", point_charges={"file": "sites", "unit": "bohr"})
    assert task.keywords["point_charges"].notes == ["unit bohr"]


def test_molden_comes_before_other_packages_and_xyz_after_them(install, tmp_path):
    install("greedy", GREEDY)
    xyz_reader.cache_clear()
    (tmp_path / "ZMAT").write_bytes(MOLDEN.read_bytes())
    assert [read_source(path).reader for path in (MOLDEN, "ZMAT", XYZ)] == ["molden", "molden", "greedy:xyz"]
    assert flagcore.Molecule.from_xyz(XYZ).symbols == ("O", "H", "H")


def test_a_plugin_may_build_a_molecule_while_it_is_imported(install):
    install("early", "import flagcore\nATOM = flagcore.Molecule.from_xyz('He 0 0 0')\n")
    xyz_reader.cache_clear()
    assert not registry().broken
    assert sys.modules["early"].ATOM.symbols == ("He",)


def test_what_needs_the_xyz_package_says_that_it_did_not_load(spoil):
    spoil("flagcore_xyz")
    for read in (
        read_source,
        flagcore.Molecule.from_xyz,
        lambda p: job(WATER, "rhf", "", point_charges=str(p)),
    ):
        with pytest.raises(flagcore.InputError, match=r"plugin xyz \(flagcore .* did not load"):
            read(XYZ)
    assert read_source(MOLDEN).reader == "molden"


def test_a_molden_file_is_not_blamed_for_its_package(spoil):
    spoil("flagcore_molden")
    with pytest.raises(flagcore.InputError, match=r"plugin molden \(flagcore .* did not load"):
        read_source(MOLDEN)
    assert read_source(XYZ).reader == "xyz"
