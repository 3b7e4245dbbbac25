"""The compiled derivatives against libcint's, and both against differences of PySCF's integrals."""

import numpy as np
import pytest
from pyscf import df, gto

import flagcore
from flagcore.base.resources import controlled_threads
from flagcore_pyscf.derivatives import two_electron_derivatives
from flagcore_pyscf.fitting import three_index
from flagcore_pyscf.native import KERNEL
from flagcore_pyscf.native.gradients import Gradients
from flagcore_pyscf.native.repulsion import compiled_repulsion

pytestmark = pytest.mark.skipif(not KERNEL.available, reason="the kernel is not compiled")

BENT = "O 0 0.02 0.22; H 0.1 1.43 -0.89; H 0 -1.5 -0.85"
UP_TO_G = {
    "C": [[0, [9.0, 0.4], [1.1, 0.7]], [3, [0.9, 1.0]], [4, [1.2, 1.0]]],
    "H": [[1, [0.7, 1.0]], [2, [0.5, 1.0]]],
}
MOLECULES = {
    "shared s and p": {"atom": BENT, "basis": "6-31g*"},
    "cartesian": {"atom": BENT, "basis": "6-31g*", "cart": True},
    "general contraction": {
        "atom": "O 0 0 0; H 0.3 0.2 1.8",
        "basis": {"O": "ano@3s2p", "H": "cc-pvdz"},
        "spin": 1,
    },
    "up to g": {"atom": "C 0 0 0; H 0.7 -0.9 1.5", "basis": UP_TO_G, "spin": 1},
    "metal and ghost": {"atom": "Cu 0 0 0; H 1.1 1.2 2.1; ghost-H 3 0 -1", "basis": "sto-3g"},
    "far apart": {"atom": "H 0 0 0; H 0.1 0 1.4; H 30 1 0; H 30 0 1.4", "basis": "6-31g**"},
}


def random_densities(mol):
    """A response's, with more orbitals on the first index; a mean field's; and a one-electron one."""
    random = np.random.default_rng(0)
    orbitals, matrices = random.standard_normal((mol.nao, 6)) / 4, random.standard_normal((4, 6, 6))
    a, b, c, d = matrices + matrices.mT
    plain = {"orbitals": orbitals, "one_particle": a, "overlap": np.zeros((mol.nao,) * 2)}
    return [
        flagcore.Densities(
            **plain,
            products=((a, b, 1.0, -0.5), (c, 1e-3 * d, 0.3, 0.7)),
            two_particle=random.standard_normal((5, 3, 3, 3)),
        ),
        flagcore.Densities(**plain),
        flagcore.Densities(**plain, products=((c, c, 0.5, 0.0),)),
    ]


def energy(integrals, densities):
    own = np.einsum("abcd,ap,bq,cr,ds->pqrs", integrals, *[densities.orbitals] * 4, optimize=True)
    total = sum(
        j * np.einsum("pqrs,pq,rs", own, a, b) + k * np.einsum("prqs,pq,rs", own, a, b)
        for a, b, j, k in densities.products
    )
    return total + (
        0 if densities.two_particle is None else np.vdot(own[1:, 3:, 3:, 3:], densities.two_particle)
    )


def slopes(mol, integrals, densities, step):
    moved = (mol.set_geom_(mol.atom_coords() + h * step, unit="bohr", inplace=False) for h in (-1e-4, 1e-4))
    back, ahead = ([energy(values, each) for each in densities] for values in map(integrals, moved))
    return (np.array(ahead) - back) / 2e-4


@pytest.fixture(params=MOLECULES)
def case(request):
    mol = gto.M(unit="bohr", **MOLECULES[request.param])
    return mol, random_densities(mol), Gradients(compiled_repulsion(mol), mol.natm)


def test_exact(case):
    mol, densities, kernel = case
    step = np.random.default_rng(1).standard_normal((mol.natm, 3))
    together = two_electron_derivatives(mol, densities, kernel, 10**9)
    assert together == pytest.approx(two_electron_derivatives(mol, densities), abs=2e-8)
    assert np.tensordot(together, step) == pytest.approx(
        slopes(mol, lambda own: own.intor("int2e"), densities, step), abs=1e-5
    )
    with controlled_threads(2):
        apart = two_electron_derivatives(mol, densities, kernel, kernel.exact_bytes(densities[0]))
    assert apart == pytest.approx(together, abs=1e-8)


def test_fitted(case):
    mol, densities, kernel = case
    step = np.random.default_rng(1).standard_normal((mol.natm, 3))
    compiled = three_index(mol, "weigend", kernel.repulsion, lambda: kernel).derivatives(densities, 10**9)
    assert compiled == pytest.approx(three_index(mol, "weigend").derivatives(densities, 0), abs=2e-8)

    def fitted(own):
        auxiliary = df.make_auxmol(own, "weigend")
        three = df.incore.aux_e2(own, auxiliary).reshape(own.nao**2, -1)
        return (three @ np.linalg.solve(auxiliary.intor("int2c2e"), three.T)).reshape((own.nao,) * 4)

    assert np.tensordot(compiled, step) == pytest.approx(slopes(mol, fitted, densities, step), abs=1e-5)


def test_too_little_memory_leaves_it_to_libcint(monkeypatch):
    mol = gto.M(unit="bohr", **MOLECULES["shared s and p"])
    kernel, densities = Gradients(compiled_repulsion(mol), mol.natm), random_densities(mol)
    monkeypatch.setattr(kernel, "exact", None)
    assert two_electron_derivatives(mol, densities, kernel, 1000).any()
