import pickle

import numpy as np
import pytest
from pyscf import fci, mcscf, scf

import flagcore
from flagcore.results.spectrum import _leading_in_level
from flagcore.testing import check_model
from support import AMIDOGEN, REFERENCES, WATER, case, job, off_the_minimum, pyscf_molecule

SYMMETRIC_WATER = "O 0 0 0.22; H 0 1.43 -0.89; H 0 -1.43 -0.89"
MIXED = [{"multiplicity": 1, "roots": 2}, {"multiplicity": 3, "weights": [2, 1]}]


def pyscf_states(task, result, multiplicity, count):
    """Energies and determinant coefficients from a dense diagonalisation in the result's orbitals."""
    electrons, size = task.options.active_space
    pair = (electrons + multiplicity - 1) // 2, (electrons - multiplicity + 1) // 2
    cas = mcscf.CASCI(scf.ROHF(pyscf_molecule(task)), size, pair)
    cas.mo_coeff = result.orbitals.coefficients
    one_body, constant = cas.get_h1eff()
    order, matrix = fci.direct_spin1.pspace(one_body, cas.get_h2eff(), size, pair, np=10**4)
    values, vectors = np.linalg.eigh(matrix)
    states = [(constant + e, v[np.argsort(order)], pair) for e, v in zip(values, vectors.T, strict=True)]
    return [s for s in states if abs(fci.spin_op.spin_square0(s[1], size, pair)[1] - multiplicity) < 1e-6][
        :count
    ]


@pytest.mark.parametrize("name", ["excited/formaldehyde", "excited/butadiene"])
def test_oscillator_strengths(name):
    figures = flagcore.run(case(name)).as_dict()
    assert figures["oscillator_strengths"] == pytest.approx(REFERENCES[name]["oscillator_strengths"], abs=2e-5)
    assert figures["state_multiplicities"] == [1, 1, 1]


def test_every_figure_of_an_average_over_two_spins():
    task = job(WATER, "casscf", "6-31g", active_space=[4, 4], states=MIXED)
    result = pickle.loads(pickle.dumps(flagcore.run(task)))
    mol, (inactive, active, _) = (
        pyscf_molecule(task),
        (result.orbitals.coefficients[:, s] for s in result.partition.slices),
    )
    states = sorted(
        pyscf_states(task, result, 1, 2) + pyscf_states(task, result, 3, 2), key=lambda state: state[0]
    )
    assert result.stable
    assert [(row["multiplicity"], row["weight"]) for row in result.states] == [
        (1, 0.2),
        (3, 0.4),
        (1, 0.2),
        (3, 0.2),
    ]
    assert result.energy == pytest.approx(
        np.dot([0.2, 0.4, 0.2, 0.2], [state[0] for state in states]), abs=1e-9
    )
    spins = 0
    for row, (energy, vector, pair) in zip(result.states, states, strict=True):
        alpha, beta = fci.direct_spin1.make_rdm1s(vector, 4, pair)
        density = 2 * inactive @ inactive.T + active @ (alpha + beta) @ active.T
        spins = spins + row["weight"] * np.array(
            [active @ each @ active.T + inactive @ inactive.T for each in (alpha, beta)]
        )
        assert row["energy"] == pytest.approx(energy, abs=1e-9)
        assert row["excitation_ev"] == pytest.approx((energy - states[0][0]) * 27.211386, abs=1e-5)
        assert row["excitation_cm"] == pytest.approx(row["excitation_ev"] * 8065.544, rel=1e-6)
        assert row["dipole_debye"] == pytest.approx(scf.hf.dip_moment(mol, density, verbose=0), abs=1e-5)
        assert row["natural_occupations"] == pytest.approx(np.linalg.eigvalsh(alpha + beta)[::-1], abs=1e-6)
        strings = [fci.cistring.gen_occslst(range(4), count) for count in pair]
        patterns = np.array(
            ["".join(map(str, np.bincount([*a, *b], minlength=4))) for a in strings[0] for b in strings[1]]
        )
        assert row["configurations"][0]["weight"] > 0.5
        for each in row["configurations"]:
            assert each["weight"] == pytest.approx(
                np.sum(vector[patterns == each["occupations"]] ** 2), abs=1e-5
            )
    moment = np.tensordot(
        active.T @ mol.intor("int1e_r") @ active,
        fci.direct_spin1.trans_rdm1(states[0][1], states[2][1], 4, (2, 2)),
    )
    assert result.oscillator_strengths == pytest.approx(
        [0, 2 / 3 * (states[2][0] - states[0][0]) * moment @ moment, 0], abs=1e-7
    )
    assert result.atomic_charges == pytest.approx(scf.uhf.mulliken_pop(mol, spins, verbose=0)[1], abs=1e-6)
    assert result.spin_populations == pytest.approx(
        scf.uhf.mulliken_spin_pop(mol, spins, verbose=0)[1], abs=1e-6
    )


def test_the_gradient_and_hessian_of_an_average_over_two_spins():
    problem, point = off_the_minimum(job(WATER, "casscf", "6-31g", active_space=[4, 4], states=MIXED))
    check_model(problem.model, point).require()


def test_groups_by_irrep_agree_with_pyscf():
    groups = [{"irrep": "A1"}, {"irrep": "b1"}, {"multiplicity": 3, "irrep": "B1"}]
    task = job(SYMMETRIC_WATER, "casscf", "6-31g", active_space=[4, 4], states=groups)
    result = flagcore.run(task)
    assert [(row["multiplicity"], row["irrep"]) for row in result.states] == [(1, "A1"), (3, "B1"), (1, "B1")]
    assert result.stable
    free = flagcore.Job(
        task.molecule,
        "casscf",
        "6-31g",
        {"active_space": [4, 4], "states": [{"roots": 2}, {"multiplicity": 3}], "goal": "stationary"},
        orbitals=result.stored_orbitals(),
    )
    again = flagcore.run(free)
    assert again.state_energies == pytest.approx(result.state_energies, abs=1e-6)
    assert again.oscillator_strengths == pytest.approx(result.oscillator_strengths, abs=1e-5)
    assert result.oscillator_strengths[1] > 1e-3
    expected = [state[0] for state in pyscf_states(task, result, 1, 2) + pyscf_states(task, result, 3, 1)]
    assert result.state_energies == pytest.approx(sorted(expected), abs=1e-8)


def test_the_terms_of_an_atom_form_levels():
    groups = [{"multiplicity": 3, "roots": 3}, {"multiplicity": 1, "roots": 6}]
    result = flagcore.run(job("C 0 0 0", "casscf", "cc-pvdz", 0, 3, active_space=[2, 3], states=groups))
    assert [row["level"] for row in result.states] == [1] * 3 + [2] * 5 + [3]
    assert result.as_dict()["state_multiplicities"] == [3] * 3 + [1] * 6


def test_a_determinant_has_an_orbital_table_and_populations():
    task = job(AMIDOGEN, "rohf", "6-31g*")
    figures = flagcore.run(task).as_dict()
    field = scf.ROHF(pyscf_molecule(task)).run(conv_tol=1e-12)
    assert figures["atomic_charges"] == pytest.approx(
        scf.uhf.mulliken_pop(field.mol, field.make_rdm1(), verbose=0)[1], abs=1e-4
    )
    assert figures["spin_populations"] == pytest.approx(
        scf.uhf.mulliken_spin_pop(field.mol, field.make_rdm1(), verbose=0)[1], abs=1e-4
    )
    assert [row["block"] for row in figures["orbital_table"]] == ["inactive"] * 4 + ["active"] + [
        "virtual"
    ] * 13
    assert figures["orbital_table"][4]["character"].startswith("N1 p")
    assert figures["states"] is None


@pytest.mark.parametrize("share", [0.5, 0.9, 0.99])
def test_the_leading_configurations_of_a_level_do_not_depend_on_how_its_states_mix(share):
    mixed = [{4: share, 10: 1 - share}, {4: 1 - share, 10: share}]
    first, second = (
        {each["occupations"]: each["weight"] for each in row} for row in _leading_in_level(mixed, 3)
    )
    assert {key: first[key] + second[key] for key in first} == pytest.approx({"110": 1, "101": 1})
