from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import dft, mcscf, qmmm, scf

import flagcore
from flagcore.cli.inputs import setting
from flagcore.job.options import merged
from flagcore.testing import check_model
from flagcore_pyscf import wrap
from support import AMIDOGEN, REFERENCES, WATER, case, job, needs_psi4, off_the_minimum, pyscf_molecule

CHARGES = [[-0.8, 0.5, 1.0, 5.5], [0.4, 3.4, 0.6, -4.8]]
SOLVENT = {"name": "cpcm", "epsilon": 30.0}
ALL = {"relativity": "x2c", "point_charges": CHARGES, "solvent": SOLVENT}
FITTED_FIRST = {"name": "accelerated", "min_functions": 0}
SYMMETRIC_WATER = "O 0 0 0.22; H 0 1.43 -0.89; H 0 -1.43 -0.89"


def pyscf_object(mean_field):
    field = qmmm.mm_charge(
        mean_field.sfx2c1e(), np.array(CHARGES)[:, 1:], np.array(CHARGES)[:, 0], unit="bohr"
    ).PCM()
    field.with_solvent.eps, field.conv_tol = 30.0, 1e-11
    return field


@pytest.mark.parametrize("name", ["element-basis", "point-charges", "solvent", "x2c"])
def test_the_cases(name):
    result, reference = flagcore.run(case(f"wider/{name}")), REFERENCES[f"wider/{name}"]
    assert result.stable
    assert result.energy == pytest.approx(reference["energy"], abs=1e-7)
    assert not any("contracted" in note for note in result.notes)
    if "gradient" in reference:
        assert abs(result.nuclear_gradient - reference["gradient"]).max() < 3e-6


@pytest.mark.parametrize(("atoms", "method"), [(AMIDOGEN, "rohf"), (WATER, "pbe0")])
def test_all_terms_at_once_agree_with_pyscf_and_with_the_drop_in(atoms, method):
    task = job(atoms, method, "6-31g", integrals=FITTED_FIRST, grid=1, goal="stationary", **ALL)

    def stock():
        field = scf.ROHF(pyscf_molecule(task)) if method == "rohf" else dft.RKS(pyscf_molecule(task), xc=method)
        if method != "rohf":
            field.grids.level, field.small_rho_cutoff = 1, 0
        return pyscf_object(field)

    result, expected = flagcore.run(task), stock().run()
    assert result.energy == pytest.approx(expected.e_tot, abs=1e-8)
    assert result.energy_parts["solvation"] == pytest.approx(expected.scf_summary["e_solvent"], abs=1e-6)
    assert wrap(stock(), goal="stationary").kernel() == pytest.approx(result.energy, abs=1e-8)


def test_casscf_in_a_solvent_under_wrap():
    task = case("wider/solvent")
    cas = wrap(mcscf.CASSCF(scf.RHF(pyscf_molecule(task)).run(), 2, 2).PCM())
    cas.kernel(flagcore.run(case("wider/solvent", solvent=None)).orbitals.coefficients)
    assert cas.e_tot == pytest.approx(REFERENCES["wider/solvent"]["energy"], abs=1e-7)


@pytest.mark.parametrize(
    ("method", "keywords"),
    [
        ("casscf(4,3)", {"states": [2, 1]}),
        ("cahf(4,3)", {"integrals": "fitted"}),
        ("rohf", {"spin_coupling": "+-"}),
    ],
)
def test_orbital_and_nuclear_derivatives_have_every_term(method, keywords):
    task = job(WATER, method, "6-31g", gradient_tolerance=1e-7, **ALL, **keywords)
    problem, point = off_the_minimum(task)
    check_model(problem.model, point).require()
    result, direction = (
        flagcore.run(replace(task, driver="gradient")),
        np.random.default_rng(0).normal(size=(3, 3)),
    )
    moved = replace(task, keywords={**task.keywords, "goal": "stationary"}, orbitals=result.stored_orbitals())
    ahead, behind = flagcore.scan(moved, [task.molecule.geometry + t * direction for t in (1e-4, -1e-4)])
    assert np.vdot(result.nuclear_gradient, direction) == pytest.approx(
        (ahead.energy - behind.energy) / 2e-4, abs=1e-6
    )


def test_an_average_in_a_solvent_is_casscf_over_all_its_roots():
    averaged = flagcore.run(job(WATER, "sahf(2,2)", "6-31g", solvent=SOLVENT))
    states = flagcore.run(
        replace(
            job(WATER, "casscf(2,2)", "6-31g", solvent=SOLVENT, states=3), orbitals=averaged.stored_orbitals()
        )
    )
    assert averaged.energy == pytest.approx(states.energy, abs=1e-8)


def test_nevpt2_sees_the_same_hamiltonian():
    plain, result = (flagcore.run(job(WATER, "nevpt2(2,2)", "6-31g", **keywords)) for keywords in ({}, ALL))
    assert result.failure is None
    assert 1e-5 < abs(result.correction["corrections"][0] - plain.correction["corrections"][0]) < 1e-2


def test_point_charges_lower_the_symmetry_and_split_a_shell():
    def group(charges):
        return flagcore.run(
            job(SYMMETRIC_WATER, "rhf", "sto-3g", symmetry=True, point_charges=charges)
        ).symmetry["group"]

    assert [group(each) for each in ([[1, 0, 0, 5]], [[1, 0, 2, 5]], [[1, 3, 2, 5]])] == ["C2v", "Cs", "C1"]
    assert group([[1, 0, 2, 5], [-1, 0, -2, 5]]) == "Cs"
    result = flagcore.run(job("B 0 0 0", "casscf(1,3)", "6-31g", states=3, point_charges=[[-1, 0, 0, 5]]))
    assert [state["level"] for state in result.states] == [1, 1, 2]
    assert not any("degenerate" in note for note in result.notes)


@given(
    st.sampled_from([" ", "\t", ", ", ";"]),
    st.sampled_from(["\n", "\r\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.booleans(),
)
def test_files_of_charges(tmp_path_factory, separator, newline, encoding, counted):
    path = tmp_path_factory.getbasetemp() / "charges.txt"
    lines = [
        "# q x y z",
        *["2"] * counted,
        "",
        *(separator.join(f"{x:.6E}".replace("E", "D") for x in row) for row in CHARGES),
    ]
    path.write_bytes(newline.join(lines).encode(encoding))
    rows = job(
        WATER, "rhf", "sto-3g", point_charges={"file": str(path), "unit": "angstrom"}
    ).options.point_charges
    assert np.multiply(rows, [1, *[0.529177211] * 3]) == pytest.approx(np.array(CHARGES))
    if counted:
        with pytest.raises(flagcore.InputError, match="ångström"):
            job(WATER, "rhf", "sto-3g", point_charges=str(path))
    else:
        assert (
            np.array(job(WATER, "rhf", "sto-3g", point_charges=str(path)).options.point_charges).tolist()
            == CHARGES
        )


@pytest.mark.parametrize("key", ALL)
def test_a_checkpoint_belongs_to_its_hamiltonian(key, tmp_path):
    jobs = job(WATER, "rhf", "sto-3g"), job(WATER, "rhf", "sto-3g", **{key: ALL[key]})
    for first, second in (jobs, jobs[::-1]):
        flagcore.run(first, checkpoint=tmp_path / "run.h5")
        with pytest.raises(flagcore.InputError, match=f"differ in {key}"):
            flagcore.run(second, checkpoint=tmp_path / "run.h5", restart=True)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"point_charges": [[1, 0, 0]]}, "rows of"),
        ({"point_charges": [[1, 0, 0.02, 0.22]]}, "point charge 1 lies on a nucleus"),
        ({"point_charges": [[float("nan"), 0, 0, 9]]}, "finite"),
        ({"point_charges": "absent.txt"}, "absent.txt"),
        ({"solvent": {"epsilon": 0.5}}, "epsilon"),
        ({"solvent": "water"}, "cpcm"),
        ({"relativity": "dkh2"}, "x2c"),
        ({"element_basis": {"Xx": "sto-3g"}}, "element_basis has an unknown element"),
        (
            {"solvent": SOLVENT, "states": 2, "couplings": [[1, 2]]},
            "'solvent'; the gradient of the average is available",
        ),
        *(
            ({key: value, "adapter": "psi4"}, f"the adapter 'psi4' does not have '{key}'")
            for key, value in ALL.items()
        ),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(flagcore.InputError, match=message):
        flagcore.run(job(WATER, "casscf(2,2)", "sto-3g", **keywords))


def test_x2c_and_the_basis():
    with pytest.raises(flagcore.InputError, match="I has a core potential"):
        flagcore.run(job("I 0 0 0; H 0 0 3", "rhf", "def2-svp", relativity="x2c"))
    notes = flagcore.run(job("Kr 0 0 0", "rhf", "cc-pvdz", relativity="x2c", max_iterations=0)).notes
    assert any("contracted for the non-relativistic Hamiltonian" in note for note in notes)


@needs_psi4
def test_a_basis_by_element_in_psi4():
    energies = [
        flagcore.run(job(WATER, "rhf", "sto-3g", element_basis={"o": "cc-pvdz"}, adapter=name)).energy
        for name in ("pyscf", "psi4")
    ]
    assert energies[0] == pytest.approx(energies[1], abs=1e-6)
    assert energies[0] < -75.9


@pytest.mark.parametrize(
    ("settings", "key", "expected"),
    [
        (["element_basis.O=cc-pvdz", "element_basis.H=6-31g"], "element_basis", {"O": "cc-pvdz", "H": "6-31g"}),
        (['element_basis={O="a",H="b"}', "element_basis.o=c"], "element_basis", {"H": "b", "o": "c"}),
        (["ecp.O=a", "ecp.H=b"], "ecp", {"O": "a", "H": "b"}),
        (["solvent.epsilon=4", "solvent.name=iefpcm"], "solvent", {"name": "iefpcm", "epsilon": 4}),
        (["solvent=cosmo", "solvent.epsilon=4"], "solvent", {"name": "cosmo", "epsilon": 4}),
        (["spin_coupling.O=1", "spin_coupling.H2=-1"], "spin_coupling", {"O": 1, "H2": -1}),
        (["solvent=cosmo", "solvent=none"], "solvent", None),
        (["relativity=x2c", "relativity=false"], "relativity", None),
    ],
)
def test_dotted_keys_add_to_a_table(settings, key, expected):
    assert job(WATER, "rohf", "sto-3g", **merged(*map(setting, settings))).options.model_dump()[key] == expected


def test_the_unit_of_a_file_holds_in_either_order_and_unscreened_charges_are_noted(tmp_path):
    (tmp_path / "q.txt").write_text("1 0 0 5.29177211")
    settings = ["point_charges.unit=angstrom", f"point_charges.file={tmp_path / 'q.txt'}", "solvent=cpcm"]
    for order in (settings, settings[::-1]):
        task = job(WATER, "rhf", "sto-3g", **merged(*map(setting, order)))
        assert task.options.point_charges[0] == pytest.approx((1, 0, 0, 10))
    assert any("does not screen" in note for note in flagcore.run(task).notes)
