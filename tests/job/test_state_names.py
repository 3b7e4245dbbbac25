import json
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import flagcore
from flagcore.cli import main
from flagcore.job.state_names import state_names
from support import ROOT, WATER, job

SPINS = [{"multiplicity": 3, "roots": 2}, {"multiplicity": 1, "roots": 3}]


@given(st.sampled_from([(1, 3, 5), (2, 4)]).flatmap(lambda spins: st.lists(st.sampled_from(spins), min_size=1)))
def test_a_name_leads_back_to_its_state(spins):
    assert [flagcore.state_number(name, spins) for name in state_names(spins)] == list(range(1, len(spins) + 1))


def test_the_only_state_has_its_name_too():
    assert flagcore.run(job(WATER, "rohf", "sto-3g", multiplicity=3, root="T1")).options["root"] == 1


def test_the_usual_conventions():
    assert state_names([3, 1, 1, 3, 5, 7]) == ["T1", "S0", "S1", "T2", "Q1", ""]
    assert state_names([4, 2, 2]) == ["Q1", "D0", "D1"]


def test_a_named_root_has_the_energy_and_the_gradient_of_its_number():
    named = flagcore.run(
        replace(
            job(WATER, "casscf(4,4)", "sto-3g", states=SPINS, root="s1", couplings=["S0", "S1"]),
            driver="gradient",
        )
    )
    spins = [state["multiplicity"] for state in named.states]
    number = [k for k, spin in enumerate(spins, 1) if spin == 1][1]
    pair = {"multiplicity": 1, "states": [1, 2]}
    counted = flagcore.run(
        replace(
            job(WATER, "casscf(4,4)", "sto-3g", states=SPINS, root=number, couplings=pair), driver="gradient"
        )
    )
    assert named.options["root"] == number > 2
    assert named.return_energy == counted.return_energy == named.state_energies[number - 1]
    assert named.nuclear_gradient == pytest.approx(counted.nuclear_gradient, abs=1e-9)
    assert named.couplings[0]["states"] == counted.couplings[0]["states"] == [1, number]


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (
            {"root": "S1"},
            r"S1 lies beyond the average, which has 1 singlet; it needs \{multiplicity = 1, roots = 2\}",
        ),
        ({"root": "T1", "states": 3}, "has no triplets"),
        ({"root": "T0", "states": SPINS}, "the lowest triplet is T1"),
        ({"root": "X1"}, "a name such as S1"),
        ({"root": True}, "number of a state"),
        ({"couplings": [["S0", "T1"]], "states": SPINS}, "different spins"),
        ({"couplings": [["S0", 2]], "states": SPINS}, "name the states"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(flagcore.InputError, match=message):
        job(WATER, "casscf(4,4)", "sto-3g", **keywords)


def test_a_scan_prints_every_state_and_names_hold_through_a_change_of_order(tmp_path, capsys):
    path = tmp_path / "scan.json"
    flags = [
        "--method",
        "casscf(2,2)",
        "--basis",
        "6-31g*",
        "--states",
        "[{multiplicity = 1}, {multiplicity = 3}]",
    ]
    (tmp_path / "ch2.xyz").write_text("3\n\nC 0 0 0\nH 0 0.69 0.87\nH 0 -0.69 0.87\n")
    assert (
        main(
            [
                "run",
                str(tmp_path / "ch2.xyz"),
                *flags,
                "--root",
                "T1",
                "--scan",
                "angle 2 1 3 75 115 2",
                "-o",
                str(path),
            ]
        )
        == 0
    )
    points, printed = (
        [each["extras"]["flagcore"] for each in json.loads(path.read_text())],
        capsys.readouterr().err,
    )
    assert [point["options"]["root"] for point in points] == [2, 1]
    assert all(
        f"{state['name']} {state['energy']:.8f}" in printed for point in points for state in point["states"]
    )


@pytest.mark.slow
def test_a_crossing_by_names(tmp_path):
    """The second singlet and the order at the start do not matter."""
    (tmp_path / "ch2.xyz").write_text("3\n\nC 0 0 0\nH 0 0.8 0.78\nH 0 -0.8 0.78\n")
    states = "[{multiplicity = 1, roots = 2}, {multiplicity = 3}]"
    flags = [
        "--method",
        "casscf(2,2)",
        "--basis",
        "sto-3g",
        "--states",
        states,
        "--convergence",
        "loose",
        "--set",
        "symmetry=true",
    ]
    assert (
        main(
            [
                "optimize",
                str(tmp_path / "ch2.xyz"),
                *flags,
                "--crossing",
                "S0,T1",
                "-q",
                "-o",
                str(tmp_path / "x.json"),
            ]
        )
        == 0
    )
    data = json.loads((tmp_path / "x.json").read_text())["extras"]["flagcore"]
    energies = {state["name"]: state["energy"] for state in data["states"]}
    assert abs(energies["S0"] - energies["T1"]) < 1e-4 < energies["S1"] - energies["S0"]


@pytest.mark.parametrize(
    ("crossing", "message"),
    [("S0,S2", "name two neighbours"), ("S0,T3", "T3 lies beyond"), ("S0,2", "both named or both counted")],
)
def test_bad_crossings(crossing, message, tmp_path, capsys):
    states = "[{multiplicity = 1, roots = 3}, {multiplicity = 3}]"
    flags = ["--method", "casscf(2,2)", "--basis", "sto-3g", "--states", states, "-o", str(tmp_path / "x.json")]
    assert main(["optimize", str(ROOT / "docs/examples/water.xyz"), *flags, "--crossing", crossing]) == 2
    assert message in capsys.readouterr().err
