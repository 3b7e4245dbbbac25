"""A plugin's method that wraps a built-in model, and forwards all that it does not define."""

from dataclasses import replace

import numpy as np
import pytest

import flagcore
from flagcore.models.methods import Casscf, Rohf
from flagcore.protocols.registry import registry
from flagcore.setup.hosts import set_up
from support import document, job

WATER = "O 0 0 0; H 0 1.436 1.115; H 0 -1.436 1.115"


class Wrapper:
    """Adds a `shift`, and a `stiffness` times the last basis function's weight in the occupied orbitals."""

    def __init__(self, inner, shift, stiffness):
        self.inner, self.shift, self.stiffness = inner, shift, stiffness

    def __getattr__(self, name):
        return getattr(self.inner, name)

    def evaluate(self, point, near=None):
        plain, occupied = self.inner.evaluate(point, near), point[-1, : self.partition.occupied]
        term = self.partition.gradient(self.stiffness * np.outer(point[-1], occupied))
        energy = plain.energy + self.shift + self.stiffness * occupied @ occupied
        return replace(plain, energy=energy, gradient=plain.gradient + term)


@pytest.fixture
def install(monkeypatch):
    def method(base=Rohf, shift=0.0, stiffness=0.0):
        class Wrapping:
            def model(self, *arguments):
                return Wrapper(base().model(*arguments), shift, stiffness)

        own = replace(registry().find("method", "rohf"), name="own", offers="own", factory=Wrapping)
        monkeypatch.setattr(registry(), "plugins", [*registry().plugins, own])

    return method


@pytest.mark.parametrize(
    "keywords, driver, member", [({"symmetry": True}, "energy", "with_sectors"), ({}, "gradient", "densities")]
)
def test_its_own_term_is_never_lost(keywords, driver, member, install):
    install(shift=0.9)
    with pytest.raises(flagcore.InputError, match=f"only forwards '{member}'"):
        flagcore.run(replace(job(WATER, "own", "sto-3g", **keywords), driver=driver))


def test_without_a_term_it_has_symmetry_and_gradients(install):
    install()
    own, plain = (
        flagcore.run(replace(job(WATER, name, "sto-3g", symmetry=True), driver="gradient"))
        for name in ("own", "rohf")
    )
    assert own.nuclear_gradient == pytest.approx(plain.nuclear_gradient, abs=1e-7)


def test_the_test_for_a_minimum_includes_its_term(install):
    """H2 in a minimal basis has one rotation, so the curvature follows from three energies."""
    install(stiffness=0.3)
    task = job("H 0 0 0; H 0 0 1.4", "own", "sto-3g")
    result = flagcore.run(task)
    problem = set_up(task).plan.reported
    ahead, behind = (
        problem.evaluate(problem.retract(result.point, np.array([s])).end).energy for s in (1e-3, -1e-3)
    )
    assert result.lowest_curvature == pytest.approx((ahead + behind - 2 * result.energy) / 1e-6, abs=1e-3)


def test_the_method_flag_keeps_the_active_space_for_a_plugin(install):
    install(Casscf, shift=0.5)
    task = {
        **document("rohf/OH"),
        "model": {"method": "casscf", "basis": "sto-3g"},
        "keywords": {"active_space": [3, 3]},
    }
    own, plain = (flagcore.compute(task, method=name).return_result for name in ("own", "casscf"))
    assert own == pytest.approx(plain + 0.5, abs=1e-8)
