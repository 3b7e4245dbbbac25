"""Files as people save them give the clean file's job, or a message that names the cause."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flagcore
from flagcore.cli import main
from flagcore.io.documents import parse_toml
from flagcore.io.qcschema import read_request
from flagcore.io.reading import read_source
from flagcore.job.input_file import read_text
from flagcore.results.writing import orbital_text
from flagcore.setup.hosts import set_up
from support import ROOT, WATER, document, job

XYZ = "3\nwater, 0.96 Å\nO 0.0 0.0 0.12\nH 0.0 0.76 -0.47\nH 0.0 -0.76 -0.47\n"
ATOMS = XYZ.split("\n", 2)[2]
TOML = '# für später\ngoal = "stationary"\n[solver]\nname = "rcg"\nbeta = "fletcher-reeves"\n'
FORMS = {
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "mac-roman")
    },
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace("  ", "\t").replace(" 0", "\t0").replace(" = ", "\t=\t").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n\n")).encode(),
    "lower case": lambda text: text.lower().encode(),
    "upper case": lambda text: text.upper().replace("TRUE", "true").encode(),
}


def read(folder, data, name="file", **overrides):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    source = read_source(folder / name)
    return source, read_request(source, **{"model": {"method": "hf", "basis": "sto-3g"}, **overrides})


def essence(request):
    molecule, orbitals = request.job.molecule, request.job.orbitals
    return (
        molecule.symbols,
        molecule.geometry.round(9).tolist(),
        molecule.charge,
        molecule.multiplicity,
        orbitals and orbitals.coefficients[0].tolist(),
    )


@pytest.fixture(scope="module")
def clean():
    return {
        "xyz": XYZ,
        "json": json.dumps(
            {**document("rohf/OH"), "extras": {"who": "Ångström"}}, indent=2, ensure_ascii=False
        ),
        "zmat": (ROOT / "docs/examples/ZMAT").read_text().replace("Water", "Wässer"),
        "molden": orbital_text(flagcore.run(job(WATER, "rhf", "6-31g*")), "molden"),
    }


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", ["xyz", "json", "zmat", "molden"])
def test_a_saved_form_gives_the_clean_job(clean, kind, form, tmp_path):
    assert essence(read(tmp_path, FORMS[form](clean[kind]))[1]) == essence(read(tmp_path, clean[kind])[1])


@pytest.mark.parametrize("form", FORMS)
def test_a_saved_config_gives_the_clean_options(form, tmp_path):
    (tmp_path / "c").write_bytes(FORMS[form](TOML))
    plan = set_up(job(WATER, "rhf", "sto-3g", **parse_toml(read_text(tmp_path / "c"), "c"))).plan
    assert (plan.options.goal, plan.choices["solver"]) == (
        "stationary",
        {"name": "rcg", "beta": "fletcher-reeves"},
    )


@pytest.mark.parametrize(
    "text",
    [
        ATOMS,
        "a title\n" + ATOMS,
        "3\n" + ATOMS,
        "3\n\n" + ATOMS,
        "3\n17\n" + ATOMS,
        "3\nH 2 O 1\n" + ATOMS,
        XYZ.replace("O ", "8 ").replace("H ", "H12 "),
        XYZ.replace("-", "−").replace("0.12", "1.2D-1 0.3 extra"),
        XYZ.replace(".", ","),
        XYZ.replace(".", ",").replace(" ", ";"),
        XYZ.replace(" ", ","),
        XYZ.replace(" ", "\xa0") + "\x1a",
        "3\n\n" + "".join(f"{n} {line}\n" for n, line in enumerate(ATOMS.splitlines(), 1)),
        "3\n\n" + ATOMS.replace("O ", "O 8.0 ").replace("H ", "H 1.0 "),
        '3\nProperties=forces:R:3:pos:R:3:species:S:1 pbc="F F F"\n'
        + "".join(f"1 2 3 {line[2:]} {line[0]}\n" for line in ATOMS.splitlines()),
        "3\nunits=bohr\nO 0 0 0.226767135055\nH 0 1.436191855348 -0.888171278965\n"
        "H 0 -1.436191855348 -0.888171278965",
    ],
)
def test_xyz_forms_give_the_clean_molecule(text, tmp_path):
    source, request = read(tmp_path, text)
    assert essence(request) == essence(read(tmp_path, XYZ)[1])
    assert (request.job.molecule.geometry[1, 1], source.frames) == (pytest.approx(1.43619186), ())


@pytest.mark.parametrize(
    "comment",
    [
        "1 2",
        "charge=1 multiplicity=2",
        "Charge: +1, Mult: 2",
        "charge=1+ mult 2",
        'energy=-7 total_charge="1.0" spin_multiplicity=2',
    ],
)
def test_charge_and_multiplicity_in_the_comment_are_read_and_said(comment, tmp_path):
    request = read(tmp_path, f"3\n{comment}\n{ATOMS}")[1]
    assert (request.job.molecule.charge, request.job.molecule.multiplicity) == (1, 2)
    assert "says charge 1 and multiplicity 2" in request.notes[0]


def test_an_unclear_spin_is_asked_for(tmp_path):
    with pytest.raises(flagcore.InputError, match="line 2: 'spin=2' may mean"):
        read(tmp_path, f"3\nspin=2\n{ATOMS}")
    assert (
        read(tmp_path, f"3\nspin=2\n{ATOMS}", molecule={"molecular_multiplicity": 3})[
            1
        ].job.molecule.multiplicity
        == 3
    )
    assert "'triplet', which is not read" in read(tmp_path, f"3\ntriplet water\n{ATOMS}")[1].notes[0]


@pytest.mark.parametrize(
    "text, message",
    [
        ("", "empty"),
        ("4" + XYZ[1:], "line 1: it announces 4 atoms but has 3"),
        (f"2\n\n{ATOMS}", "announces 2 atoms but has 3"),
        (XYZ.replace("0.12", "nan"), "line 3: 'nan'"),
        (XYZ.replace("0.12", "1e999"), "line 3: '1e999'"),
        (XYZ.replace("0.12", "1e99"), "beyond the limit"),
        (XYZ.replace("0.12", "__import__('os')"), "line 3: .*not a finite number"),
        (XYZ.replace("O ", "Qq "), "line 3: unknown element"),
        (XYZ.replace(" 0.12", ""), "line 3: expected"),
        (ATOMS.replace(" 0.12", ""), "line 1: expected"),
        (XYZ.replace("-0.76", "0.76"), "atoms 2 and 3 overlap"),
        (XYZ + XYZ.replace("O ", "S "), "line 7: this frame has other atoms"),
        (XYZ + XYZ.replace("water", "charge=2"), "line 7: this frame has another charge"),
        (ATOMS + "\n" + ATOMS.replace("0.12", "0.3"), "line 5: the atoms repeat"),
        ("999999\n\n" + ATOMS, "limit of 2000"),
        ("H 0 0 0\n" * 3000, "limit of 2000"),
        ('{"a": ' + "[" * 60 + "]" * 60 + "}", "nested more deeply"),
        ('{"a": ' + "[" * 10**5, "nested more deeply"),
        ('{"a": ' + "9" * 5000 + "}", "not valid JSON"),
        (b"\x80\x04\x95\x00\x00pickle", "no format that a reader knows"),
    ],
    ids=lambda value: repr(value[:25]),
)
def test_a_bad_file_names_the_cause(text, message, tmp_path):
    with pytest.raises(flagcore.InputError, match=message):
        read(tmp_path, text)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "f").open("wb") as file:
        file.truncate(2**29 + 1)
    with pytest.raises(flagcore.InputError, match="limit of 512 MiB"):
        read_source(tmp_path / "f")


@pytest.mark.parametrize("kind", ["xyz", "json", "zmat"])
@given(data=st.data())
def test_a_damaged_file_is_refused_or_gives_a_molecule(clean, tmp_path_factory, kind, data):
    text, place = clean[kind], data.draw(st.integers(0, len(clean[kind])))
    inserted = data.draw(
        st.text(max_size=4) | st.sampled_from(["\n", "9", "-", '"', "null", "[]", "{}", "=", "1e400"])
    )
    try:
        request = read(
            tmp_path_factory.mktemp("fuzz"),
            text[:place] + inserted + text[place + data.draw(st.integers(0, 6)) :],
        )[1]
    except flagcore.InputError as error:
        assert str(error)
    else:
        assert np.isfinite(request.job.molecule.geometry).all()


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["name", "file", "x"]), inner, max_size=2)
    ),
    max_leaves=4,
)


@pytest.mark.parametrize("part", ["molecule", "model", "keywords"])
@given(data=st.data())
def test_any_value_in_a_job_is_taken_or_refused(part, data):
    task = document("rohf/OH")
    keys = [*flagcore.Options.model_fields] if part == "keywords" else [*task[part], "real", "fragments"]
    task[part][data.draw(st.sampled_from(keys))] = data.draw(VALUES)
    try:
        with set_up(read_request(task).job) as setup:
            assert setup.context.partition.occupied
    except flagcore.InputError as error:
        assert str(error)


@pytest.mark.parametrize(
    "spelling, name",
    [
        ("6-31G(d)", "6-31g*"),
        ("6-31G(d,p)", "6-31g**"),
        ("CC-PVDZ", "cc-pvdz"),
        ("def2svp", "def2-svp"),
        ("STO3G", "sto-3g"),
    ],
)
def test_spellings_of_a_basis(spelling, name):
    assert set_up(job(WATER, "rhf", spelling)).basis.shells == set_up(job(WATER, "rhf", name)).basis.shells


@pytest.mark.parametrize("basis, core", [("def2svp", 28), ("Def2-TZVP", 28), ("LANL2DZ", 46)])
def test_a_basis_brings_its_core_potential(basis, core):
    assert set_up(job("I 0 0 0; H 0 0 3", "rhf", basis)).basis.core_electrons == (core, 0)


@pytest.mark.parametrize(
    "scale, doubt", [(1, None), (0.529, "ångström read as bohr"), (1.89, "bohr read as ångström")]
)
def test_the_wrong_unit_gets_a_warning(scale, doubt, tmp_path, capsys):
    task = document("rohf/CH2")
    task["molecule"]["geometry"] = [scale * x for x in task["molecule"]["geometry"]]
    (tmp_path / "job.json").write_text(json.dumps(task))
    assert main(["run", str(tmp_path / "job.json"), "--basis", "sto-3g", "--set", "max_iterations=0"]) == 0
    out, err = capsys.readouterr()
    assert [doubt in note and doubt in err for note in json.loads(out)["extras"]["flagcore"]["notes"]] == [
        True
    ] * bool(doubt)


@pytest.mark.parametrize(
    "task, cause",
    [
        (job("N 0 0 0; N 0 0 2", "casscf", "cc-pvtz", active_space=[14, 40]), "determinants, and the limit"),
        (
            job("N 0 0 0; N 0 0 2", "casscf", "cc-pvtz", active_space=[14, 14], max_memory="1 GB"),
            r"about .* and 2\.\d+ GB for the CI",
        ),
        (
            job("; ".join(f"C 0 0 {3 * n}" for n in range(1500)), "rhf", "cc-pvqz", max_memory="64 GB"),
            "GB for 82500 basis functions",
        ),
    ],
)
def test_a_job_that_cannot_fit_is_refused_with_the_estimate(task, cause):
    with pytest.raises(flagcore.InputError, match=cause):
        set_up(task)
