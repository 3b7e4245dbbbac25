"""The compiled two-electron kernel, against libcint."""

import numpy as np
import pytest
from pyscf import df, gto

import flagcore
from flagcore.base.resources import controlled_threads
from flagcore_pyscf.direct import EXACT, LOOSE, DirectIntegrals
from flagcore_pyscf.host import PyscfHost
from flagcore_pyscf.native import KERNEL
from flagcore_pyscf.native.repulsion import compiled_repulsion

needs_kernel = pytest.mark.skipif(not KERNEL.available, reason="the kernel is not built")
WATER = "O 0 0 0.1; H 0.1 0.76 -0.5; H 0 -0.8 -0.4"
GENERAL = [
    [0, [9, 0.3, 0.1, 0.2], [2, 0.5, -0.4, 0.6], [0.4, 0.4, 0.9, -0.7]],
    [2, [3, 1, 0.2, 0], [1, 0.4, 1, 0], [0.3, 0, 0.3, 1]],
]
MOLECULES = {
    "shared exponents": {"atom": WATER, "basis": "6-31g*"},
    "cartesian": {
        "atom": WATER,
        "basis": {"O": [[k, [1.1, 1]] for k in range(4)], "H": "6-31g**"},
        "cart": True,
    },
    "two contractions": {"atom": WATER, "basis": "cc-pvdz"},
    "general contractions": {"atom": "He 0 0 0; He 0.3 0.5 0.9", "basis": {"He": GENERAL}},
    "f to h": {
        "atom": "He 0 0 0; Be 0.3 0.5 0.9",
        "basis": {"He": [[3, [0.9, 1]], [5, [1.2, 1]]], "Be": [[4, [0.7, 1]]]},
    },
    "far apart, with a ghost": {"atom": "Li 0 0 0; H 0 9 3; ghost-H 40 0 0", "basis": "6-31g**"},
    "one function": {"atom": "He 0 0 0", "basis": "sto-3g"},
}


@pytest.fixture(params=MOLECULES)
def mol(request):
    return gto.M(**MOLECULES[request.param], verbose=0)


def orbitals(mol, count, seed):
    return np.random.default_rng(seed).standard_normal((mol.nao, count)) / 3


def expected(eri, left, right):
    density = (left @ right.T + right @ left.T) / 2
    return np.einsum("pqrs,rs", eri, density), np.einsum("prqs,rs", eri, density)


@needs_kernel
@pytest.mark.parametrize("memory", [0, 10**8])
def test_contractions_are_those_of_libcint(mol, memory):
    eri, direct = mol.intor("int2e"), DirectIntegrals(compiled_repulsion(mol), EXACT, memory)
    u, v, w = (orbitals(mol, count, count) for count in (2, 5, 3))
    factors = [(u, u), (w, v[:, :3]), (0 * u, u), (v, v), (w, w)]
    with controlled_threads(2):
        both = direct.coulomb_exchange(factors)
    np.testing.assert_allclose(both, np.stack([expected(eri, *pair) for pair in factors], axis=1), atol=1e-9)
    for sets in ((u, v, w), (v, v, v)):
        reference = np.einsum("pqrs,qu,rv,sw->puvw", eri, *sets, optimize=True)
        np.testing.assert_allclose(direct.active_integrals(*sets), reference, atol=1e-9)


@needs_kernel
@pytest.mark.parametrize(
    "fitting",
    ["def2-universal-jkfit", {"default": [[6, [1.0, 1]], [0, [2, 1], [0.5, 1]], [1, [2, 1], [0.5, 1]]]}],
)
def test_three_index_integrals_are_those_of_libcint(mol, fitting):
    auxiliary = df.addons.make_auxmol(mol, fitting)
    chunks = compiled_repulsion(mol).three_index(auxiliary, 10**5)
    if mol.basis == {"He": GENERAL}:
        assert chunks is None
        return
    tensor = np.zeros((auxiliary.nao, mol.nao, mol.nao))
    for rows, columns, values in chunks:
        np.add.at(tensor, (slice(None), rows, columns), values)
    np.testing.assert_allclose(tensor, np.tril(df.incore.aux_e2(mol, auxiliary).T), atol=1e-10)


@needs_kernel
def test_anticipated_calls_need_no_further_pass_and_a_wrong_hint_does_no_harm():
    mol = gto.M(atom=WATER, basis="6-31g*")
    eri, direct = mol.intor("int2e"), DirectIntegrals(compiled_repulsion(mol), EXACT, 10**8)
    internal, active = orbitals(mol, 3, 0), orbitals(mol, 4, 1)
    for step in (0, 1e-3, 1.0):
        internal, active = internal + step * orbitals(mol, 3, 2), active + step * orbitals(mol, 4, 3)
        direct.anticipate([(internal, internal), (active, active)], active)
        passes = direct.passes
        both, pairs = (
            direct.coulomb_exchange([(internal, internal)]),
            direct.active_integrals(active, active, active),
        )
        assert direct.passes == passes
        np.testing.assert_allclose(np.array(both)[:, 0], expected(eri, internal, internal), atol=1e-8)
        np.testing.assert_allclose(
            pairs, np.einsum("pqrs,qu,rv,sw->puvw", eri, *[active] * 3, optimize=True), atol=1e-8
        )
        other = active * [1, 1.01, 1, 0.99]
        both = direct.coulomb_exchange([(other, other)])
        np.testing.assert_allclose(np.array(both)[:, 0], expected(eri, other, other), atol=1e-8)


@needs_kernel
def test_the_error_of_a_loose_step_shrinks_with_the_step():
    mol = gto.M(atom=WATER + "; O 3 0 0; H 3.5 0.8 0; H 3.5 -0.8 0", basis="6-31g*")
    eri, loose = mol.intor("int2e"), DirectIntegrals(compiled_repulsion(mol), LOOSE, 10**8)
    start = orbitals(mol, 3, 0)
    moved = start + 1e-4 * orbitals(mol, 3, 1)
    errors = [np.array(loose.coulomb_exchange([(x, x)]))[:, 0] - expected(eri, x, x) for x in (start, moved)]
    assert 1e-8 < abs(errors[0]).max() < 1e-4
    assert abs(errors[1] - errors[0]).max() < abs(errors[0]).max() / 20


@needs_kernel
def test_a_loose_response_is_accurate_for_a_rotation_into_the_most_oscillating_orbital():
    """Its large coefficients cancel, so a threshold relative to them is easily too coarse."""
    mol = gto.M(atom=WATER + "; O 3 0 0; H 3.5 0.8 0; H 3.5 -0.8 0", basis="6-31g*")
    values, vectors = np.linalg.eigh(mol.intor("int1e_ovlp"))
    basis = vectors / np.sqrt(values)
    pair = basis[:, :1], basis[:, -1:]
    found = np.array(DirectIntegrals(compiled_repulsion(mol), LOOSE, 10**8).coulomb_exchange([pair]))[:, 0]
    assert abs(basis.T @ (found - expected(mol.intor("int2e"), *pair)) @ basis).max() < 1e-3


@needs_kernel
@pytest.mark.parametrize(("method", "keywords"), [("casscf", {"active_space": [4, 4]}), ("rhf", {})])
def test_a_large_basis_reaches_the_same_minimum_without_a_fitted_tensor(monkeypatch, method, keywords):
    water = flagcore.Molecule(["O", "H", "H"], gto.M(atom=WATER).atom_coords())
    with monkeypatch.context() as patch:
        patch.setenv("FLAGCORE_KERNELS", "0")
        reference = flagcore.run(flagcore.Job(water, method, "6-31g*", {**keywords, "guess": "rhf"}))
    monkeypatch.setattr(PyscfHost, "three_index", lambda *_: pytest.fail("fitted"))
    for limit in ("_ALWAYS_STORED", "_ALWAYS_FITTED", "_QUARTET_COST"):
        monkeypatch.setattr(f"flagcore_pyscf.integrals.{limit}", 0)
    large = {"integrals": {"name": "accelerated", "min_functions": 0}, "guess": "rhf"}
    result = flagcore.run(flagcore.Job(water, method, "6-31g*", keywords | large))
    assert result.stable
    assert sum(row.model == "exact" for row in result.history) <= 3 < result.evaluations["fitted"]
    assert result.energy == pytest.approx(reference.energy, abs=1e-8)
