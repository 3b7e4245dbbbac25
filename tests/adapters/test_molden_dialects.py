"""PySCF's orbitals, written as other codes would write them."""

import re
from math import pi, prod, sqrt

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import gto, scf
from pyscf.tools import molden

import flagcore
from flagcore.cli import main
from flagcore.host.gaussians import cross_overlap
from flagcore.io.qcschema import read_request
from flagcore.io.reading import read_orbitals, read_source
from flagcore.protocols.registry import registry
from flagcore_pyscf.gaussians import describe_basis

SHELLS = [[0, [6.0, 0.2], [1.1, 0.5], [0.3, 0.6]], [0, [0.4, 1.0]], [1, [1.5, 0.4], [0.5, 0.7]]]
HIGH = [[2, [1.6, 0.5], [0.6, 0.6]], [3, [1.4, 0.3], [0.8, 0.8]], [4, [0.9, 1.0]]]
ORCA = {0: 1, 1: 1, 2: 1, 3: 1, 4: 3}
"""By l: the product of double factorials for the function whose norm ORCA folds in."""


def odd_factorial(momentum):
    return prod(range(1, 2 * momentum, 2))


def solved(atom="He 0 0 0; H 0.5 0.9 1.1; H -1.2 0.3 0.4", **fields):
    fields = {"basis": {"He": SHELLS + HIGH, "H": SHELLS}, "spin": None, **fields}
    return scf.RHF(gto.M(atom=atom, unit="bohr", verbose=0, **fields)).run(conv_tol=1e-11)


@pytest.fixture(scope="module")
def field():
    return solved()


@pytest.fixture(scope="module")
def cartesian_field():
    return solved(cart=True)


def written(field, tags="[5D]\n[9G]", cartesian=(), fold=None, factor=None, title="", order=None):
    """`cartesian` are the l with Cartesian rows. `fold` and `factor` scale primitives and rows."""
    mol, whole = field.mol, field.mol.copy().build(cart=True)
    lines = ["[Molden Format]", "[Title]", title, "[Atoms] AU"]
    for atom in range(mol.natm):
        position = " ".join(f"{x:.12f}" for x in mol.atom_coord(atom))
        lines.append(f"{mol.atom_pure_symbol(atom)} {atom + 1} {mol.atom_charge(atom)} {position}")
    expanded = field.mo_coeff if mol.cart else mol.cart2sph_coeff() @ field.mo_coeff
    expanded = (np.sqrt(whole.intor("int1e_ovlp").diagonal())[:, None] * expanded)[molden.order_ao_index(whole)]
    own, rows = field.mo_coeff[molden.order_ao_index(mol)], []
    lines.append("[GTO]")
    for atom in order or range(mol.natm):
        lines.append(f"{atom + 1} 0")
        for shell in mol.atom_shell_ids(atom):
            momentum, exponents = mol.bas_angular(shell), mol.bas_exp(shell)
            weights = mol.bas_ctr_coeff(shell)[:, 0]
            if fold:
                weights = (
                    weights
                    * (2 * exponents / pi) ** 0.75
                    * np.sqrt((4 * exponents) ** momentum / fold(momentum))
                )
            lines.append(f"{'spdfg'[momentum]} {len(weights)} 1.00")
            lines += [f"{a:.12e} {c:.12e}" for a, c in zip(exponents, weights, strict=True)]
            source, starts = (expanded, whole.ao_loc) if momentum in cartesian else (own, mol.ao_loc)
            block = source[starts[shell] : starts[shell + 1]]
            rows.append(block * np.reshape(factor(momentum), (-1, 1)) if factor else block)
        lines.append("")
    lines += [tags, "[MO]"]
    for column, energy, occupation in zip(np.vstack(rows).T, field.mo_energy, field.mo_occ, strict=True):
        lines += ["Sym= A", f"Ene= {energy:.6f}", "Spin= Alpha", f"Occup= {occupation:.6f}"]
        lines += [f"{row} {value:.12f}" for row, value in enumerate(column, 1)]
    return "\n".join(lines) + "\n"


def orca_signs(momentum):
    return [-1 if place > 4 else 1 for place in range(2 * momentum + 1)]


def request_for(tmp_path, text, keywords=None, **overrides):
    (tmp_path / "file").write_text(text)
    return read_request(
        read_source(tmp_path / "file"), keywords=[{"max_iterations": 0, **(keywords or {})}], **overrides
    )


def assert_same_orbitals(stored, field, tolerance=1e-8):
    overlap = (
        field.mo_coeff.T
        @ cross_overlap(registry().gaussian_adapter(), describe_basis(field.mol), stored.basis)
        @ stored.coefficients[0]
    )
    assert abs(overlap - np.eye(*overlap.shape)).max() < tolerance


TURBOMOLE = {"tags": "", "cartesian": (2, 3, 4), "factor": lambda momentum: 1 / sqrt(odd_factorial(momentum))}
DIALECTS = {
    "ORCA": {"fold": ORCA.get, "factor": orca_signs},
    "early Psi4": {"fold": odd_factorial},
    "Turbomole": TURBOMOLE,
    "Molpro": {"tags": "", "cartesian": (2, 3, 4)},
    "each tag": {"tags": "[5D]\n[7F]\n[9G]"},
    "5D7F without 9G": {"tags": "[5D7F]"},
    "no tags": {"tags": ""},
    "5D10F": {"tags": "[5D10F]", "cartesian": (3, 4)},
    "7F": {"tags": "[7F]", "cartesian": (2, 4)},
    "9G": {"tags": "[9G]", "cartesian": (2, 3)},
    "5D with Cartesian g": {"tags": "[5D]", "cartesian": (4,)},
    "atoms out of order": {"order": [2, 0, 1]},
}


@pytest.mark.parametrize("name", DIALECTS)
def test_a_spherical_job_in_each_dialect(field, name, tmp_path):
    task = request_for(tmp_path, written(field, **DIALECTS[name])).job
    assert_same_orbitals(task.orbitals, field)
    result = flagcore.run(task)
    assert (result.partition.size, result.energy) == (field.mol.nao, pytest.approx(field.e_tot, abs=1e-9))


@pytest.mark.parametrize("occupied_only", [False, True])
@pytest.mark.parametrize("name", ["Molpro", "Turbomole"])
def test_the_orbitals_tell_a_cartesian_job_from_a_spherical_one(
    field, cartesian_field, name, occupied_only, tmp_path
):
    for each in (field, cartesian_field):
        parts = written(each, **DIALECTS[name]).split("Sym=")
        task = request_for(tmp_path, "Sym=".join(parts[: 3 if occupied_only else None])).job
        assert task.options.cartesian == each.mol.cart
        assert flagcore.run(task).energy == pytest.approx(each.e_tot, abs=1e-9)


@pytest.mark.parametrize("name", ["ORCA", "early Psi4"])
def test_signs_on_a_single_atom_which_the_overlap_cannot_tell(name, tmp_path):
    atom = solved("He 0 0 0")
    atom.mo_coeff = (
        atom.mo_coeff @ np.linalg.qr(np.random.default_rng(0).standard_normal((atom.mol.nao,) * 2))[0]
    )
    (tmp_path / "file").write_text(written(atom, **DIALECTS[name]))
    assert_same_orbitals(read_orbitals(tmp_path / "file"), atom)


def test_a_truly_mixed_basis_is_read_and_pointed_out(tmp_path):
    basis = {"He": SHELLS + HIGH[:2], "H": SHELLS}
    mixed = solved(basis=basis, cart=True)
    # Leave out the x² + y² + z² of the d shell, and keep the f shell whole.
    start = mixed.mol.ao_loc[3]
    pure = mixed.mol.copy().build(cart=False).cart2sph_coeff()[:, start : start + 5]
    identity = np.eye(mixed.mol.nao)
    space = np.hstack([identity[:, :start], pure, identity[:, start + 6 :]])
    mixed.mo_energy, inner = scf.hf.eig(space.T @ mixed.get_fock() @ space, space.T @ mixed.get_ovlp() @ space)
    mixed.mo_coeff, mixed.mo_occ = space @ inner, mixed.mo_occ[:-1]
    text = written(mixed, "[5D10F]", cartesian=(2, 3)).split("[MO]")[0] + "[MO]\n"
    rows = (np.sqrt(mixed.get_ovlp().diagonal())[:, None] * mixed.mo_coeff)[molden.order_ao_index(mixed.mol)]
    rows = np.vstack([rows[:start], inner[start + np.array([2, 3, 1, 4, 0])], rows[start + 6 :]])
    for column, occupation in zip(rows.T, mixed.mo_occ, strict=True):
        text += f"Occup= {occupation}\n" + "".join(f"{k} {value:.12f}\n" for k, value in enumerate(column, 1))
    request = request_for(tmp_path, text)
    assert_same_orbitals(request.job.orbitals, mixed)
    assert "mixes spherical and Cartesian" in request.notes[0]


def in_angstrom(text, tag):
    def converted(line):
        return line[1] + " ".join(f"{float(x) * 0.52917721067:.12f}" for x in line[2].split())

    return re.sub(r"(?m)^(He? \d \d )(.*)", converted, text).replace("[Atoms] AU", f"[Atoms] {tag}")


SPELLINGS = {
    "Angs": lambda text: in_angstrom(text, "(Angs)"),
    "no unit": lambda text: in_angstrom(text, ""),
    "no Spin or Sym": lambda text: re.sub(r"(Spin|Sym)=.*\n", "", text),
    "no Occup on empty orbitals": lambda text: text.replace("Occup= 0.000000\n", ""),
    "a void scale": lambda text: text.replace(" 1.00\n", " 1.24\n"),
    "a scale": lambda text: text.replace("s 1 1.00\n4.000000000000e-01", "s 1 2.00\n0.1"),
    "no scale": lambda text: text.replace(" 1.00\n", "\n"),
    "numbers run together": lambda text: re.sub(r"(?m)^(\d+) -", r"\1-", text),
    "an overflown index": lambda text: re.sub(r"(?m)^2\d ", "** ", text),
    "a deleted orbital": lambda text: text + "Ene= 0\nSpin= Alpha\nOccup= 0\n1 0.0\n",
    "names": lambda text: text.replace("H 2 1", "HO1 2 1").replace("H 3 1", "HA 3 1"),
}


@settings(max_examples=15)
@given(names=st.sets(st.sampled_from(sorted(set(SPELLINGS) - {"no unit", "a scale"})), max_size=3))
def test_spellings_together(field, tmp_path_factory, names):
    text = written(field)
    for name in sorted(names):
        text = SPELLINGS[name](text)
    assert_same_orbitals(request_for(tmp_path_factory.mktemp("spelt"), text).job.orbitals, field)


@pytest.mark.parametrize("name", SPELLINGS)
def test_each_spelling(field, name, tmp_path):
    text = SPELLINGS[name](written(field))
    assert text != written(field)
    assert flagcore.run(request_for(tmp_path, text).job).energy == pytest.approx(field.e_tot, abs=1e-9)


def test_without_occupations_the_charge_is_asked_for_and_the_lowest_are_filled(field, tmp_path):
    head, *orbitals = re.sub("Occup=.*\n", "", written(field)).split("Sym=")
    text = "Sym=".join([head, *orbitals[::-1]])
    with pytest.raises(flagcore.InputError, match="give --charge"):
        request_for(tmp_path, text)
    task = request_for(tmp_path, text, molecule={"molecular_charge": 0}).job
    assert flagcore.run(task).energy == pytest.approx(field.e_tot, abs=1e-9)


def test_six_decimals_suffice_for_a_diffuse_basis(tmp_path):
    basis = [[0, [0.02 * 2.2**k, 1.0]] for k in range(8)] + [[1, [0.03 * 2.5**k, 1.0]] for k in range(3)]
    chain = solved("H 0 0 0.0000004; H 0 0 1.4000016; H 0 0 2.8000004; H 0 0 4.2000016", basis=basis)
    text = re.sub(r"-?\d+\.\d{12}(?!e)", lambda number: f"{float(number[0]):.6f}", written(chain))
    assert flagcore.run(request_for(tmp_path, text).job).energy == pytest.approx(chain.e_tot, abs=1e-6)


@pytest.mark.parametrize("label", ["X", "Ghost", "ghost-He", "X-He"])
def test_pyscfs_centres_without_a_nucleus(label, tmp_path):
    basis = {"H": "6-31g", label: gto.basis.load("6-31g", "He")}
    field = solved(f"H 0 0 0; H 0 0 1.4; {label} 0 1 1; X9 0 3 0"[: -10 if label == "X" else None], basis=basis)
    molden.from_scf(field, str(tmp_path / "molden"))
    field.dump_chk(str(tmp_path / "chk"))
    molecule = flagcore.Molecule(["H", "H", "He"], field.mol.atom_coords()[:3], ghosts=[2])
    for path in (tmp_path / "molden", tmp_path / "chk"):
        own = read_request(read_source(path), keywords=[{"max_iterations": 0}], model={"method": "hf"}).job
        guided = flagcore.Job(molecule, "hf", "6-31g", {"max_iterations": 0, "guess": {"file": str(path)}})
        assert [flagcore.run(task).energy for task in (own, guided)] == pytest.approx(
            [field.e_tot] * 2, abs=1e-9
        )


@pytest.mark.parametrize("way", ["suffix", "Mulliken"])
def test_a_ghost_with_its_whole_atomic_number(way, tmp_path):
    field = solved("He 0 0 0; ghost-He 0 0 3", basis="6-31g")
    charges = "".join(f"{charge}\n" for charge in field.mulliken_pop(verbose=0)[1])
    text = written(field, f"[Charge] (Mulliken)\n{charges}" if way == "Mulliken" else "")
    text = text.replace("GHOST-He 2 0", "HE2 2 2" if way == "Mulliken" else "He-Bq 2 2")
    assert flagcore.run(request_for(tmp_path, text).job).energy == pytest.approx(field.e_tot, abs=1e-9)


@pytest.fixture(scope="module")
def iodide():
    return solved(
        "I 0 0 0; H 0 0 3",
        basis=[[momentum, [exponent, 1.0]] for momentum in (0, 1) for exponent in (1.0, 0.2)],
        ecp={"I": "lanl2dz"},
    )


@pytest.mark.parametrize(
    "number, section",
    [(53, "[Pseudo]\nI 1 7"), (53, "[Core]\nI : 46"), (53, "[Core]\n1:46"), (53, "[Nval]\nI 7"), (7, "")],
)
def test_each_way_to_declare_a_core(iodide, number, section, tmp_path):
    text = written(iodide, section).replace("I 1 7 ", f"I 1 {number} ")
    with pytest.raises(flagcore.InputError, match="core potential"):
        request_for(tmp_path, text)
    task = request_for(tmp_path, text, {"ecp": {"I": "lanl2dz"}}).job
    assert flagcore.run(task).energy == pytest.approx(iodide.e_tot, abs=1e-9)
    with pytest.raises(flagcore.InputError, match="core of 46 electrons on I, but 'ecp' gives it 28"):
        flagcore.run(request_for(tmp_path, text, {"ecp": {"I": "def2-svp"}}).job)


def test_a_core_that_is_not_declared_is_no_charge(iodide, tmp_path):
    text, keywords = written(iodide).replace("I 1 7 ", "I 1 53 "), {"ecp": {"I": "lanl2dz"}}
    with pytest.raises(flagcore.InputError, match=r"atom 1 has no 1s electrons.*--charge"):
        request_for(tmp_path, text, keywords)
    task = request_for(tmp_path, text, keywords, molecule={"molecular_charge": 0}).job
    assert flagcore.run(task).energy == pytest.approx(iodide.e_tot, abs=1e-9)


@pytest.mark.parametrize(
    "atoms, basis, charge, spin, told",
    [
        ("H 0 0 0; H 0 0 2", "cc-pvdz", 1, 1, True),
        ("H 0 0 0; H 0 0 2", "sto-3g", 1, 1, True),
        ("H 0 0 0; H 0 0 2", "sto-3g", 0, 2, True),
        ("H 0 0 0; H 0 0 2", "6-31g", 0, 2, True),
        ("H 0 0 0; H 0 0 2", "6-31g", 0, 0, False),
        ("H 0 0 0", "sto-3g", 0, 1, True),
        ("H 0 0 0", "6-31g", -1, 0, False),
        ("He 0 0 0", "6-31g", 1, 1, True),
        ("Be 0 0 0", "6-31g", 2, 2, True),
        ("Ne 0 0 0", "6-31g", 0, 0, False),
        ("O 0 0 0; H 0 1.4 1.1; H 0 -1.4 1.1", "6-31g", 1, 1, False),
    ],
)
def test_occupations_of_one_give_the_molecule_that_was_computed(atoms, basis, charge, spin, told, tmp_path):
    field = solved(atoms, basis=basis, charge=charge, spin=spin)
    extra = {"occ": field.mo_occ, "ene": field.mo_energy} if told else {}
    molden.from_mo(field.mol, str(tmp_path / "molden"), field.mo_coeff, **extra)
    task = request_for(tmp_path, (tmp_path / "molden").read_text()).job
    assert (task.molecule.charge, task.molecule.multiplicity) == (charge, spin + 1)
    assert flagcore.run(task).energy == pytest.approx(field.e_tot, abs=1e-9)


def test_a_file_that_fits_two_molecules_is_a_question(tmp_path):
    field = solved("H 0 0 0; H 0 0 2", basis="sto-3g", charge=1)
    molden.from_mo(field.mol, str(tmp_path / "molden"), field.mo_coeff)
    with pytest.raises(flagcore.InputError, match="give --charge"):
        read_request(read_source(tmp_path / "molden"))


def test_occupations_that_are_all_zero_are_pointed_out(field, tmp_path, capsys):
    request = request_for(tmp_path, written(field).replace("Occup= 2", "Occup= 0"))
    assert "all zero" in request.notes[0]
    assert main(["compare", *[str(tmp_path / "file")] * 2]) == 2
    assert "which orbitals are occupied" in " ".join(capsys.readouterr().err.split())
