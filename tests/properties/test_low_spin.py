from dataclasses import replace

import numpy as np
import pytest
from pyscf import mcscf, scf

import flagcore
from support import REFERENCES, WATER, case, job, needs_psi4, pyscf_molecule

FITTED_FIRST = {"name": "accelerated", "min_functions": 0}
NITROGEN = "N 0 0 0; N 0 0 4.5"


@pytest.mark.parametrize("name", ["CH2", "H6_ring", "N2_stretched"])
@pytest.mark.parametrize("integrals", ["exact", FITTED_FIRST])
def test_the_cases_reach_their_references(name, integrals):
    result = flagcore.run(case(f"low-spin/{name}", integrals=integrals))
    assert result.stable
    assert result.energy < REFERENCES[f"low-spin/{name}"]["energy"] + 1e-7


def test_an_open_shell_singlet_is_a_root_of_pyscfs_ci():
    task = case("low-spin/CH2")
    result = flagcore.run(task)
    cas = mcscf.CASCI(scf.RHF(pyscf_molecule(task)), 2, 2)
    cas.mo_coeff = result.orbitals.coefficients
    one_body, constant = cas.get_h1eff()
    singlet = np.array([[0, 1], [1, 0]]) / np.sqrt(2)
    assert result.energy == pytest.approx(
        constant + cas.fcisolver.energy(one_body, cas.get_h2eff(), singlet, 2, 2), abs=1e-9
    )
    assert result.spin_coupling["heisenberg"] is None  # both shells are on carbon
    assert abs(result.spin_populations).max() < 1e-12


@pytest.mark.parametrize("coupling", ["+++---", {"N1": 3, "N2": -3}, {"n2": -3, "n1": 3}])
def test_two_centres_have_a_heisenberg_j(coupling):
    task = job(NITROGEN, "rohf", "6-31g", spin_coupling=coupling)
    result, high = flagcore.run(task), scf.ROHF(pyscf_molecule(task.high_spin())).run(conv_tol=1e-11)
    figures = result.as_dict()["spin_coupling"]
    assert figures["heisenberg"]["j_cm"] == pytest.approx(
        (result.energy - high.e_tot) / 12 * 219474.63, abs=0.01
    )
    atoms = [list(shell["atoms"]) for shell in figures["shells"]]
    assert sorted(atoms) == [["N1"], ["N2"]]
    assert isinstance(coupling, str) or atoms == [["N1"], ["N2"]]
    assert any("-2J S1.S2" in note and "superexchange" in note for note in result.notes)


def test_centres_choose_among_minima_and_a_miss_is_noted():
    atoms = "H 0 0 0; H 0 0 4; H 0 0 8; H 0 0 12"
    lowest = flagcore.run(job(atoms, "rohf", "6-31g", spin_coupling="++--"))
    named = flagcore.run(job(atoms, "rohf", "6-31g", spin_coupling={"H1": 1, "H2": -1, "H3": 1, "H4": -1}))
    assert [sorted(shell["atoms"]) for shell in named.spin_coupling["shells"]] == [["H1", "H3"], ["H2", "H4"]]
    assert named.stable
    assert named.energy > lowest.energy + 1e-4
    missed = flagcore.run(job(NITROGEN + "; He 0 0 12", "rohf", "6-31g", spin_coupling={"N1": 3, "He": -3}))
    assert any("puts 3 unpaired electrons on He3" in note for note in missed.notes)


@pytest.mark.parametrize(
    "keywords",
    [
        {"solver": "trust-region"},
        {"solver": "neo"},
        {"solver": "rcg", "transport": "parallel"},
        {"retraction": "qr", "transport": "projection", "preconditioner": "diagonal"},
        {"retraction": "cayley", "guess": "core"},
        {"goal": "lowest", "search": {"budget": 150}},
        {"symmetry": "C2v"},
        pytest.param({"adapter": "psi4"}, marks=needs_psi4),
    ],
)
def test_other_parts_reach_the_same_minimum(keywords):
    result = flagcore.run(case("low-spin/N2_stretched", **keywords))
    assert result.stable
    assert result.energy == pytest.approx(REFERENCES["low-spin/N2_stretched"]["energy"], abs=1e-7)


def test_a_restart_on_the_corrected_model(tmp_path):
    task = case("low-spin/H6_ring", integrals=FITTED_FIRST)

    def interrupt(event):
        if getattr(event, "model", "") == "corrected":
            raise KeyboardInterrupt

    with pytest.raises(flagcore.Interrupted):
        flagcore.run(task, observers=[interrupt], checkpoint=tmp_path / "run.h5")
    assert flagcore.run(task, checkpoint=tmp_path / "run.h5", restart=True).energy == pytest.approx(
        flagcore.run(task).energy, abs=1e-9
    )
    started = flagcore.run(case("low-spin/H6_ring", guess={"file": str(tmp_path / "run.h5")}))
    assert started.iterations < 3
    with pytest.raises(flagcore.InputError, match="differ in spin_coupling"):
        flagcore.run(
            case("low-spin/H6_ring", integrals=FITTED_FIRST, spin_coupling="+-+-+-"),
            checkpoint=tmp_path / "run.h5",
            restart=True,
        )


def test_orbital_files_go_to_casscf_and_back_and_come_from_high_spin(tmp_path):
    task = job(NITROGEN, "rohf", "6-31g", spin_coupling="+++---")
    result = flagcore.run(task)
    flagcore.write_orbitals(result, tmp_path / "low.molden")
    flagcore.write_orbitals(flagcore.run(task.high_spin()), tmp_path / "high.molden")
    for name in ("low", "high"):
        again = flagcore.run(
            job(
                NITROGEN,
                "rohf",
                "6-31g",
                spin_coupling="+++---",
                guess={"file": str(tmp_path / f"{name}.molden")},
            )
        )
        assert again.energy == pytest.approx(result.energy, abs=1e-8)
    cas = flagcore.run(job(NITROGEN, "casscf(6,6)", "6-31g", guess={"file": str(tmp_path / "low.molden")}))
    assert cas.energy == pytest.approx(flagcore.run(job(NITROGEN, "casscf(6,6)", "6-31g")).energy, abs=1e-7)
    assert max(cas.active_space_angles) < 10


@pytest.mark.parametrize(
    ("method", "keywords"),
    [
        ("rohf", {"spin_coupling": "+-"}),
        ("rohf", {"spin_coupling": "++--", "integrals": "fitted"}),
        ("cahf", {"active_space": [4, 3]}),
        ("sahf", {"active_space": [4, 3]}),
    ],
)
def test_nuclear_gradients(method, keywords):
    task = job(WATER, method, "6-31g", gradient_tolerance=1e-7, **keywords)
    result, direction = (
        flagcore.run(replace(task, driver="gradient")),
        np.random.default_rng(0).normal(size=(3, 3)),
    )
    ahead, behind = flagcore.scan(
        replace(task, orbitals=result.stored_orbitals()),
        [task.molecule.geometry + t * direction for t in (1e-4, -1e-4)],
    )
    assert np.vdot(result.nuclear_gradient, direction) == pytest.approx(
        (ahead.energy - behind.energy) / 2e-4, abs=1e-6
    )


@pytest.mark.parametrize(
    ("atom", "charge", "multiplicity", "space"),
    [
        ("C", 0, 3, [2, 3]),
        ("O", 0, 3, [6, 4]),
        ("Fe", 2, 5, [6, 5]),
        ("Ti", 1, 4, [3, 5]),
        ("Sc", 0, 2, [1, 5]),
    ],
)
def test_an_atoms_average_is_spherical(atom, charge, multiplicity, space):
    task = job(f"{atom} 0 0 0", "cahf", "6-31g", charge, multiplicity, active_space=space)
    result, points = flagcore.run(task), np.random.default_rng(0).standard_normal((20, 3))
    values = pyscf_molecule(task).eval_gto(
        "GTOval", 1.5 * points / np.linalg.norm(points, axis=1, keepdims=True)
    )
    density = (values @ result.orbitals.coefficients) ** 2 @ result.orbitals.occupations
    assert result.failure is None
    assert np.ptp(density) < 1e-4 * density.mean()


def test_the_average_of_one_spin_is_casscf_over_all_its_roots():
    averaged = flagcore.run(job("C 0 0 0", "sahf(2,3)", "6-31g", 0, 1))
    assert averaged.energy == pytest.approx(
        flagcore.run(job("C 0 0 0", "casscf(2,3)", "6-31g", 0, 1, states=6)).energy, abs=1e-8
    )


class ThreeBlocks:
    def at(self, model, evaluation):
        return lambda vector: vector


@pytest.mark.parametrize(
    ("method", "keywords", "message"),
    [
        ("rohf", {"spin_coupling": "+--+"}, "no spin function, since the spin would be negative after sign 3"),
        (
            "rohf",
            {"spin_coupling": "+++-"},
            "ends at multiplicity 3, and the molecule has 1; give multiplicity 3",
        ),
        ("rohf", {"spin_coupling": "++-"}, "no state of these electrons has it"),
        ("rohf", {"spin_coupling": "+-" * 6}, "12 open orbitals, and the molecule only 10 electrons"),
        ("rohf", {"spin_coupling": "ud"}, "a sign for each open orbital"),
        ("rohf", {"spin_coupling": {"H": 1, "O": -1}}, "'H', which is not one atom"),
        ("rohf", {"spin_coupling": {"H1": 1, "H7": -1}}, "not different atoms"),
        ("b3lyp", {"spin_coupling": "+-"}, "belongs to the method 'rohf'"),
        (
            "rohf",
            {"spin_coupling": "+-", "preconditioner": ThreeBlocks()},
            "'ThreeBlocks' is written for three blocks",
        ),
        ("rohf", {"spin_coupling": "+-", "solver": "super-ci"}, "three blocks"),
        ("rohf", {"spin_coupling": "+-", "manifold": "projector"}, "three blocks"),
        ("cahf", {}, "the method 'cahf' needs active_space"),
        ("cahf(2,2)", {"states": 2}, "averages over all states"),
    ],
)
def test_refusals(method, keywords, message):
    with pytest.raises(flagcore.InputError, match=message):
        flagcore.run(job(WATER, method, "sto-3g", **keywords))


def test_the_two_ends_of_a_bond_get_a_warning_and_no_j():
    collapsed, excited = (
        flagcore.run(job("H 0 0 0; H 0 0 1.4", "rohf", "6-31g", spin_coupling="+-", **keywords))
        for keywords in ({}, {"irrep": "B1u"})
    )
    assert collapsed.spin_coupling["heisenberg"] is None
    assert [any("two ends of a bond" in note for note in each.notes) for each in (collapsed, excited)] == [
        True,
        False,
    ]


def test_a_high_spin_centre_that_is_missed_is_noted():
    result = flagcore.run(job("Li 0 0 0; Na 0 0 15", "rohf", "6-31g", 1, spin_coupling={"Na": 1}))
    assert any("puts 1 unpaired electrons on Na2" in note for note in result.notes)
