"""One point group along a path. The witnesses are single runs in the axes of the input."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import flagcore
from flagcore.cli import main
from flagcore.models.symmetry.groups import possible_groups
from flagcore.models.symmetry.sites import Sites
from flagcore.models.symmetry.transport import transported
from support import ROOT, job


def water(degrees, **keywords):
    """The cation in the xz plane, so that B2 is the orbital across it."""
    x, z = 1.81 * np.sin(np.radians(degrees / 2)), 1.81 * np.cos(np.radians(degrees / 2))
    return job(f"O 0 0 0; H {x} 0 {z}; H {-x} 0 {z}", "rohf", "sto-3g", 1, **keywords)


def rectangle(a, b):
    return np.array([[a, b, 0], [-a, b, 0], [-a, -b, 0], [a, -b, 0]]) / 2


def test_a_rigid_scan_keeps_the_irrep_of_the_input(tmp_path):
    flags = ["--method", "rohf", "--basis", "6-31g", "--charge", "1", "--set", "irrep=B2", "-q"]
    scan = ["--scan", "angle 2 1 3 105 115 3", "-o", str(tmp_path / "r.json")]
    assert main(["run", str(ROOT / "cases/faults/scan-irrep.xyz"), *flags, *scan]) == 0
    points = json.loads((tmp_path / "r.json").read_text())
    assert points[0]["return_result"] == pytest.approx(-75.578753, abs=1e-6)
    assert [point["extras"]["flagcore"]["jump"] for point in points] == [None] * 3
    for again in (flagcore.compute(points[2]), flagcore.compute(points[2], guess="minao")):
        assert again.return_result == pytest.approx(points[2]["return_result"], abs=1e-8)


@pytest.mark.parametrize("angles", [[120, 150, 180], [180, 150, 120]])
@pytest.mark.parametrize("irrep", ["A1", "B2"])
def test_a_scan_goes_to_a_line_and_comes_from_one(angles, irrep):
    task = water(104.5, irrep=irrep)
    results = flagcore.scan(task, flagcore.RigidScan(task.molecule, (2, 1, 3), angles))
    singles = [flagcore.run(water(angle, irrep=irrep, symmetry="c2v")).energy for angle in angles]
    assert [result.energy for result in results] == pytest.approx(singles, abs=1e-8)
    assert [(result.jump, result.symmetry["group"]) for result in results] == [(None, "C2v")] * 3


def test_a_line_learns_the_plane_in_which_it_will_bend():
    task = job("H 0 0 -2; C 0 0 0; N 0 0 2.2", "rohf", "sto-3g", 1, irrep="A''")
    frames = [task.molecule.geometry + np.outer([bend, 0, 0], [0.6, 0.8, 0]) for bend in (0, 0.2, 0.4)]
    results = flagcore.scan(task, frames)
    assert [result.jump for result in results] == [None] * 3
    assert abs(np.array(results[0].symmetry["axes"][2])) == pytest.approx([0.8, 0.6, 0], abs=1e-6)


def test_a_scan_through_a_higher_symmetry_has_no_jump():
    task = water(104.5, symmetry=True)
    results = flagcore.scan(
        task, flagcore.RigidScan(task.molecule, (1, 2), np.array([1.7, 1.81, 1.9]) * 0.52917721)
    )
    assert [(result.jump, result.symmetry["irrep"]) for result in results] == [(None, "A''")] * 3


def test_a_tilted_rectangle_keeps_its_state_as_its_sides_change_places():
    frames, tilt = [rectangle(2.0, 2.4), rectangle(2.5, 2.4)], Rotation.from_rotvec([0.3, 0.5, 0.2])
    task = flagcore.Job(
        flagcore.Molecule("HHHH", tilt.apply(frames[0]), 1), "rohf", "sto-3g", {"symmetry": True}
    )
    irrep = flagcore.run(task).symmetry["irrep"]
    first, second = flagcore.scan(replace(task, keywords={"irrep": irrep}), [tilt.apply(f) for f in frames])
    assert (second.energy, second.jump) == (pytest.approx(-1.548167, abs=1e-6), None)
    assert np.array(second.symmetry["axes"]) == pytest.approx(np.array(first.symmetry["axes"]), abs=1e-6)


@pytest.mark.parametrize("keywords", [{"irrep": "B2"}, {"symmetry": "C2v"}, {"occupations": {"B2": [0, 1]}}])
def test_a_scan_that_loses_a_named_symmetry_is_refused_before_its_first_point(keywords):
    task, events = water(104.5, **keywords), []
    frames = [task.molecule.geometry, task.molecule.geometry * [[1], [1.1], [1]]]
    with pytest.raises(flagcore.InputError, match="point 2 of the scan does not keep C2v"):
        flagcore.scan(task, frames, observers=[events.append])
    assert events == []


def test_a_scan_says_if_it_has_less_symmetry_than_its_first_point():
    task = water(104.5, symmetry=True)
    first, _ = flagcore.scan(task, [task.molecule.geometry, task.molecule.geometry * [[1], [1.1], [1]]])
    assert "point 2 of the scan does not keep C2v symmetry, so all its points are in Cs" in first.notes


@given(st.integers(0, 999))
def test_the_axes_turn_with_the_molecule(seed):
    turn, sides = Rotation.random(random_state=seed), np.random.default_rng(seed).uniform(1.5, 3, 2)
    sites = Sites.of(flagcore.Molecule("HHHH", rectangle(2.0, 2.4)))
    moved = transported(next(possible_groups(sites, None)), sites, sites.at(turn.apply(rectangle(*sides)) + 3))
    assert abs(moved.axes @ turn.as_matrix()) == pytest.approx(np.eye(3), abs=1e-6)


@pytest.mark.parametrize(("axis", "bond", "group"), [([0, 1, 0], 2.5, "C2v"), ([0.6, 0, 0.8], 2.7, "D2h")])
def test_a_linear_molecule_is_optimised_along_any_axis(axis, bond, group):
    """With unequal bonds, it gains symmetry on the way."""
    pytest.importorskip("geometric")
    molecule = flagcore.Molecule(["Be", "H", "H"], np.outer([0, bond, -2.7], axis))
    result = flagcore.optimize(flagcore.Job(molecule, "rhf", "sto-3g", {"symmetry": True}))
    assert (result.failure, result.symmetry["group"]) == (None, group)
    assert result.energy == pytest.approx(-15.561353, abs=1e-6)  # HF/STO-3G at 1.291 Å


def test_point_group_names_the_axes_and_is_checked():
    axes = [[0, 2, 0], [1, 0, 0], [0, 0, 1]]
    swapped = flagcore.run(water(104.5, irrep="B1", point_group={"name": "c2v", "axes": axes}))
    assert swapped.energy == pytest.approx(flagcore.run(water(104.5, irrep="B2")).energy, abs=1e-9)
    for keywords, cause in (
        ({"point_group": {"name": "C2v", "axes": axes[::-1]}}, "in the axes of 'point_group'"),
        ({"point_group": {"name": "C2v", "axes": [[1, 1, 0], *axes[1:]]}}, "three perpendicular"),
        ({"point_group": {"name": "C2v", "axes": axes}, "symmetry": "Cs"}, "contradicts"),
    ):
        with pytest.raises(flagcore.InputError, match=cause):
            flagcore.run(water(104.5, **keywords))
