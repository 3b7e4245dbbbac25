import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import gto
from pyscf.tools import molden

import flagcore
from flagcore.io.files import read_text, write_text
from flagcore.io.writing import orbital_text
from flagcore.io.xyz import parse_xyz
from support import AMIDOGEN, job, pyscf_molecule

CLEAN = "3\nwater, 0.96 Å\nO 0.0 0.0 0.12\nH 0.0 0.76 -0.47\nH 0.0 -0.76 -0.47\n"


@pytest.mark.parametrize(
    "task",
    [
        job("N 0 0.1 0; H 0.3 1.2 1.5", "rhf", {"N": "cc-pvqz", "H": "sto-3g"}, max_iterations=0),
        job(
            "N 0 0.1 0; H 0.3 1.2 1.5", "rhf", {"N": "cc-pvqz", "H": "sto-3g"}, max_iterations=0, cartesian=True
        ),
        job(AMIDOGEN, "casscf", "6-31g*", active_space=[3, 3]),
        job("I 0 0 0; H 0 0 3", "rhf", "lanl2dz", ecp="lanl2dz"),
    ],
    ids=["spherical g", "cartesian g", "casscf", "ecp"],
)
def test_pyscf_reads_the_same_orbitals_from_a_molden_file(task, tmp_path):
    result = flagcore.run(task)
    write_text(tmp_path / "o.molden", orbital_text(result, "molden"))
    source, energies, coefficients, occupations, *_ = molden.load(str(tmp_path / "o.molden"))
    overlap = (
        result.orbitals.coefficients.T
        @ gto.intor_cross("int1e_ovlp", pyscf_molecule(task), source)
        @ coefficients
    )
    assert np.allclose(overlap, np.eye(len(overlap)), atol=1e-8)
    assert np.allclose([energies, occupations], [result.orbitals.energies, result.orbitals.occupations])


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(" ", "\t") + "\n\n",
        "\n" + CLEAN.lower(),
        CLEAN.split("\n", 2)[2],
        CLEAN.replace("O ", "8 ").replace("H ", "H12 "),
        CLEAN.replace("-", "−").replace("0.12", "1.2D-1 0.3 extra"),
        CLEAN.replace(".", ","),
        CLEAN.replace("water, 0.96 Å", ""),
    ],
)
def test_xyz_forms_give_the_clean_molecule(text):
    assert parse_xyz(text, "f") == parse_xyz(CLEAN, "f")


def test_xyz_is_in_angstrom():
    assert parse_xyz(CLEAN, "f")["geometry"][4] == pytest.approx(1.43619186)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(encoding, tmp_path):
    (tmp_path / "f").write_bytes(CLEAN.replace("\n", "\r\n").encode(encoding))
    assert read_text(tmp_path / "f") == CLEAN


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "empty"),
        (CLEAN + CLEAN, "line 6: a second frame"),
        ("4" + CLEAN[1:], "announces 4 atoms but has 3"),
        (CLEAN.replace("0.12", "nan"), "line 3: 'nan'"),
        (CLEAN.replace("0.12", "1e999"), "line 3: '1e999'"),
        (CLEAN.replace("O ", "Qq "), "line 3: unknown element"),
        (CLEAN.replace(" 0.12", ""), "line 3: expected"),
    ],
)
def test_bad_xyz_names_the_cause(text, message):
    with pytest.raises(flagcore.InputError, match=message):
        parse_xyz(text, "f")


@given(st.integers(0, len(CLEAN)), st.integers(0, 4), st.text(max_size=4))
def test_damaged_xyz_is_refused_or_gives_finite_numbers(place, removed, inserted):
    try:
        fields = parse_xyz(CLEAN[:place] + inserted + CLEAN[place + removed :], "f")
    except flagcore.InputError as error:
        assert str(error).startswith("f")
    else:
        assert np.isfinite(np.reshape(fields["geometry"], (len(fields["symbols"]), 3))).all()
