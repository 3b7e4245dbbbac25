"""Files of point charges as people save them give the clean file's charges, or a message with the cause."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import flagcore
from flagcore.cli import main
from flagcore.io.documents import parse_json
from flagcore.setup.hosts import set_up
from support import ROOT, WATER, job

ROWS = [[-0.834, 0.5, 1.0, 7.5], [0.417, 0.4, 2.6, 8.1], [0.417, 1.9, -0.3, 8.3]]
ANGSTROM = 0.52917721


def lines(form, rows=ROWS):
    return "".join(form.format(q=q, x=x, y=y, z=z, n=n) + "\n" for n, (q, x, y, z) in enumerate(rows, 1))


def with_file(folder, text, **more):
    (folder / "q.txt").write_bytes(text.encode())
    return job(WATER, "rhf", "sto-3g", point_charges={"file": str(folder / "q.txt"), **more})


def rows_of(task):
    return [list(row) for row in task.options.point_charges]


PLAIN = lines("{q} {x} {y} {z}")


@pytest.mark.parametrize(
    "text",
    [
        "charge,x,y,z\n" + lines("{q},{x},{y},{z}"),
        "X;Y;Z;Charge\n" + lines("{x};{y};{z};{q}").replace(".", ","),
        '"z","q","y","x"\n' + lines('"{z}","{q}","{y}","{x}"'),
        lines('"{q}","{x}","{y}","{z}"').replace(".", ","),
        lines("{q}\t{x}\t{y}\t{z}").replace(".", ","),
        PLAIN.replace(".", ","),
        "# x y z q\n" + lines("{x} {y} {z} {q}"),
        "# columns: x, y, z, charge (e)\n" + lines("{x} {y} {z} {q}"),
        "atom x y z mulliken\n" + lines("O{n} {x} {y} {z} {q}"),
        ",x,y,z,q\n" + lines("{n},{x},{y},{z},{q}"),
        "x y z q\n" + lines("{n} {x} {y} {z} {q}"),
        "id,site name,pos_x,pos_y,pos_z,partial charge,radius\n" + lines("{n},water {n},{x},{y},{z},{q},1.5"),
        "sep=;\nCharges of frame 12\n;;;\nq;x;y;z\n" + lines("{q};{x};{y};{z};;") + ";;;\n",
        "# x y z q\n" + lines("OW {x} {y} {z} {q}"),
        lines("{q} {x} {y} {z} OW"),
        lines("{q} {x} {y} {z} 1.2"),
        lines("{q},{x},{y},{z},{n}"),
        lines("{n} {q} {x} {y} {z}"),
        lines("Q {q} {x} {y} {z}"),
        lines(",{q},{x},{y},{z}"),
        lines("| {q} | {x} | {y} | {z} |"),
        PLAIN.replace("7.5", "7.5 the oxygen"),
        # A header of its own is no comment, but these are.
        "# x y z of each charge\n#0.4 1 2 3\n### 0.4 1 2 3\n########\n" + PLAIN.replace("7.5", "7.5 #N/A ! no"),
        lines("{q},{x} {y};{z}"),
        lines("  {q},\t\t{x} , {y}\t{z},"),
    ],
)
def test_a_saved_form_gives_the_clean_charges(text, tmp_path):
    assert rows_of(with_file(tmp_path, text)) == ROWS


@pytest.mark.parametrize(
    "header, length",
    [
        ("q,x (Å),y (Å),z (Å)", ANGSTROM),
        ("q [e] x [nm] y [nm] z [nm]", ANGSTROM / 10),
        ("# q x y z in angstrom", ANGSTROM),
        ("q/a.u. x_ang y_ang z_ang", ANGSTROM),
        ("q;x;y;z\n(e);(nm);(nm);(nm)", ANGSTROM / 10),
        ("3\nq x/bohr y/bohr z/bohr", 1),
    ],
)
def test_a_header_gives_the_unit(header, length, tmp_path):
    rows = rows_of(with_file(tmp_path, f"{header}\n{PLAIN}"))
    assert np.multiply(rows, [1, length, length, length]) == pytest.approx(np.array(ROWS))


@pytest.mark.parametrize(
    "text, message",
    [
        ((ROOT / "cases/faults/charges-na.csv").read_text(), "line 1: '#N/A.*spreadsheet"),
        (PLAIN + "#DIV/0!;1;2;3", "line 4: .*spreadsheet"),
        (PLAIN + '"#N/A","#N/A","#N/A","#N/A"', "line 4: .*spreadsheet"),
        (PLAIN + "#WERT! 1 2 3", "line 4: .*spreadsheet"),
        (PLAIN + "#####\t1\t2\t3", "line 4: .*spreadsheet"),
        (PLAIN + "0.4,#REF!,2,3", "line 4: .*spreadsheet"),
        ("n/a n/a n/a n/a\n" + PLAIN, "line 1, column 1: 'n/a'"),
        ("O.4 1 2 3\n" + PLAIN, "line 1, column 1: 'O.4'"),
        (lines("{q},{x},{y},{z},1.5") + ",1,2,3,1.5", "line 4, column 1: no number"),
        (lines("{q} {x} {y} {z} 1.5") + "1 2 3 1.5", "line 4, column 5: no number"),
        (PLAIN + "total 0.0", "line 4, column 1: 'total'"),
        (lines("{q},{x},{y},{z}").replace(".", ","), "decimal commas"),
        ("q,x,y,z\n" + lines("{q},{x},{y},{z}").replace(".", ","), "line 2: .*Decimal commas"),
        (PLAIN + "0.4 1,234 0 0", "line 4 has a comma within a number"),
        ("q x y z charge\n" + lines("{q} {x} {y} {z} 0"), "one column each"),
        (lines("ATOM {n} O HOH 7 {x} {y} {z} {q} 1.5"), "6 columns of numbers"),
        ("q x/nm y/bohr z\n" + PLAIN, "units bohr and nm"),
        (lines("{n} {q} {x} {y} {z}", ROWS[:2]), "may be charges or count the rows"),
        ((ROOT / "cases/faults/charges-xyzq.txt").read_text(), "column 4 looks more like charges"),
        (lines("O {x} {y} {z} {q}"), "column 5 looks more like charges"),
    ],
    ids=lambda value: repr(value[-25:]),
)
def test_a_doubtful_file_is_refused(text, message, tmp_path):
    with pytest.raises(flagcore.InputError, match=message):
        with_file(tmp_path, text)


@pytest.mark.parametrize("columns", ["x y z q", "x,y,z,charge", ["x", "y", "z", "q"]])
def test_the_columns_can_be_named_in_the_option(columns, tmp_path):
    assert rows_of(with_file(tmp_path, lines("{x} {y} {z} {q}"), columns=columns)) == ROWS


@pytest.mark.parametrize(
    "text, doubt",
    [
        ("0 0 5 -1", "looks more like charges"),
        ("6.1 2.2 0.3 -0.4\n7.3 1.0 0.2 0.31", "looks more like charges"),
        ("# positions in Angstrom\n" + PLAIN, "'angstrom' is not read as the unit"),
        (lines("{q} {x} {y} {z} 1.2"), "column 5 are ignored"),
        ("-1 0 0 5", None),
        ("".join(f"-3 {x} {y} {z}\n" for x, y, z in np.vstack([np.eye(3), -np.eye(3)]) * 3.5), None),
        (PLAIN, None),
    ],
)
def test_a_lesser_doubt_is_a_note(text, doubt, tmp_path):
    figures, *doubts = set_up(with_file(tmp_path, text)).notes
    assert "the charge in column 1" in figures
    assert [doubt in note for note in doubts] == [True] * bool(doubt)


@pytest.mark.parametrize("value", ["q.txt", json.dumps(ROWS)])
def test_a_run_prints_the_number_sum_and_largest(value, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "q.txt").write_text(PLAIN)
    flags = ["--method", "rhf", "--basis", "sto-3g", "--set", f"point_charges={value}"]
    assert main(["run", str(ROOT / "docs/examples/water.xyz"), *flags]) == 0
    out, err = capsys.readouterr()
    figures = "3 point charges: sum 0, largest -0.834"
    assert figures in err and figures in json.loads(out)["extras"]["flagcore"]["notes"][0]


NUMBERS = st.floats(-9, 9).map(lambda value: round(value, 4))


@given(
    st.lists(st.tuples(NUMBERS, NUMBERS, NUMBERS, st.floats(5, 50)), min_size=1, max_size=4),
    st.permutations("qxyz"),
    st.sampled_from([" ", "\t", ";", ",", ", "]),
    st.sampled_from(["", '"']),
    st.booleans(),
)
def test_any_order_under_a_header(tmp_path_factory, rows, order, mark, quote, decimal_comma):
    text = mark.join(order) + "\n" + lines(mark.join(f"{quote}{{{name}}}{quote}" for name in order), rows)
    text = text.replace(".", ",") if decimal_comma and (quote or mark != ",") else text
    assert with_file(tmp_path_factory.getbasetemp(), text).options.point_charges == tuple(rows)


@given(st.integers(0, len(PLAIN)), st.integers(0, 3), st.text("#!\"',;|\t\n -.1eNA/\0", max_size=3))
def test_a_damaged_file_is_refused_or_gives_finite_charges(tmp_path_factory, place, lost, inserted):
    try:
        task = with_file(tmp_path_factory.getbasetemp(), PLAIN[:place] + inserted + PLAIN[place + lost :])
    except flagcore.InputError as error:
        assert "q.txt" in str(error) or "point" in str(error)
    else:
        assert np.isfinite(task.options.point_charges).all()


def test_too_many_charges_are_refused_before_they_are_parsed(tmp_path):
    with pytest.raises(flagcore.InputError, match="limit of 1,000,000"):
        with_file(tmp_path, "not a charge\n" * 1_001_000)
    with pytest.raises(flagcore.InputError, match="limit of 1,000,000"):
        job(WATER, "rhf", "sto-3g", point_charges=[None] * 10**7)
    with pytest.raises(flagcore.InputError, match="limit of 1,000,000"):
        parse_json('{"point_charges": [' + "[?]," * 1_000_001, "job.json")
