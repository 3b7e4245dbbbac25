import sys

import pytest

from flagcore.protocols.registry import registry


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay a package out on the path as pip would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)  # a run that breaks down leaves its orbitals there

    def add(name, source):
        info = tmp_path / f"{name}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Name: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[flagcore]\n{name} = {name}\n")
        (tmp_path / f"{name}.py").write_text(source)
        sys.modules.pop(name, None)
        registry.cache_clear()

    yield add
    registry.cache_clear()
