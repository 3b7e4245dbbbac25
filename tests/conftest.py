import os
import signal
import sys
from functools import cache
from pathlib import Path

import pytest
from hypothesis import settings

from flagcore.base.resources import controlled_threads
from flagcore.protocols.registry import registry

# As the command line does. Idle OpenMP threads would take the core of the other test process.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")

# A shell starts background jobs with Ctrl-C ignored, and a test that waits for it would hang.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True, scope="session")
def one_thread():
    """Test problems are too small for threads, and the pools would spin against each other."""
    import pyscf.fci  # noqa: F401  (its pools must be loaded to be limited)

    with pytest.MonkeyPatch.context() as patch, controlled_threads(1):
        patch.setenv("OMP_NUM_THREADS", "1")
        yield


@pytest.fixture(autouse=True, scope="session")
def basis_files_parsed_once():
    """PySCF splits a whole basis file for each element of each job, which is a fifth of a small test."""
    from pyscf.gto.basis import parse_nwchem

    search = parse_nwchem.search_seg
    cached = cache(search)
    with pytest.MonkeyPatch.context() as patch:
        library = str(Path(parse_nwchem.__file__).parent)
        patch.setattr(
            parse_nwchem,
            "search_seg",
            lambda file, symbol: list((cached if str(file).startswith(library) else search)(file, symbol)),
        )
        yield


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
