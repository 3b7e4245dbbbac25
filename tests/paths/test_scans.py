import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import flagcore
from flagcore.cli import main
from flagcore.geometry.extrapolation import logarithm, path_weights
from flagcore.geometry.retractions import Exponential
from flagcore.testing.energies import gauge_rotation
from support import WATER, assert_confirmed, job, unit_vector


def stretched(*distances):
    return [np.array([[0, 0, 0], [0, 0, distance]], dtype=float) for distance in distances]


@given(st.builds(flagcore.Partition, *[st.integers(0, 4)] * 2, st.integers(1, 4)), st.integers(0, 99))
def test_the_logarithm_inverts_the_exponential(partition, seed):
    step = 0.6 * unit_vector(partition, seed)
    end = Exponential().retract(partition, np.eye(partition.size), step).end @ gauge_rotation(
        partition, np.random.default_rng(seed)
    )
    assert np.allclose(logarithm(partition, end), step, atol=1e-7)


def test_only_a_smooth_path_is_extrapolated():
    assert path_weights(stretched(1, 2, 3), *stretched(4)) == pytest.approx([1, -3, 3])
    for earlier, new in (((1, 2, 3), 2), ((1, 2, 2), 3), ((1, 1.01), 3)):
        assert list(path_weights(stretched(*earlier), *stretched(new))) == [1]


@pytest.mark.slow
def test_nitrogen_is_smooth_and_takes_half_the_evaluations_of_cold_starts():
    task, path = (
        job("N 0 0 0; N 0 0 2", "casscf", "6-31g", active_space=[6, 6]),
        stretched(*np.arange(0.9, 3.05, 0.1) / 0.529177),
    )
    points = [replace(task, molecule=task.molecule.at(geometry)) for geometry in path]
    warm, cold = flagcore.scan(task, path), [flagcore.run(point) for point in points]
    assert [result.energy for result in warm] == pytest.approx([result.energy for result in cold], abs=1e-7)
    assert all(result.stable and not result.jump for result in warm)
    assert (np.diff([result.energy for result in warm])[2:] > 0).all()
    assert_confirmed(points[-1], warm[-1])
    costs = [
        sum(r.evaluations["exact"] + r.guess_evaluations["exact"] for r in results) for results in (warm, cold)
    ]
    assert costs[0] <= costs[1] / 2


@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"symmetry": True},
        {"goal": "lowest", "search": {"budget": 40}},
        {"integrals": {"name": "accelerated", "min_functions": 0}},
    ],
    ids=str,
)
def test_frames_may_turn(keywords):
    task = job(WATER, "casscf", "6-31g*", active_space=[4, 4], **keywords)
    path = [
        Rotation.from_rotvec([k, 0.3 * k, 0]).apply(task.molecule.geometry * (1 + 0.02 * k)) for k in range(4)
    ]
    results = flagcore.scan(task, path)
    assert_confirmed(replace(task, molecule=results[-1].molecule), results[-1])
    assert [result.jump for result in results] == [None] * 4
    assert results[-1].history[0].energy - results[-1].history[-1].energy < 1e-3


def test_a_jump_of_the_state_is_reported():
    """A rectangle of hydrogens goes through the square, and the bonds change sides."""
    path = [[[0, 0, 0], [a, 0, 0], [a, 4 - a, 0], [0, 4 - a, 0]] for a in (1.6, 1.7, 1.8, 2.2, 2.3)]
    results = flagcore.scan(job("H 0 0 0; H 2 0 0; H 2 2 0; H 0 2 0", "rhf", "sto-3g"), path)
    assert [bool(result.jump) for result in results] == [False, False, False, True, False]
    assert results[3].energy == pytest.approx(results[2].energy, abs=1e-8)


def test_a_jump_of_the_active_space_is_reported():
    """The open shell of H3 moves to the atom that is left over."""
    path = [[[0, 0, 0], [0, 0, a], [0, 0, 7]] for a in (1.4, 1.6, 5.4, 5.6)]
    results = flagcore.scan(job("H 0 0 0; H 0 0 1; H 0 0 7", "rohf", "sto-3g"), path)
    assert "the active space rotates" in results[2].jump


FRAMES = "".join(f"2\n\nH 0 0 0\nH 0 0 {distance}\n" for distance in (0.7, 0.8, 0.9))
FLAGS = ["--method", "casscf", "--basis", "6-31g", "--active-space", "2,2", "-o", "r.json"]


def test_several_frames_are_a_scan(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h2.xyz").write_text(FRAMES)
    assert main(["run", "h2.xyz", *FLAGS, "--molden", "o.molden", "--checkpoint", "c.h5"]) == 0
    points = json.loads((tmp_path / "r.json").read_text())
    assert [point["molecule"]["geometry"][5] for point in points] == pytest.approx(
        [1.3228083, 1.5117809, 1.7007535]
    )
    assert "point 3 of 3" in capsys.readouterr().err
    assert main(["run", "o.point-2.molden", *FLAGS[:-1], "2.json", "--set", "max_iterations=0"]) == 0
    assert json.loads((tmp_path / "2.json").read_text())["return_result"] == pytest.approx(
        points[1]["return_result"], abs=1e-9
    )
    assert main(["run", "h2.xyz", *FLAGS, "--restart", "c.h5"]) == 0
    again = json.loads((tmp_path / "r.json").read_text())
    assert [p["extras"]["flagcore"]["iterations"] for p in again] == [
        p["extras"]["flagcore"]["iterations"] for p in points
    ]


def test_a_scan_that_breaks_down_keeps_its_points(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h2.xyz").write_text(FRAMES)
    monkeypatch.setattr("flagcore.paths.surface.next_start", lambda *_: 1 / 0)
    assert main(["run", "h2.xyz", *FLAGS]) == 1
    assert [point["success"] for point in json.loads((tmp_path / "r.json").read_text())] == [True, False]


def test_a_bad_frame_is_refused_first(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h2.xyz").write_text(FRAMES.replace("0.9", "0.0"))
    assert main(["run", "h2.xyz", *FLAGS]) == 2
    assert capsys.readouterr().err == "flagcore: point 3 of the scan: atoms 1 and 2 overlap\n"


@pytest.mark.parametrize("when", [flagcore.Iteration, flagcore.Milestone])
def test_an_interrupted_scan_hands_over_its_finished_points(when):
    task, done = job("H 0 0 0; H 0 0 1.4", "rhf", "6-31g"), []

    def impatient(event):
        done.extend([event] * isinstance(event, flagcore.Milestone))
        if len(done) == 2 and isinstance(event, when):
            raise KeyboardInterrupt

    path = [task.molecule.geometry * scale for scale in (1.0, 1.1, 1.2, 1.3)]
    with pytest.raises(flagcore.Interrupted) as caught:
        flagcore.scan(task, path, observers=[impatient])
    copy = pickle.loads(pickle.dumps(caught.value))
    assert [r.energy for r in copy.results] == pytest.approx([r.energy for r in flagcore.scan(task, path[:2])])


def test_an_interruption_with_its_result_crosses_between_processes():
    result = flagcore.run(job(WATER, "casscf", "sto-3g", active_space=[2, 2]))
    assert pickle.loads(pickle.dumps(flagcore.Interrupted(result))).result.as_dict() == result.as_dict()


def test_a_scan_in_python_that_breaks_down_keeps_its_points(monkeypatch):
    def broken(*_):
        raise flagcore.CalculationError("no luck")

    monkeypatch.setattr("flagcore.paths.surface.next_start", broken)
    task = job("H 0 0 0; H 0 0 1.4", "rhf", "6-31g")
    with pytest.raises(flagcore.CalculationError) as caught:
        flagcore.scan(task, [task.molecule.geometry, 1.1 * task.molecule.geometry])
    assert [result.energy for result in caught.value.results] == [flagcore.run(task).energy]
