"""The lines of atoms in XYZ files from other programs: flags, force fields' names, dummies and ghosts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import gto, scf
from scipy.spatial.transform import Rotation

import flagcore
from flagcore.io.reading import read_source
from flagcore.job.input_file import InputFile
from support import ROOT

BOHR = 0.52917721067
WATER = "OHH", [[0, 0, 0.117], [0, 0.757, -0.469], [0, -0.757, -0.469]]
AMMONIA = "NHHH", [[0, 0, 0.116], [0, 0.939, -0.271], [0.813, -0.47, -0.271], [-0.813, -0.47, -0.271]]
GLYCINE = (
    "NCCOOHHH",
    [
        [-1.96, 0.02, 0.01],
        [-0.72, -0.73, 0.02],
        [0.54, 0.11, 0.01],
        [0.58, 1.32, 0.03],
        [1.65, -0.67, 0.02],
        [-0.68, -1.40, 0.88],
        [2.42, -0.08, 0.01],
        [-1.99, 0.63, 0.82],
    ],
)


def lines(form, molecule=WATER, names=None, **columns):
    symbols, positions = molecule
    return "".join(
        form.format(
            s=names.split()[atom] if names else symbol,
            n=atom + 1,
            number=gto.charge(symbol),
            r=" ".join(f"{x:.4f}" for x in position),
            **dict(zip("xyz", position, strict=True)),
            **{key: values[atom] for key, values in columns.items()},
        )
        + "\n"
        for atom, (symbol, position) in enumerate(zip(symbols, positions, strict=True))
    )


def read(text):
    return read_source(InputFile("a.xyz", text.encode()))


def assert_reads_as(text, molecule):
    found = read(text).document["molecule"]
    assert found["symbols"] == list(molecule[0])
    assert np.multiply(found["geometry"], BOHR) == pytest.approx(np.ravel(molecule[1]), abs=1e-4)


def test_freeze_flags_are_not_coordinates():
    result = flagcore.compute(ROOT / "cases/faults/freeze-flags.xyz", method="rhf", basis="sto-3g")
    assert result.return_result == pytest.approx(-55.454457, abs=1e-6)
    assert any("no atom is held in place" in note for note in result.extras["flagcore"]["notes"])


@pytest.mark.parametrize("molecule", [WATER, AMMONIA, GLYCINE], ids=lambda molecule: molecule[0])
@pytest.mark.parametrize(
    "above, form",
    [
        ("", "{s} 0 {r}"),
        ("0 1\n", "{s} -1 {r}"),
        ("0 1 0 1 0 1\n", "{s}(Fragment=1) {flag} {r} H"),
        ("", "{s} {some} {r}"),
        ("", "{s}-{s}T-0.1 {flag} {r} L"),
        ("", "{n} {number} 0 {r}"),
        ("", "{n} {number} {r}"),
        ("", "{s} {n} {r}"),
        ("", "{s} {n} {number} {r}"),
        ("element charge x y z\n", "{s} 0.25 {r}"),
        ("a title\nx,y,z,atom\n", "{x},{y},{z},{s}"),
        ('"atom","x","y","z"\n', '"{s}","{x}","{y}","{z}"'),
    ],
)
def test_columns_before_the_coordinates(above, form, molecule):
    text = lines(form, molecule, flag=[0, -1, *[0] * 6], some=["", -1, *[""] * 6])
    assert_reads_as(above + text, molecule)


@pytest.mark.parametrize(
    "form", ["{s} {x} {y} {z} {q}", "{s} 0 {y:.3f} {z:.3f} {q}", "{s} {x} {y} {z} 0.1 0.2 {q}"]
)
def test_a_whole_x_before_further_columns_is_still_x(form):
    assert_reads_as(lines(form, q=[-0.834, 0.417, 0.417]), WATER)


@pytest.mark.parametrize("form", ["{s} 0 {y:.5f} {z:.5f} {q:.3f}", "{s} 0 {y:g} {z:g} {q:g}"])
def test_a_planar_ring_with_small_charges_stays_planar(form):
    ring = np.array([[0, np.cos(k * np.pi / 3), np.sin(k * np.pi / 3)] for k in range(6)]).round(6)
    benzene = "C" * 6 + "H" * 6, np.vstack([1.39 * ring, 2.48 * ring])
    assert_reads_as(lines(form, benzene, q=[-0.115] * 6 + [0.115] * 6), benzene)


@given(st.integers(0, 10**6), st.lists(st.sampled_from([0, -1]), min_size=8, max_size=8))
def test_flags_are_never_taken_for_x_in_any_orientation(seed, flags):
    turned = GLYCINE[0], Rotation.random(random_state=seed).apply(GLYCINE[1])
    text = lines("{s} {flag} {r}", turned, flag=flags)
    assert_reads_as("0 1\n" + text, turned)
    try:
        assert_reads_as(text, turned)
    except flagcore.InputError as error:
        assert "may be x, or a flag" in str(error)


def test_the_frames_of_a_scan_share_their_columns():
    frames = read("".join(f"2\n\nH 0 0.1 0.2 0.3\nH -1 0.1 0.2 {z}\n" for z in (1.0, 4.0))).frames
    assert np.multiply(frames, BOHR)[:, 3:] == pytest.approx(np.array([[0.1, 0.2, 1], [0.1, 0.2, 4]]))


@pytest.mark.parametrize(
    "names", ["OW HW1 HW2", "ow hw hw", "OH2 1H 2H", "O.3 H_w H1'", "Oxygen hydrogen 1", "O2- H+ H(Iso=2)"]
)
def test_names_of_water(names):
    assert_reads_as(lines("{s} {r}", names=names), WATER)


def test_names_of_a_protein_are_no_metals():
    text = lines("{s} {r}", GLYCINE, "N CA C O OXT HA2 HO HE1")
    assert_reads_as(text, GLYCINE)
    assert "CA as C, OXT as O, HA as H, HO as H, HE as H" in read(text).notes[0]


@pytest.mark.parametrize(
    "name, symbol", [("CA", "Ca"), ("NA", "Na"), ("CL", "Cl"), ("Na+", "Na"), ("HE", "He")]
)
@pytest.mark.parametrize("names", ["OW HW1 HW2", "O H H"])
def test_an_ion_among_names_stays_an_ion(name, symbol, names):
    found = read(lines("{s} {r}", names=names) + f"{name} 0 0 2.4").document["molecule"]
    assert found["symbols"] == [*"OHH", symbol]


@pytest.mark.parametrize("atoms", ["HE 0 0 0\nH 0 0 0.77", "CR 0 0 0\nCR 0 0 1.68", "CE 0 0 0\nO 0 0 1.82"])
def test_short_bonds_of_capitalised_elements_stay(atoms):
    assert read(atoms).document["molecule"]["symbols"][0] == atoms[:2].capitalize()


@pytest.mark.parametrize("dummy", ["X", "XX", "x1", "Du", "Bq", "MW"])
@pytest.mark.parametrize("count", ["", "4\n\n"])
def test_dummies_are_left_out_with_a_note(dummy, count):
    text = f"{count}{dummy} 0 0 0.117\n" + lines("{s} {r}")
    assert_reads_as(text, WATER)
    assert f"dummy atoms ({dummy})" in read(text).notes[0]


@pytest.mark.parametrize(
    "ghost", ["@He", "Gh(He)", "ghost-He", "GHOST_HE", "X-He", "He-Bq", "He:", "He :", "bqHe"]
)
def test_ghosts(ghost):
    text = f"{ghost} 0 0 0\nHe 0 0 1"
    assert read(text).document["molecule"]["real"] == [False, True]
    molecule = flagcore.Molecule.from_xyz(text)
    assert (molecule.symbols, molecule.ghosts) == (("He", "He"), (0,))


def test_a_ghost_lends_its_functions():
    expected = scf.RHF(gto.M(atom="Be 0 0 0; ghost-O 0 0 1.3", basis="6-31g", verbose=0)).kernel()
    for text in ("Be 0 0 0; ghost-O 0 0 1.3", "Be 4.0 0 0 0\nO -8.0 0 0 1.3"):
        assert flagcore.compute(text, method="rhf", basis="6-31g").return_result == pytest.approx(
            expected, abs=1e-8
        )


def test_a_molecule_from_python_brings_its_notes_to_the_run():
    molecule = flagcore.Molecule.from_xyz(lines("{s} {r}", names="OW HW1 HW2"))
    assert "OW as O, HW as H" in flagcore.run(flagcore.Job(molecule, "rhf", "sto-3g")).notes[0]


@pytest.mark.parametrize(
    "text, message",
    [
        ("C 0 0.11 0.62 -0.12\nO 0 0.93 1.41 0.12", "line 1: '0' may be x, or a flag"),
        (lines("{s} {r}", GLYCINE, "N CA C O O H H H"), "line 2: the element of 'CA' is unclear"),
        (lines("{s} {r}", names="OW HW HW") + "SOD 0 0 2.4", "line 4: the element of 'SOD' is unclear"),
        (lines("{s} {r}", names="OW HW HW") + "CLA 0 0 3.2", "line 4: the element of 'CLA' is unclear"),
        (lines("{s} {r}", names="OW HW HW") + "OM 0 0 -0.1", "is unclear"),
        (lines("{s} {r}") + "Gh 0 0 3", "a ghost needs its element"),
        (lines("{s} {r}") + "Bq 0 0 3 -0.5", "belongs in point_charges"),
        ("Zzz 0.0 0.0 3.0\n" + lines("{s} {r}"), "line 1: unknown element 'Zzz'"),
        ("X 0 0 0", "only dummy atoms"),
        ("2\n\nHe 0 0 0\nHe 0 0 1\n2\n\nHe 0 0 0\n@He 0 0 1", "other atoms than the first"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_what_is_unclear_is_refused(text, message):
    with pytest.raises(flagcore.InputError, match=message):
        read(text)
