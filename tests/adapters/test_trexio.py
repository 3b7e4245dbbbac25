"""A TREXIO file alone, read by the formulas of its specification, gives orthonormal orbitals and the energy."""

import pickle
import sys
from dataclasses import replace
from math import factorial

import numpy as np
import pytest
import trexio
from pyscf import ao2mo, fci, gto, scf
from scipy.linalg import block_diag
from scipy.special import lpmv

import flagcore
from flagcore_export import TrexioWriter, trexio_state
from support import AMIDOGEN, WATER, job, needs_psi4

ROUGH = {"max_iterations": 0, "guess": "minao"}
HYDROXIDE = "O 0.1 0.2 0; H 0.9 1.3 1.2"


@pytest.fixture
def opened(tmp_path):
    """For a result, the function that reads a field of its file, or gives None."""

    def read(name):
        if not getattr(trexio, f"has_{name}")(file):
            return None
        reader = getattr(trexio, f"read_{name}")
        if name.startswith("determinant_"):
            return reader(file, 0, trexio.read_determinant_num(file))[0]
        if name in ("rdm_2e", "mo_2e_int_eri"):
            indices, values, *_ = reader(file, 0, getattr(trexio, f"read_{name}_size")(file))
            np.add.at(dense := np.zeros((indices.max() + 1,) * 4), tuple(indices.T), values)
            return dense
        return reader(file)

    def open_(result):
        nonlocal file
        flagcore.write_orbitals(result, tmp_path / "file.h5", "trexio")
        file = trexio.File(str(tmp_path / "file.h5"), "r", trexio.TREXIO_HDF5)
        return read

    file = None
    yield open_
    if file:
        file.close()


def angular_parts(momentum, cartesian, points):
    if cartesian:
        powers = sorted((p for p in np.ndindex((momentum + 1,) * 3) if sum(p) == momentum), reverse=True)
        return np.array([np.prod(points**each, axis=1) for each in powers])
    radius, azimuth, rows = np.linalg.norm(points, axis=1), np.arctan2(points[:, 1], points[:, 0]), []
    for m in range(momentum + 1):
        polar = (-1) ** m * lpmv(m, momentum, points[:, 2] / radius) * radius**momentum
        polar *= np.sqrt((2 if m else 1) * factorial(momentum - m) / factorial(momentum + m))
        rows += [polar * np.cos(m * azimuth), polar * np.sin(m * azimuth)] if m else [polar]
    return np.array(rows)


def rebuilt(read):
    """A PySCF molecule, and the file's orbitals in its basis. Functions are matched by their values."""
    centres, cartesian, shells = read("nucleus_coord"), read("ao_cartesian"), read("basis_shell_index")
    atoms, basis, blocks = [], {}, []
    points = np.random.default_rng(0).standard_normal((60, 3)) / 3
    for shell, momentum in enumerate(read("basis_shell_ang_mom").tolist()):
        exponents, coefficients, factors = (
            read(f"basis_{name}")[shells == shell] for name in ("exponent", "coefficient", "prim_factor")
        )
        radial = np.exp(-np.outer((points**2).sum(axis=1), exponents)) @ (coefficients * factors)
        values = angular_parts(momentum, cartesian, points) * radial * read("basis_shell_factor")[shell]
        values *= read("ao_normalization")[read("ao_shell") == shell, None]
        atoms.append((f"X{shell}", centres[read("basis_nucleus_index")[shell]]))
        basis[f"X{shell}"] = own = [[momentum, *zip(exponents, coefficients, strict=True)]]
        alone = gto.M(atom="X 0 0 0", basis={"X": own}, cart=cartesian).eval_gto("GTOval", points)
        blocks.append(np.linalg.lstsq(alone, values.T)[0])
        assert np.allclose(alone @ blocks[-1], values.T, atol=1e-12)
    mol = gto.M(atom=atoms, basis=basis, unit="bohr", cart=cartesian, verbose=0)
    return mol, block_diag(*blocks) @ read("mo_coefficient").T


def bare_hamiltonian(read, mol):
    matrix = mol.intor("int1e_kin")
    for charge, centre in zip(read("nucleus_charge"), read("nucleus_coord"), strict=True):
        with mol.with_rinv_origin(centre):
            matrix -= charge * mol.intor("int1e_rinv")
    return matrix


def energy_of_densities(read, one_body, two_body):
    """`two_body` is in the physicists' order."""
    occupied, two_rdm = slice(len(two_body)), read("rdm_2e")
    energy = np.vdot(read("rdm_1e")[occupied, occupied], one_body[occupied, occupied])
    return read("nucleus_repulsion") + energy + np.einsum("ijkl,klij", two_rdm, two_body) / 2


def ci_vector(read, size):
    electrons = read("electron_up_num"), read("electron_dn_num")
    vector = np.zeros([fci.cistring.num_strings(size, count) for count in electrons])
    for words, value in zip(read("determinant_list"), read("determinant_coefficient"), strict=True):
        pairs = zip(electrons, words.reshape(2, -1)[:, 0].tolist(), strict=True)
        vector[tuple(fci.cistring.str2addr(size, count, bits) for count, bits in pairs)] += value
    return vector, size, electrons


def assert_is_the_determinant_of(read, energy):
    mol, orbitals = rebuilt(read)
    assert np.allclose(orbitals.T @ mol.intor("int1e_ovlp") @ orbitals, np.eye(read("mo_num")), atol=1e-9)
    [words], [coefficient] = read("determinant_list"), read("determinant_coefficient")
    occupied = [orbitals[:, trexio.to_orbital_list(len(half), half)] for half in words.reshape(2, -1)]
    densities = np.array([each @ each.T for each in occupied])
    coulomb, exchange = scf.hf.get_jk(mol, densities)
    field = bare_hamiltonian(read, mol) + (coulomb.sum(axis=0) - exchange) / 2
    assert coefficient == 1 and read("state_energy") == energy
    assert read("nucleus_repulsion") + np.vdot(densities, field) == pytest.approx(energy, abs=1e-8)
    assert np.allclose([orbitals @ read(f"rdm_1e_{spin}") @ orbitals.T for spin in ("up", "dn")], densities)


@pytest.mark.parametrize("cartesian", [False, True])
@pytest.mark.parametrize("adapter", ["pyscf", pytest.param("psi4", marks=[needs_psi4, pytest.mark.slow])])
def test_orbitals_with_f_functions_are_orthonormal_and_give_the_energy(adapter, cartesian, opened):
    keywords = {"cartesian": cartesian, "adapter": adapter, "integrals": "exact", **ROUGH}
    result = flagcore.run(job("O 0.1 0.2 0; O 1.2 1.5 1.5", "rohf", "cc-pvtz", multiplicity=3, **keywords))
    read = opened(result)
    assert max(read("basis_shell_ang_mom")) == 3 and read("mo_num") == (70 if cartesian else 60)
    assert_is_the_determinant_of(read, result.energy)


def test_a_ghost_has_functions_and_no_charge(opened):
    molecule = flagcore.Molecule(["He", "Ne"], [[0, 0, 0], [1, 2, 2]], ghosts=[1])
    result = flagcore.run(flagcore.Job(molecule, "rhf", "6-31g"))
    read = opened(result)
    assert read("nucleus_label") == ["He", "X"]
    assert_is_the_determinant_of(read, result.energy)


SPINS = [{"multiplicity": 1, "roots": 2}, {"multiplicity": 3, "roots": 1}]


@pytest.mark.parametrize(
    "task",
    [
        job(AMIDOGEN, "casscf(5,5)", "sto-3g"),
        job(WATER, "casscf(4,4)", "6-31g", states=SPINS, root=2, **ROUGH),
        job(WATER, "casscf(4,4)", "6-31g", states=SPINS, root=3, **ROUGH),
        job(HYDROXIDE, "casscf(5,4)", "sto-3g", states=2, root=2, symmetry=True, **ROUGH),
        job("H 0 0 0; H 0 0 2; H 0 2 3; H 1 4 3", "casscf(4,4)", "sto-3g", **ROUGH),
    ],
    ids=["doublet", "triplet root", "singlet root", "degenerate", "no inactive orbital"],
)
def test_determinants_densities_and_integrals_each_give_the_energy(task, opened, monkeypatch):
    monkeypatch.setattr(trexio_state, "_CHUNK", 7)
    result = flagcore.run(task)
    read, root = opened(result), (task.options.root or 1) - 1
    expected, size = pytest.approx(result.state_energies[root], abs=1e-8), result.partition.occupied
    assert (read("state_id"), read("state_energy")) == (root, expected)
    assert read("mo_class") == [row["block"].title() for row in result.orbital_table]
    assert read("mo_symmetry") == (list(result.orbitals.irreps) or None)
    assert np.array_equal(read("mo_occupation"), result.orbitals.occupations)
    assert energy_of_densities(read, read("mo_1e_int_core_hamiltonian"), read("mo_2e_int_eri")) == expected

    mol, orbitals = rebuilt(read)
    occupied, state = orbitals[:, :size], ci_vector(read, size)
    one_body = occupied.T @ bare_hamiltonian(read, mol) @ occupied
    two_body = ao2mo.restore(1, ao2mo.full(mol, occupied), size)
    assert energy_of_densities(read, one_body, two_body.transpose(0, 2, 1, 3)) == expected
    assert read("nucleus_repulsion") + fci.direct_spin1.energy(one_body, two_body, *state) == expected
    for spin, density in zip(("up", "dn"), fci.direct_spin1.make_rdm1s(*state), strict=True):
        assert np.allclose(read(f"rdm_1e_{spin}")[:size, :size], density, atol=1e-10)


@pytest.mark.parametrize(
    ("task", "words"),
    [
        (job("Cu 0 0 0", "casscf(9,5)", "lanl2dz", 2, ecp="lanl2dz", states=5, **ROUGH), "core potentials"),
        (job(WATER, "casscf(2,2)", "sto-3g", relativity="x2c", **ROUGH), "X2C"),
        (job(WATER, "casscf(2,2)", "sto-3g", integrals="fitted", **ROUGH), "density-fitted"),
        (job(WATER, "casscf(2,2)", "sto-3g", solvent={"name": "cpcm", "epsilon": 78.4}, **ROUGH), "solvent"),
        (job("H 0 0 0; H 0 0 2", "casscf(2,2)", "sto-3g", point_charges=[[1, 0, 3, 3]], **ROUGH), "charges"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_the_file_cannot_define_is_stated_and_in_its_integrals(task, words, opened):
    read = opened(result := flagcore.run(task))
    assert words in read("metadata_description")
    energy = energy_of_densities(read, read("mo_1e_int_core_hamiltonian"), read("mo_2e_int_eri"))
    assert energy == pytest.approx(result.state_energies[0], abs=1e-9)
    assert read("nucleus_charge").sum() - read("electron_num") == task.molecule.charge
    assert read("ecp_z_core") == (10 if task.options.ecp else None)


@pytest.mark.parametrize(
    ("method", "keywords"),
    [("rohf", {"spin_coupling": "+-"}), ("cahf", {"active_space": [2, 2], "multiplicity": 3})],
)
def test_a_spin_function_or_an_average_has_densities_and_no_determinant(method, keywords, opened):
    result = flagcore.run(job(WATER, method, "sto-3g", **keywords, **ROUGH))
    read = opened(result)
    assert read("determinant_list") is None and "no determinants" in read("metadata_description")
    mol, orbitals = rebuilt(read)
    two_body = ao2mo.restore(1, ao2mo.full(mol, orbitals[:, :6]), 6).transpose(0, 2, 1, 3)
    energy = energy_of_densities(read, orbitals.T @ bare_hamiltonian(read, mol) @ orbitals, two_body)
    assert energy == pytest.approx(result.energy, abs=1e-9)
    alpha = read("rdm_1e_up")
    assert alpha is None if method == "cahf" else alpha.trace() == pytest.approx(read("electron_up_num"))


@pytest.mark.parametrize(("atoms", "method"), [(WATER, "pbe"), ("H 0 0 0", "rohf")])
def test_kohn_sham_and_one_electron_have_one_determinant(atoms, method, opened):
    read = opened(result := flagcore.run(job(atoms, method, "sto-3g", **ROUGH)))
    assert read("determinant_list").tolist() == [[31, 31] if method == "pbe" else [1, 0]]
    assert read("state_energy") == result.energy and read("mo_2e_int_eri") is None
    assert ("functional" in read("metadata_description")) == (method == "pbe")


def test_a_result_that_has_lost_its_states_says_so(opened):
    result = flagcore.run(job(WATER, "casscf(2,2)", "sto-3g", states=2, **ROUGH))
    read = opened(pickle.loads(pickle.dumps(result)))
    assert read("mo_2e_int_eri") is not None and read("rdm_1e") is read("determinant_list") is None
    assert "no density matrices" in read("metadata_description")


def test_an_interrupted_run_has_its_orbitals_and_says_so(opened):
    def stop(event):
        if isinstance(event, flagcore.Iteration) and event.iteration == 2:
            raise KeyboardInterrupt

    with pytest.raises(flagcore.Interrupted) as caught:
        flagcore.run(job(WATER, "casscf(2,2)", "sto-3g"), observers=[stop])
    read = opened(caught.value.result)
    assert "interrupted" in read("metadata_description") and read("mo_num") == 7
    assert read("mo_2e_int_eri") is read("determinant_list") is None
    with pytest.raises(flagcore.InputError, match="Gaussian basis"):
        TrexioWriter().contents(replace(caught.value.result, basis=None))


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "trexio", None)
    with pytest.raises(flagcore.InputError, match=r"flagcore\[trexio\]"):
        flagcore.plugin("writer", "trexio")
