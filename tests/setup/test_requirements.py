from dataclasses import replace
from functools import cache
from itertools import combinations

import numpy as np
import pytest

import flagcore
from flagcore.setup.hosts import set_up
from flagcore.solve.checkpoint_identity import identity
from support import WATER, job

# Lithium hydride along z: C2v, nearly dependent, and so small that each run takes a moment.
LITHIUM_HYDRIDE = flagcore.Molecule(["Li", "H"], [[0, 0, 0], [0, 0, 2.2]])
BASIS = {"Li": "6-31g*", "H": "6-31++g"}
SETTINGS = {
    "active_space": [2, 6],
    "states": 2,
    "spin_coupling": "+-",
    "irrep": "B1",
    "occupations": {"A2": [0, 1], "B2": [0, 1]},
    "integrals": {"name": "fitted", "auxiliary_basis": "weigend"},
    "ecp": {"Li": "sbkjc"},
    "element_basis": {"H": "6-311++g"},
    "relativity": "x2c",
    "point_charges": [[0.5, 0, 0, 8.0]],
    "solvent": {"name": "cpcm", "epsilon": 4.0},
    "cartesian": True,
    "overlap_threshold": 1e-2,
}
ELSEWHERE = {"adapter", "method_options", "grid", "symmetry", "point_group"}
"""They need a plugin or a functional, or change the energy only through `irrep`."""


@cache
def outcome(method, *keys):
    """The energy with these options, or the message of the refusal."""
    keywords = {"active_space": [2, 2]} if method == "casscf" else {}
    keywords |= {key: SETTINGS[key] for key in keys}
    try:
        result = flagcore.run(flagcore.Job(LITHIUM_HYDRIDE, method, BASIS, keywords))
    except flagcore.InputError as error:
        return str(error)
    assert result.failure is None
    return result.energy


def test_every_option_has_a_role_and_those_of_the_energy_are_tried():
    roles = flagcore.Options.roles()
    assert set(roles) == set(flagcore.Options.model_fields)
    assert {name for name, role in roles.items() if role.defines_energy} == {*SETTINGS, *ELSEWHERE}


@pytest.mark.parametrize(("first", "second"), list(combinations(SETTINGS, 2)))
def test_a_pair_of_options_is_refused_by_name_or_has_both_effects(first, second):
    method = "rohf" if "spin_coupling" in (first, second) else "casscf"
    both, alone = outcome(method, first, second), [outcome(method, first), outcome(method, second)]
    if isinstance(both, str):
        assert first in both or second in both
        return
    assert min(abs(both - each) for each in alone if not isinstance(each, str)) > 1e-8
    # Options of the Hamiltonian are small changes, whose effects add up to first order.
    if {first, second} <= {"relativity", "point_charges", "integrals", "element_basis", "cartesian"}:
        effects = np.array(alone) - outcome(method)
        assert both - outcome(method) == pytest.approx(effects.sum(), abs=0.6 * abs(effects).max())


@pytest.mark.parametrize("key", SETTINGS)
def test_a_checkpoint_belongs_to_each_option_of_the_energy(key):
    base = flagcore.Job(LITHIUM_HYDRIDE, "rohf" if key == "spin_coupling" else "casscf(auto)", BASIS)
    base = base if key == "spin_coupling" else replace(base, keywords={"active_space": [2, 2]})
    with set_up(base) as plain, set_up(replace(base, keywords={**base.keywords, key: SETTINGS[key]})) as other:
        assert identity(plain)["job"] != identity(other)["job"]


class Needy:
    def __init__(self, **requires):
        self.requires = flagcore.Requires(**requires)

    def compute(self, states):
        return flagcore.PropertyResult({})


@pytest.mark.parametrize(
    ("method", "keywords", "requires", "message"),
    [
        ("rhf", {}, {"needs": ["states"]}, "needs more than one of 'states'"),
        ("rhf", {}, {"needs": ["solvent"], "advice": "add one"}, "needs 'solvent'; add one"),
        ("rhf", {}, {"needs": [flagcore.TransitionSolver]}, "needs a method with a CI.*'rhf'"),
        (
            "casscf(auto)",
            {},
            {"needs": [flagcore.ShellSolver]},
            "active_space_solver that supports ShellSolver",
        ),
        ("casscf(2,2)", {}, {"needs": [flagcore.SpinFockModel]}, "SpinFockModel, not 'casscf'"),
        ("rhf", {}, {"needs": [flagcore.OperatorHost]}, "adapter that supports OperatorHost, not 'pyscf'"),
        ("rhf", {"relativity": "x2c"}, {"excludes": ["relativity"]}, "cannot be used with 'relativity'"),
        ("nevpt2(2,2)", {}, {"excludes": ["correction"]}, "cannot be used with 'correction'"),
        ("rhf", {}, {"excludes": ["solvnet"]}, "does not exist; did you mean 'solvent'"),
    ],
)
def test_a_plugins_requirements_are_checked_before_any_integral(
    method, keywords, requires, message, monkeypatch
):
    monkeypatch.setattr("flagcore_pyscf.integrals.PyscfIntegrals.coulomb_exchange", lambda *_: 1 / 0)
    with pytest.raises(flagcore.InputError, match=f"the property 'Needy'.*{message}"):
        flagcore.run(job(WATER, method, "sto-3g", properties=[Needy(**requires)], **keywords))


def test_requirements_that_are_met_hold_with_a_size_that_is_chosen():
    needs = ["states", "active_space", flagcore.TransitionSolver, flagcore.GaussianHost]
    task = job(
        "H 0 0 0; H 0 0 3",
        "casscf(auto)",
        "sto-3g",
        states=2,
        properties=Needy(needs=needs, excludes=["gradient"]),
    )
    assert flagcore.run(task).properties == {"Needy": {}}
    with pytest.raises(flagcore.InputError, match="'Needy' has no gradient"):
        flagcore.run(replace(task, driver="gradient"))


def test_any_kind_of_plugin_may_declare():
    class Picky:
        requires = flagcore.Requires(excludes=["cartesian"])

        def at(self, model, evaluation):
            return lambda vector: vector

    with pytest.raises(flagcore.InputError, match="the preconditioner 'Picky' cannot be used with 'cartesian'"):
        flagcore.run(job(WATER, "rhf", "sto-3g", preconditioner=Picky(), cartesian=True))


def test_a_plugin_by_name():
    assert flagcore.plugin("solver", "rcg", beta="fletcher-reeves").beta == "fletcher-reeves"
    with pytest.raises(flagcore.InputError, match="did you mean 'solver'"):
        flagcore.plugin("solvers", "rcg")


@pytest.mark.parametrize("keywords", [{}, {"adapter": "pyscf"}])
def test_a_job_without_atoms_needs_an_adapter_for_that(keywords):
    with pytest.raises(flagcore.InputError, match="no atoms"):
        flagcore.run(flagcore.Job(flagcore.NO_ATOMS, "rhf", keywords=keywords))
