import json
import pickle
from dataclasses import dataclass

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, scf
from pyscf.tools import molden

import flagcore
from flagcore.cli import main
from flagcore.cli.terminal import error_console, print_summary
from flagcore.testing import check_plugin
from support import AMIDOGEN, ROOT, WATER, job, pyscf_molecule

SPINS = [{"multiplicity": 1, "roots": 2}, {"multiplicity": 3, "roots": 2}, {"multiplicity": 5}]


class Keeper:
    def compute(self, states):
        self.states = states
        return flagcore.PropertyResult({"energies": states.energies})


@dataclass
class Giving:
    give: object

    def compute(self, states):
        return self.give(states)


@dataclass
class Mixing:
    """It couples the first and the third root."""

    coupling: float = 0.1

    def effective_hamiltonian(self, states):
        matrix = np.diag(states.energies - 0.2)
        matrix[0, 2] = matrix[2, 0] = self.coupling
        return matrix


def states_of(task):
    keeper = Keeper()
    result = flagcore.run(
        flagcore.Job(task.molecule, task.method, task.basis, {**task.keywords, "properties": [keeper]})
    )
    return keeper.states, result


def rebuilt_energy(task, states, state):
    """From PySCF's integrals."""
    mol, blocks = pyscf_molecule(task), states.partition
    inactive, active = (states.orbitals[:, block] for block in blocks.slices[:2])
    core, density = scf.hf.get_hcore(mol), 2 * inactive @ inactive.T
    field = scf.hf.get_veff(mol, density)
    two_body = ao2mo.restore(1, ao2mo.full(mol, np.array(active)), blocks.active)
    one, two = (states.density(state, state, rank) for rank in (1, 2))
    return (
        mol.energy_nuc()
        + np.vdot(density, core + field / 2)
        + np.vdot(active.T @ (core + field) @ active, one)
        + np.vdot(two_body, two) / 2
    )


@pytest.mark.parametrize(
    "task",
    [
        job(WATER, "casscf(4,4)", "sto-3g", states=SPINS),
        job(AMIDOGEN, "casscf(3,3)", "sto-3g"),
        job(WATER, "rohf", "sto-3g", multiplicity=3),
        job(AMIDOGEN, "rohf", "sto-3g", spin_coupling="++-"),
        job("O 0 0 0; H 0 0 1.8", "casscf(3,2)", "sto-3g", states=2, symmetry=True),
        job(
            "Ti 0 0 0",
            "casscf(2,5)",
            "sto-3g",
            charge=2,
            multiplicity=3,
            states=10,
            guess={"name": "avas", "labels": ["Ti 3d"]},
        ),
    ],
    ids=["spins", "one root", "rohf", "low spin", "degenerate", "metal"],
)
def test_the_densities_give_each_states_energy_and_spin(task):
    states, _ = states_of(task)
    for state, (energy, spin) in enumerate(zip(states.energies, states.multiplicities, strict=True)):
        assert rebuilt_energy(task, states, state) == pytest.approx(energy, abs=1e-7)
        assert np.trace(states.spin_density(state, state)) == pytest.approx(spin - 1, abs=1e-7)


def test_spin_densities_are_pyscfs():
    states, _ = states_of(job(WATER, "casscf(4,4)", "sto-3g", states=SPINS))
    electrons = [((3 + spin) // 2, (5 - spin) // 2) for spin in states.multiplicities]
    vectors = [np.array(states.determinants(k)) for k in range(5)]
    for bra in range(5):
        for ket in range(5):
            found, higher = states.spin_density(bra, ket), electrons[bra][0] - electrons[ket][0]
            if higher == 0:
                alpha, beta = fci.direct_spin1.trans_rdm1s(vectors[bra], vectors[ket], 4, electrons[ket])
                assert found == pytest.approx((alpha - beta).T, abs=1e-10)
            elif higher == 1:
                fewer = electrons[ket][0], electrons[ket][1] - 1
                removed = [fci.addons.des_b(vectors[ket], 4, electrons[ket], u) for u in range(4)]
                expected = [
                    [np.vdot(vectors[bra], fci.addons.cre_a(each, 4, fewer, t)) for each in removed]
                    for t in range(4)
                ]
                assert found == pytest.approx(np.array(expected), abs=1e-10)
                assert states.spin_density(ket, bra) == pytest.approx(found.T)
            elif higher == 2:
                assert not found.any()


def test_operators_in_a_shell_of_known_momentum():
    """A 2p shell has L² = 2 about its nucleus, and an isotropic second moment."""
    states, _ = states_of(job("B 0 0 0", "casscf(1,3)", "cc-pvdz", states=3, gradient_tolerance=1e-8))
    active = states.orbitals[:, states.partition.slices[1]]
    momenta = active.T @ states.operator("angular_momentum") @ active
    assert -sum(each @ each for each in momenta) == pytest.approx(2 * np.eye(3), abs=1e-6)
    # r × ∇ for z takes y to x.
    mol = gto.M(atom="B", basis="cc-pvdz", spin=1)
    x, y = (mol.search_ao_label(f"2p{axis}")[0] for axis in "xy")
    assert states.operator("angular_momentum")[2, x, y] == pytest.approx(1.0)
    second = np.einsum("abpq,pt,qt->ab", states.operator("second_moment"), active, active)
    assert second == pytest.approx(
        np.trace(active.T @ mol.intor("int1e_r2") @ active) / 3 * np.eye(3), abs=1e-6
    )


def write_to_orbitals(states):
    states.orbitals[:] = 0


@pytest.mark.parametrize(
    ("give", "message"),
    [
        (lambda states: {}["alpha"], "KeyError: 'alpha'"),
        (lambda states: {"a": 1}, "did not return a PropertyResult"),
        (lambda states: flagcore.PropertyResult({"a": np.nan}), "JSON cannot hold"),
        (lambda states: flagcore.PropertyResult({"a": 1j}), "JSON cannot hold"),
        (lambda states: flagcore.PropertyResult({}, sections=["text"]), "a Table or a Plot"),
        (
            lambda states: flagcore.PropertyResult(
                {}, sections=[flagcore.Plot("p", "x", "y", [flagcore.Curve("c", [1], [])])]
            ),
            "one y for each x",
        ),
        (
            lambda states: flagcore.PropertyResult(
                {}, orbitals=[flagcore.OrbitalSet("../a", "", states.orbitals[:, :1], ["a"], [1])]
            ),
            "part of a file's",
        ),
        (lambda states: states.operator("charm"), "no operator 'charm'"),
        (write_to_orbitals, "read-only"),
    ],
)
def test_a_property_that_fails_costs_only_itself(give, message):
    result = flagcore.run(job(WATER, "rhf", "sto-3g", properties=[Giving(give), Keeper()]))
    assert result.failure is None
    assert message in result.properties["Giving"]["error"]
    assert result.properties["Keeper"] == {"energies": [result.energy]}
    assert any(note.startswith("the property 'Giving' failed") for note in result.notes)
    assert abs(result.orbitals.coefficients).max() > 0.5
    json.dumps(result.as_dict(), allow_nan=False)


def test_flagcore_check_finds_a_property_that_fails_or_varies():
    task, random = job(WATER, "rhf", "sto-3g"), np.random.default_rng(0)
    assert check_plugin("property", Keeper(), task).passed
    assert not check_plugin("property", Giving(lambda states: states.determinants(0)), task).passed
    assert not check_plugin(
        "property", Giving(lambda _: flagcore.PropertyResult({"a": random.random()})), task
    ).passed


def test_a_correction_that_mixes_the_states():
    task = job(WATER, "casscf(4,4)", "sto-3g", states=SPINS[:2], correction=Mixing(0.3), root="S1")
    states, result = states_of(task)
    low, _, high, _ = np.array(result.state_energies) - 0.2
    assert [state["multiplicity"] for state in result.states] == [1, 3, 1, 3]
    lower, upper = (low + high) / 2 + np.array([-1, 1]) * np.hypot((high - low) / 2, 0.3)
    assert states.energies[[0, 3]] == pytest.approx([lower, upper], abs=1e-12)
    assert states.multiplicities == (1, 3, 3, 1)
    assert (result.options["root"], result.correction["root"], result.return_energy) == (
        3,
        4,
        pytest.approx(upper),
    )
    assert result.correction["energy"] == pytest.approx(result.energy - 0.2)
    # The densities are those of the mixed state, whose CASSCF energy is the mean over its roots.
    assert rebuilt_energy(task, states, 0) == pytest.approx(
        states.mixing[:, 0] ** 2 @ result.state_energies, abs=1e-7
    )
    assert 0.05 < states.mixing[2, 0] ** 2 < 0.5
    assert [state["name"] for state in result.correction["states"]] == ["S0", "T1", "T2", "S1"]
    assert f"{upper:.8f}" in result._repr_html_()


def test_a_correction_gets_the_states_and_may_not_mix_spins():
    class Shift:
        def check(self, context):
            assert context.states is None

        def energies(self, context, wavefunction):
            return [np.trace(context.states.density(k, k)) for k in range(2)]

    states, result = states_of(job(WATER, "casscf(4,4)", "sto-3g", states=2, correction=Shift()))
    assert states.energies == pytest.approx(np.array(result.state_energies) + 4)
    assert pickle.loads(pickle.dumps(result)).correction == result.correction
    spins = [{"multiplicity": 1}, {"multiplicity": 3, "roots": 2}]
    failed = flagcore.run(job(WATER, "casscf(4,4)", "sto-3g", states=spins, correction=Mixing()))
    assert "couples states of different spins" in failed.failure


PACKAGE = """
import flagcore

class Highest:
    def __init__(self, count: int = 1):
        self.count = count

    def compute(self, states):
        last = states.partition.occupied
        columns = states.orbitals[:, last - self.count : last]
        own = flagcore.OrbitalSet("top", "Top", columns, ["x"] * self.count, [2] * self.count)
        table = flagcore.Table("The highest orbitals", [flagcore.Column("count", [self.count])])
        return flagcore.PropertyResult({"count": self.count}, ["a remark"], [table], [own])

@flagcore.hookimpl
def flagcore_properties():
    return {"highest": Highest}
"""


def test_the_terminal_the_result_and_the_writers_show_a_property(install, tmp_path, capsys):
    install("tops", PACKAGE)
    flags = [
        "run",
        str(ROOT / "docs/examples/water.xyz"),
        "--method",
        "rhf",
        "--basis",
        "sto-3g",
        "-o",
        "w.json",
    ]
    flags += ["--property", '{name = "highest", count = 2}', "--molden", "w.molden"]
    assert main(flags) == 0
    printed, data = capsys.readouterr().err, json.loads((tmp_path / "w.json").read_text())["extras"]["flagcore"]
    assert "The highest orbitals" in printed and "a remark" in printed
    assert (data["properties"], data["options"]["properties"]) == (
        {"highest": {"count": 2}},
        [{"name": "highest", "count": 2}],
    )
    assert {"kind": "property", "name": "highest", "package": "tops", "version": "1.0"} in data["plugins"]
    assert {row["package"] for row in data["plugins"]} == {"tops", "flagcore"}
    whole, part = (molden.load(str(tmp_path / name))[2] for name in ("w.molden", "w.highest.top.molden"))
    assert part == pytest.approx(whole[:, 3:5])
    assert main([*flags, "--set", 'guess={file = "w.highest.top.molden"}']) == 2
    assert "would overwrite the guess" in capsys.readouterr().err


def test_a_property_is_named_once():
    with pytest.raises(flagcore.InputError, match="'a' is given twice"):
        job(WATER, "rhf", "sto-3g", properties=["a", {"name": "A"}])


def test_an_empty_table_and_a_range_are_ordinary(capsys):
    plot = flagcore.Plot("p", "x", "y", [flagcore.Curve("c", range(2), (0.5, 1.0))])
    found = flagcore.PropertyResult({}, sections=[flagcore.Table("Nothing", [flagcore.Column("a", [])]), plot])
    result = flagcore.run(job(WATER, "rhf", "sto-3g", properties=Giving(lambda _: found)))
    print_summary(error_console(), result.as_dict(), [])
    assert "Nothing" in capsys.readouterr().err and "Nothing" in result._repr_html_()
    assert result.as_dict()["sections"]["Giving"][1]["curves"][0]["x"] == [0, 1]


def test_the_wavefunction_is_read_only_too():
    result = flagcore.run(
        job(WATER, "casscf(2,2)", "sto-3g", properties=Giving(lambda s: s.wavefunction.orbitals.fill(0)))
    )
    assert "read-only" in result.properties["Giving"]["error"] and result.orbitals.coefficients.any()


LATTICE = (
    (ROOT / "docs/examples/hubbard.py").read_text().partition("ring = ")[0]
    + """
class Lower:
    def effective_hamiltonian(self, states):
        return np.diag(states.energies - 1)

@flagcore.hookimpl
def flagcore_adapters():
    return {"hubbard": Hubbard}

@flagcore.hookimpl
def flagcore_corrections():
    return {"lower": Lower}
"""
)


def test_a_lattice_model_from_the_command_line_to_the_report(install, tmp_path, capsys):
    install("lattice", LATTICE)
    flags = ["run", "--set", 'adapter={name = "hubbard", repulsion = 4}', "--states", "2", "-q", "--method"]
    assert main([*flags, "lower(2,2)", "-o", "ring.json"]) == 0
    ring = json.loads((tmp_path / "ring.json").read_text())
    assert ring["return_result"] == pytest.approx(ring["extras"]["flagcore"]["energy"] - 1)
    assert main(["report", "ring.json"]) == 0
    assert (main([*flags, "nevpt2(2,2)"]), main([*flags, "casscf(2,2)", "--basis", "sto-3g"])) == (2, 2)
    assert "'basis' is given, and the job has no atoms" in capsys.readouterr().err
