import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qcelemental.util import measure_coordinates
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from flagcore import InputError, Molecule, RigidScan
from flagcore.base.text_numbers import BOHR
from flagcore.cli import main

METHANOL = Molecule(
    "COHHHH",
    np.array(
        [[0, 0, 0], [1.42, 0, 0], [-0.4, 1.0, 0], [-0.4, -0.5, 0.9], [-0.4, -0.5, -0.9], [1.75, 0.3, 0.85]]
    )
    / BOHR,
)
# Oxirene: a ring of atoms 1 to 3, with a hydrogen on each carbon.
RING = Molecule(
    "CCOHH", np.array([[-0.63, 0, 0], [0.63, 0, 0], [0, 1.36, 0], [-1.6, -0.4, 0], [1.6, -0.4, 0]]) / BOHR
)


def measured(frame, atoms):
    value = measure_coordinates(frame, [atom - 1 for atom in atoms], degrees=True)
    return value * BOHR if len(atoms) == 2 else value


@pytest.mark.parametrize(
    ("atoms", "moving", "low", "high"),
    [
        ((1, 2), [1, 5], 0.5, 9),
        ((2, 1), [0, 2, 3, 4], 0.5, 9),
        ((3, 1, 2), [1, 5], 1, 179),
        ((3, 1, 2, 6), [1, 5], -179, 179),
        ((6, 2, 1, 4), [0, 2, 3, 4], -179, 179),
    ],
)
@given(data=st.data())
def test_the_value_is_met_and_both_fragments_stay_rigid(atoms, moving, low, high, data):
    value, seed = data.draw(st.floats(low, high)), data.draw(st.integers(0, 99))
    start = Rotation.random(random_state=seed).apply(METHANOL.geometry.copy()) + seed / 10
    (frame,) = RigidScan(Molecule(METHANOL.symbols, start), atoms, [value])
    assert measured(frame, atoms) == pytest.approx(value, abs=1e-8)
    assert pdist(frame[moving]) == pytest.approx(pdist(start[moving]), abs=1e-10)
    assert (np.delete(frame, moving, axis=0) == np.delete(start, moving, axis=0)).all()


def test_a_straight_angle_bends():
    frames = RigidScan(Molecule("OCO", [[0, 0, -2.2], [0, 0, 0], [0, 0, 2.2]]), (1, 2, 3), [180, 150])
    assert [measured(frame, (1, 2, 3)) for frame in frames] == pytest.approx([180, 150])


def test_beside_a_ring_the_free_end_moves():
    (frame,) = RigidScan(RING, (4, 1, 2), [130])
    assert measured(frame, (4, 1, 2)) == pytest.approx(130)
    assert np.flatnonzero((frame != RING.geometry).any(axis=1)).tolist() == [3]


@pytest.mark.parametrize(
    ("molecule", "text", "cause"),
    [
        (RING, "bond 1 3 1.4 2 3", "C1-O3 bond cannot be scanned rigidly.*ring"),
        (RING, "angle 1 3 2 50 60 3", "ring"),
        (RING, "torsion 4 1 2 5 0 60 3", "ring"),
        (METHANOL, "bnd 1 2 1 2 3", "did you mean 'bond'"),
        (METHANOL, "bond 1 2 1 2 0.1", "whole numbers"),
        (METHANOL, "angle 1 2 90 120 3", "ATOM ATOM ATOM FIRST"),
        (METHANOL, "bond 0 1 1 2 3", "counted from 1 to 6"),
        (METHANOL, "bond 1 1 1 2 3", "different atoms"),
        (METHANOL, "bond 1 2 1 nan 3", "not a finite number"),
        (METHANOL, "bond 1 2 -1 2 3", "longer than 0"),
        (METHANOL, "bond 1 2 1 2 1", "from 2 to"),
        (METHANOL, "angle 1 2 6 90 190 3", "at most 180"),
        (Molecule("HCCH", [[0, 0, z] for z in (0, 2, 4.3, 6.3)]), "torsion 1 2 3 4 0 90 3", "on a line"),
    ],
)
def test_bad_scans_are_refused(molecule, text, cause):
    with pytest.raises(InputError, match=cause):
        RigidScan.from_text(molecule, text)


@given(
    st.sampled_from(["bond", "Angle", "dihedral", ""]),
    st.lists(st.sampled_from(["1", "2", "3", "6", "0", "1.5", "-1e308", "1e308", "²", "x"]), max_size=8),
)
def test_any_text_gives_frames_or_a_clear_error(kind, words):
    try:
        frames = RigidScan.from_text(METHANOL, " ".join([kind, *words]))
    except InputError:
        return
    assert len(frames) == int(words[-1])


def test_on_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.74\n")
    (tmp_path / "frames.xyz").write_text("".join(f"2\n\nH 0 0 0\nH 0 0 {r}\n" for r in (1.3, 1.4, 1.5)))
    flags, scan = ["--method", "rhf", "--basis", "sto-3g"], ["--scan", "bond 1 2 1.3 1.5 3"]
    assert main(["run", "h2.xyz", *flags, *scan]) == 0
    out, err = capsys.readouterr()
    assert (err.count("RHF/sto-3g"), err.count("note")) == (1, 0)
    assert "point 2 of 3, H1-H2 bond 1.4 Å" in err
    points = json.loads(out)
    coordinate = {"label": "H1-H2 bond", "value": 1.4, "unit": "Å"}
    assert points[1]["extras"]["flagcore"]["scan"] == {"coordinate": coordinate}
    assert main(["run", "frames.xyz", *flags]) == 0
    by_hand = [point["return_result"] for point in json.loads(capsys.readouterr().out)]
    assert [point["return_result"] for point in points] == pytest.approx(by_hand, abs=1e-10)
    assert main(["run", "frames.xyz", *flags, *scan]) == 2
    assert "starts from one geometry" in capsys.readouterr().err
