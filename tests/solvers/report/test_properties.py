"""The sections of a property that the report does not know, and the absorption spectrum."""

import json
from dataclasses import replace

import numpy as np
import pytest

import flagcore
from flagcore import Column, Curve, OrbitalSet, Plot, PropertyResult, StoredResult, Table
from flagcore.cli import main
from flagcore_report import page
from flagcore_report.absorption import absorption
from flagcore_report.figures import new_figure
from flagcore_report.plots import overview
from flagcore_report.property_plots import draw_plot

TEXT = '<script>"$\\x$"\n/../'
EV = 27.211386


class Frontier:
    """It shows the active orbitals again."""

    def compute(self, states):
        table = Table(TEXT, [Column(TEXT, [TEXT, "a cell"])])
        curves = [Curve(TEXT + style, [1, 2], [3, 4], style) for style in ("line", "points", "sticks")]
        orbitals = OrbitalSet("pair", TEXT, states.orbitals[:, 4:6], [TEXT, TEXT], [0.25, 0.75])
        return PropertyResult({}, sections=[table, Plot(TEXT, TEXT, TEXT, curves)], orbitals=[orbitals])


@pytest.fixture(scope="module")
def document():
    """Cartesian d functions differ in their norms from one convention to the next."""
    keywords = {"states": 3, "cartesian": True, "goal": "stationary", "properties": [Frontier()]}
    task = {
        "molecule": {"symbols": list("OHH"), "geometry": [0, 0.02, 0.22, 0.1, 1.43, -0.89, 0.3, -1.5, -0.85]},
        "driver": "energy",
        "model": {"method": "nevpt2(2,2)", "basis": "6-31g*"},
        "protocols": {"wavefunction": "all"},
        "keywords": keywords,
    }
    found = json.loads(flagcore.compute(task).copy(update={"keywords": {}}).json())
    for key in ("properties", "sections"):
        [found["extras"]["flagcore"][key]["mine"]] = [found["extras"]["flagcore"][key].popitem()[1]]
    return found


def stored(document, folder, change=lambda data: None):
    document = json.loads(json.dumps(document))
    change(document["extras"]["flagcore"])
    (folder / "r.json").write_text(json.dumps(document))
    return str(folder / "r.json")


@pytest.fixture
def record(document, tmp_path):
    return StoredResult.read(stored(document, tmp_path))[0]


def drawn(draw):
    draw(axes := new_figure(4, 3).subplots())
    return axes


@pytest.mark.slow
def test_the_report_shows_every_kind_of_section_as_text_and_bounds_its_pictures(record, monkeypatch):
    monkeypatch.setattr(page, "_MOST_PICTURES", 1)
    text = page.report_page([record])
    assert "<script" not in text and "a cell" in text and 'alt="mine: &lt;script' in text
    assert text.count('alt="pair: &lt;script') == 1 and "without a picture: 1." in text
    assert text.count('alt="absorption') == 2 and "NEVPT2 energies and CASSCF strengths" in text


def test_a_plot_has_its_curves_in_their_styles(record):
    axes = drawn(lambda axes: draw_plot(record.sections()["mine"][1], axes))
    assert [(line.get_linestyle(), line.get_xydata().tolist()) for line in axes.lines] == [
        (style, [[1, 3], [2, 4]]) for style in ("-", "None")
    ]
    assert np.array(axes.collections[0].get_segments()).tolist() == [[[1, 0], [1, 3]], [[2, 0], [2, 4]]]


@pytest.mark.parametrize("wavefunction", [True, False])
def test_the_cubes_of_a_property_are_those_of_the_same_orbitals(document, tmp_path, wavefunction):
    source = stored(document | ({} if wavefunction else {"wavefunction": None}), tmp_path)
    assert main(["cube", source, "--property", "mine", "--orbitals", "5-6", "--spacing", "0.7"]) == 0
    for own, number in zip(sorted(tmp_path.glob("r.mine.pair.*.cube")), (5, 6), strict=True):
        ours, theirs = (
            np.array(path.read_text().split("\n", 2)[2].split(), dtype=float)
            for path in (own, tmp_path / f"r.orbital-{number}.cube")
        )
        assert ours == pytest.approx(theirs, abs=1e-4)


DAMAGE = {
    "do not fit": lambda sections: sections[2]["coefficients"][0].pop(),
    "or their labels": lambda sections: sections[2]["occupations"].pop(),
    "not finite": lambda sections: sections[2]["coefficients"][0].__setitem__(0, None),
    "unequal numbers": lambda sections: sections[1]["curves"][0]["x"].pop(),
    "unknown kind": lambda sections: sections[0].update(kind="film"),
    "'title'": lambda sections: sections[0].pop("title"),
}


@pytest.mark.parametrize("cause", DAMAGE)
@pytest.mark.parametrize("command", [["report"], ["cube", "--property", "mine"]], ids=lambda words: words[0])
def test_a_damaged_section_is_refused(document, tmp_path, capsys, command, cause):
    source = stored(document, tmp_path, lambda data: DAMAGE[cause](data["sections"]["mine"]))
    assert main([*command, source]) == 2
    message = capsys.readouterr().err
    assert "damaged" in message and cause in message and len(list(tmp_path.iterdir())) == 1


@pytest.mark.parametrize(
    "change, cause",
    [
        (lambda data: None, "no orbitals of a property 'other', only of: mine"),
        (lambda data: data["properties"].update(other={"error": "too large"}), "failed: too large"),
        (lambda data: [data.pop(key) for key in ("properties", "sections")], "no orbitals of a property"),
    ],
)
def test_cube_says_why_a_property_has_no_orbitals(document, tmp_path, capsys, change, cause):
    assert main(["cube", stored(document, tmp_path, change), "--property", "other"]) == 2
    assert cause in capsys.readouterr().err


def with_states(record, heights, strengths):
    rows = zip(record.states(), heights, strengths, strict=True)
    return [
        state | {"energy": height / EV, "oscillator_strength": f, "oscillator_strength_within_spin": f}
        for state, height, f in rows
    ]


def test_a_band_has_the_area_of_its_strength_at_the_corrected_energy(record):
    correction = {"name": "nevpt2", "state_energies": [0, 4 / EV, 9 / EV]}
    data = record.data | {"states": with_states(record, (0, 5, 8), (None, 0.5, 0.0)), "correction": correction}
    by_energy, by_length = (
        drawn(draw).lines[0].get_data() for draw in absorption(replace(record, data=data)).panels
    )
    energies, heights = by_energy
    # The textbook relation, f = 4.319e-9 ∫ ε dν in cm⁻¹.
    assert 4.319e-9 * np.trapezoid(heights, energies * 8065.544) == pytest.approx(0.5, rel=1e-3)
    assert np.interp([3.85, 4, 4.15], energies, heights) / heights.max() == pytest.approx(
        [0.5, 1, 0.5], abs=1e-3
    )
    assert by_length[0][by_length[1].argmax()] == pytest.approx(309.96, abs=0.01)


def test_mixed_states_bring_their_own_strengths(record):
    states = with_states(record, (0, 3, 6), (None, 0.0, 0.7))
    correction = {"name": "qd", "state_energies": [state["energy"] for state in states], "states": states}
    mixed = replace(record, data=record.data | {"correction": correction})
    bands = absorption(mixed)
    assert np.allclose([bands.energies, bands.strengths], [[6], [0.7]])
    assert "QD energies and strengths" in bands.caption
    assert np.allclose(overview({"run": [mixed]}).axes[0].lines[0].get_xydata(), [[3, 0], [6, 0.7]])


def test_dark_states_have_no_spectrum(record):
    data = record.data | {"states": with_states(record, (0, 5, 8), (None, 1e-12, 0.0))}
    assert absorption(replace(record, data=data)) is None
