"""Builds of block2 other than the usual wheel, and what is said when one fails."""

import numpy as np
import pytest

import flagcore
from flagcore_dmrg.solver import Dmrg

DIMER = flagcore.ActiveHamiltonian(
    np.array([[0.0, -1], [-1, 0]]), np.einsum("pq,qr,rs->pqrs", *[np.eye(2)] * 3), (1, 1)
)
SLOW_EXIT = """
import atexit, builtins, sys, time
class Libraries:
    def __del__(self, sleep=time.sleep):
        sleep(1.2)
builtins.libraries = Libraries()
atexit.register(print, "shutting down", file=sys.stderr)
"""


@pytest.mark.parametrize(
    ("failure", "message"),
    [
        ("ImportError('libmpi.so: no such file')", "cannot be loaded: .*no such file; block2-mpi needs an MPI"),
        ("RuntimeError('built without\\nSU2')", "stopped: RuntimeError: built without SU2$"),
    ],
    ids=["no MPI", "another fault"],
)
def test_the_message_gives_the_cause_and_not_how_the_worker_ended(failure, message, tmp_path, monkeypatch):
    """This stand-in takes over a second to unload, as a large library can."""
    (tmp_path / "pyblock2.py").write_text(f"{SLOW_EXIT}\nraise {failure}")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(flagcore.CalculationError, match=message):
        Dmrg(None, 1e-6).solve(DIMER, None, 1e-6)


def test_each_build_has_its_own_label(tmp_path, monkeypatch):
    from flagcore_dmrg.release import release

    def label(folder, module, package=None):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "block2.py").write_text(module)
        if package:
            (metadata := tmp_path / folder / f"{package.replace('-', '_')}-0.5.4.dist-info").mkdir()
            (metadata / "METADATA").write_text(f"Name: {package}\nVersion: 0.5.4\n")
        monkeypatch.syspath_prepend(tmp_path / folder)
        return release.__wrapped__()

    assert label("wheel", "", "block2") == "block2 0.5.4"  # as stored checkpoints have it
    assert label("mpi", "", "block2-mpi") == "block2-mpi 0.5.4"
    assert len({"block2 0.5.4", label("source", "pass"), label("rebuilt", "pass\n")}) == 3
