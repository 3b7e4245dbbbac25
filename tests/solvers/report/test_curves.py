"""Plots of several states, and the coordinate that a path is plotted against."""

import json
from dataclasses import replace

import numpy as np
import pytest

from flagcore import StoredResult
from flagcore.cli import main
from flagcore_report.coordinates import changing_coordinate
from flagcore_report.page import report_page
from flagcore_report.plots import overview
from support import ROOT

DISTANCES = (0.7, 1.5, 3.0)


def peroxide(bond=2.7, angle=100.0, torsion=110.0):
    """H, O, O, H in bohr; `angle` is that of the last hydrogen."""
    bend, turn = np.radians([angle, torsion])
    arm = 1.8 * np.array([np.sin(bend) * np.cos(turn), np.sin(bend) * np.sin(turn), -np.cos(bend)])
    return np.array([[1.77, 0, -0.3], [0, 0, 0], [0, 0, bond], arm + np.array([0, 0, bond])])


@pytest.mark.parametrize(
    "frames, label, values",
    [
        ([peroxide(bond=r / 0.529177211) for r in (1.3, 1.5, 4.0)], "O2-O3 bond / Å", [1.3, 1.5, 4.0]),
        ([peroxide(angle=a) for a in (180, 120, 90)], "O2-O3-H4 angle / °", [180, 120, 90]),
        ([peroxide(torsion=t) for t in (-60, 70, 190, 300)], "H1-O2-O3-H4 torsion / °", [-60, 70, 190, 300]),
        ([peroxide(torsion=t) for t in (-180, 90, 0)], "H1-O2-O3-H4 torsion / °", [180, 90, 0]),
        # The angle is driven, and the bond gives way by more.
        (
            [peroxide(r, a) for r, a in ((2.7, 100), (2.8, 110), (3.2, 120))],
            "O2-O3-H4 angle / °",
            [100, 110, 120],
        ),
    ],
)
def test_the_coordinate_is_found_however_the_frames_are_turned(frames, label, values):
    turns = np.linalg.qr(np.random.default_rng(0).standard_normal((len(frames), 3, 3)))[0]
    found = changing_coordinate(tuple("HOOH"), np.array(frames) @ (turns * np.linalg.det(turns)[:, None, None]))
    assert found[0] == label and np.allclose(found[1], values)


def test_atoms_that_are_never_bonded_have_a_distance():
    frames = np.array([[[0, 0, 0], [0, 0, z]] for z in (6.0, 8.0)])
    assert changing_coordinate(("He", "He"), frames)[0] == "He1-He2 bond / Å"


@pytest.mark.parametrize(
    "frames", [[peroxide()] * 3, [peroxide(r, a) for r, a in ((2.7, 100), (4.0, 101), (2.7, 102))]]
)
def test_a_path_that_stands_still_or_turns_back_has_no_coordinate(frames):
    assert changing_coordinate(tuple("HOOH"), np.array(frames)) is None


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    folder = tmp_path_factory.mktemp("states")
    (folder / "h2.xyz").write_text("".join(f"2\n\nH 0 0 0\nH 0 0 {distance}\n" for distance in DISTANCES))
    states = "states=[{multiplicity=1,roots=2},{multiplicity=3,roots=1}]"
    job = ["--method", "nevpt2(2,2)", "--basis", "6-31g", "--set", states, "--set", "goal=stationary", "-q"]
    assert main(["run", str(folder / "h2.xyz"), *job, "-o", str(folder / "scan.json")]) == 0
    return StoredResult.read(str(folder / "scan.json"))


def changed(records, change):
    """Without the pictures, which take the time."""
    return [
        replace(record, data={**record.data, "shown_orbitals": None, **change(index, record.data)})
        for index, record in enumerate(records)
    ]


def test_every_state_has_a_curve_with_and_without_its_correction(scan):
    plain, corrected, _ = overview({"scan": scan}).axes
    for axes, points in (
        (plain, [r.data for r in scan]),
        (corrected, [r.data["correction"] for r in scan]),
    ):
        assert axes.get_xlabel().startswith("H1-H2 bond / Å")
        for root, line in enumerate(axes.lines[:3]):
            assert np.allclose(line.get_xdata(), DISTANCES)
            assert list(line.get_ydata()) == [point["state_energies"][root] for point in points]
    assert [text.get_text() for text in plain.get_legend().get_texts()] == ["singlets", "triplets"]


@pytest.mark.parametrize("key, kinds", [("multiplicity", (1, 3)), ("irrep", ("A1", "B2"))])
def test_states_of_different_symmetry_cross(scan, key, kinds):
    def crossing(index, figures):
        order = kinds[::-1] if index == 2 else kinds
        rows = zip(figures["states"], order, (-1.0 * index, 1.0), strict=False)
        states = [{**state, "multiplicity": 1, key: kind, "energy": energy} for state, kind, energy in rows]
        return {"states": states, "correction": None}

    assert list(overview({"scan": changed(scan, crossing)}).axes[0].lines[0].get_ydata()) == [0, -1, 1]


def test_a_named_coordinate_beats_the_frames(scan):
    label = "<b>$\\x$ angle"
    named = changed(scan, lambda k, _: {"scan": {"coordinate": {"label": label, "value": 90 + k, "unit": "°"}}})
    axes = overview({"path": named}).axes[0]
    assert axes.get_xlabel().startswith(f"{label} / °") and list(axes.lines[0].get_xdata()) == [90, 91, 92]
    one_state = dict.fromkeys(("states", "state_energies", "state_multiplicities", "correction"))
    page = report_page(changed(named, lambda *_: one_state))
    assert "&lt;b&gt;$" in page and label not in page


@pytest.mark.slow
def test_the_report_of_a_scan_lists_every_state_of_every_point(scan):
    page = report_page(scan)
    middle = scan[1].data
    assert all(f"{e:.10f}" in page for e in middle["state_energies"] + middle["correction"]["state_energies"])
    assert "the states: oscillator strength" in page and "Mulliken populations" in page


def test_the_sticks_stand_at_the_excitation_energies(scan):
    figures = scan[0].data
    sticks, diagram, *_ = overview({"run": scan[:1]}).axes
    for line, source in zip(sticks.lines, (figures, figures["correction"]), strict=True):
        heights = 27.211386 * (np.array(source["state_energies"]) - source["state_energies"][0])
        assert np.allclose(line.get_xydata(), np.transpose([heights[1:], figures["oscillator_strengths"]]))
    dashes = sorted(each.get_segments()[0][0, 1] for each in diagram.collections[1::2])
    assert np.allclose(dashes, heights)


def test_states_of_the_first_release_are_drawn_from_their_energies(tmp_path):
    points = json.loads((ROOT / "tests/released/fe4f52e/scan.result.json").read_text())
    for point in points:
        figures = point["extras"]["flagcore"]
        figures["state_energies"] = [figures["energy"] - 0.1, figures["energy"] + 0.1]
    (tmp_path / "old.json").write_text(json.dumps(points))
    records = StoredResult.read(str(tmp_path / "old.json"))
    lower, upper = overview({"old": records}).axes[0].lines[:2]
    assert np.allclose(upper.get_ydata() - lower.get_ydata(), 0.2)
    assert ">5.442<" in report_page(changed(records[:1], lambda *_: {}))
