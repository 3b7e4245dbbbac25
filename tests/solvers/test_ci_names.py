"""The default CI needs no PySCF, and "pyscf" is another name for it in every respect."""

import subprocess
import sys

import pytest

import flagcore
from flagcore.guesses import auto, wider_average
from flagcore.optimise import verification
from flagcore.setup import automatic_size
from flagcore_ci.native import KERNEL
from support import WATER, job

NAMES = ("fci", "pyscf")
HUBBARD = """
import sys, numpy as np, flagcore
hopping, repulsion = -np.ones((2, 2)) + np.eye(2), np.zeros((2,) * 4)
repulsion[0, 0, 0, 0] = repulsion[1, 1, 1, 1] = 3
solver = flagcore.plugin("active_space_solver", "fci")
for electrons, exact in {(0, 0): 0, (1, 0): -1, (1, 1): -1, (2, 0): 0, (2, 1): 2}.items():
    state = solver.solve(flagcore.ActiveHamiltonian(hopping, repulsion, electrons), None, 1e-9)
    assert abs(state.energy - exact) < 1e-12 and abs(state.one_rdm.trace() - sum(electrons)) < 1e-12
assert "pyscf" not in sys.modules
"""


def water(name, method="casscf(2,2)", **keywords):
    return job(WATER, method, "sto-3g", active_space_solver=name, **keywords)


@pytest.mark.skipif(not KERNEL.available, reason="the kernel is not built")
def test_the_ci_of_any_spin_imports_no_pyscf():
    subprocess.run([sys.executable, "-c", HUBBARD], check=True)


@pytest.mark.parametrize(("first", "second"), [NAMES, NAMES[::-1]])
def test_a_checkpoint_restarts_under_the_other_name(first, second, tmp_path):
    flagcore.run(water(first, max_iterations=2), checkpoint=tmp_path / "c.h5")
    result = flagcore.run(water(second), checkpoint=tmp_path / "c.h5", restart=True)
    assert result.converged and result.notes == flagcore.run(water(second)).notes
    assert result.options["active_space_solver"] == {"name": second}


@pytest.mark.parametrize("name", NAMES)
def test_an_automatic_size_is_limited(name, monkeypatch):
    monkeypatch.setattr(automatic_size, "_MOST_CSFS", 1)
    with pytest.raises(flagcore.InputError, match="too many for an automatic choice"):
        flagcore.run(water(name, "casscf", guess={"name": "avas", "labels": ["O 2p", "H 1s"]}))


@pytest.mark.parametrize("name", NAMES)
def test_an_average_tries_a_further_root_and_is_not_solved_twice(name, monkeypatch):
    tried = []
    monkeypatch.setattr(auto, "_APART", -1.0)
    monkeypatch.setattr(wider_average, "point_group", lambda context: tried.append(name))
    monkeypatch.setattr(verification, "skipped_root", lambda *_: "a second opinion")
    assert flagcore.run(water(name, states=2)).failure is None and tried
