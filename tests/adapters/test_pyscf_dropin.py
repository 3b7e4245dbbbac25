import numpy as np
import pytest
from pyscf import ao2mo, cc, dft, fci, gto, mcscf, mp, mrpt, scf

from flagcore import InputError
from flagcore_pyscf import wrap
from support import AMIDOGEN, WATER

SYMMETRIC = "O 0 0 0.22; H 0 1.43 -0.89; H 0 -1.43 -0.89"
FAST = {"name": "accelerated", "min_functions": 0}


def molecule(atoms=WATER, basis="6-31g", **extra):
    return gto.M(atom=atoms, unit="bohr", basis=basis, verbose=0, **extra)


def radical(**extra):
    return molecule(AMIDOGEN, spin=1, **extra)


def coarse(field):
    field.grids.level = 1
    return field


def in_a_field(field):
    core = field.get_hcore() + 0.02 * field.mol.intor("int1e_r")[2]
    field.get_hcore = lambda *_: core
    return field


def scaled_repulsion(field):
    field._eri = 0.9 * field.mol.intor("int2e", aosym="s8")
    return field


def hubbard():
    mol = gto.M(verbose=0)
    mol.nelectron, mol.incore_anyway = 6, True
    field, eri = scf.RHF(mol), np.zeros((6,) * 4)
    eri[(range(6),) * 4] = 2.0
    field.get_hcore = lambda *_: -np.eye(6, k=1) - np.eye(6, k=-1)
    field.get_ovlp = lambda *_: np.eye(6)
    field._eri, field.init_guess = ao2mo.restore(8, eri, 6), "1e"
    return field


FIELDS = {
    "rhf": lambda: scf.RHF(molecule()),
    "rohf": lambda: scf.ROHF(radical()),
    "one electron": lambda: scf.ROHF(molecule("H 0 0 0", spin=1)),
    "rks": lambda: coarse(dft.RKS(molecule(), xc="pbe")),
    "roks": lambda: coarse(dft.ROKS(radical(), xc="b3lyp")),
    "range-separated": lambda: coarse(dft.ROKS(radical(), xc="camb3lyp")),
    "ecp": lambda: scf.RHF(molecule("I 0 0 0; H 0 0 3", "lanl2dz", ecp={"I": "lanl2dz"})),
    "x2c": lambda: scf.ROHF(radical()).x2c(),
    "fitted": lambda: scf.ROHF(radical()).density_fit(),
    "fitted J": lambda: scf.RHF(molecule()).density_fit(only_dfj=True),
    "fitted rks": lambda: coarse(dft.RKS(molecule(), xc="pbe0").density_fit()),
    "get_hcore": lambda: in_a_field(scf.RHF(molecule())),
    "_eri": lambda: scaled_repulsion(scf.RHF(molecule())),
    "hubbard": hubbard,
    "symmetry": lambda: scf.RHF(molecule(SYMMETRIC, symmetry=True)),
    "linear": lambda: scf.ROHF(molecule("O 0 0 0; O 0 0 2.28", spin=2, symmetry=True)),
    "atom": lambda: scf.ROHF(molecule("N 0 0 0", "cc-pvdz", spin=3, symmetry=True)),
    "irrep_nelec": lambda: scf.ROHF(molecule(SYMMETRIC, charge=1, spin=1, symmetry=True)).set(
        irrep_nelec={"A1": (3, 2)}
    ),
}


@pytest.mark.parametrize("name", FIELDS)
def test_a_mean_field_keeps_its_hamiltonian(name):
    stock, ours = FIELDS[name]().run(conv_tol=1e-11), wrap(FIELDS[name]()).run(conv_tol=1e-12)
    assert (ours.converged, ours.flagcore_result.stable) == (True, True)
    assert ours.e_tot == pytest.approx(stock.e_tot, abs=1e-8)
    assert np.allclose(ours.make_rdm1(), stock.make_rdm1(), atol=1e-4)
    assert np.allclose(ours.mo_energy[ours.mo_occ == 2], np.sort(stock.mo_energy[stock.mo_occ == 2]), atol=1e-4)


@pytest.mark.parametrize("name", ["rhf", "rohf", "x2c", "fitted", "roks"])
def test_what_follows_a_mean_field(name):
    def figures(field):
        field.run(conv_tol=1e-12)
        correlated = [] if name == "roks" else [mp.MP2(field).run().e_tot, cc.CCSD(field).run().e_tot]
        scanner = field.nuc_grad_method().as_scanner()
        energy, gradient = scanner(field.mol.set_geom_(1.05 * field.mol.atom_coords(), inplace=False))
        return [*correlated, *field.nuc_grad_method().kernel().ravel(), energy, *gradient.ravel()]

    assert figures(wrap(FIELDS[name]())) == pytest.approx(figures(FIELDS[name]()), abs=2e-6)


class Counting(fci.direct_spin1.FCISolver):
    def kernel(self, one_body, two_body, *arguments, **keywords):
        self.calls = getattr(self, "calls", 0) + 1
        return super().kernel(one_body, two_body, *arguments, **keywords)


def cas(name="rhf", size=4, electrons=4, **settings):
    return mcscf.CASSCF(FIELDS[name]().run(conv_tol=1e-11), size, electrons).set(conv_tol=1e-11, **settings)


SPACES = {
    "plain": cas,
    "doublet": lambda: cas("rohf", 6, 7),
    "x2c": lambda: cas("x2c", 6, 7),
    "fitted": lambda: cas("fitted", 6, 7),
    "_eri": lambda: cas("_eri"),
    "hubbard": lambda: cas("hubbard", 2, 2),
    "frozen": lambda: cas(frozen=1),
    "frozen list": lambda: cas(frozen=[0, 1, 12]),
    "symmetry": lambda: cas("symmetry", 6, 8),
    "natorb": lambda: cas(natorb=True),
    "average": lambda: cas("rhf", 6, 8).fix_spin_(ss=0).state_average_([0.7, 0.3]),
}


@pytest.mark.parametrize("name", SPACES)
def test_casscf_keeps_its_hamiltonian(name):
    ours = wrap(SPACES[name]())
    start = ours.mo_coeff.copy()
    ours.run()
    # Two optimisers can end in different minima, so stock PySCF judges our point, and not the way there.
    stock = SPACES[name]().run(ours.mo_coeff)
    assert (ours.converged, ours.flagcore_result.stable) == (True, True)
    assert ours.e_tot == pytest.approx(stock.e_tot, abs=1e-8)
    assert np.allclose(ours.make_rdm1(), stock.make_rdm1(), atol=1e-3)
    if "frozen" in name:
        assert np.allclose(abs(ours.mo_coeff[:, 0]), abs(start[:, 0]), atol=1e-9)


@pytest.mark.slow
def test_what_follows_casscf():
    def figures(method):
        method.mc2step()
        scanner = method.as_scanner()
        moved = method.mol.set_geom_(1.05 * method.mol.atom_coords(), inplace=False)
        return [
            method.e_tot,
            mrpt.NEVPT(method).kernel(),
            *method.nuc_grad_method().kernel().ravel(),
            scanner(moved),
        ]

    assert figures(wrap(cas("rohf", 6, 7))) == pytest.approx(figures(cas("rohf", 6, 7)), abs=5e-6)


def test_the_own_guess_can_replace_the_scripts_orbitals():
    assert wrap(cas(), guess="auto").kernel()[0] == pytest.approx(cas().kernel()[0], abs=1e-7)


@pytest.mark.slow
def test_extrasym_keeps_orbitals_apart():
    labels = [1, 1] + [0] * 10 + [1]
    ours, stock = wrap(cas("rohf", 6, 7, extrasym=labels)).run(), cas("rohf", 6, 7, extrasym=labels).run()
    assert ours.e_tot == pytest.approx(stock.e_tot, abs=1e-8)
    assert ours.e_tot > cas("rohf", 6, 7).run().e_tot + 1e-6


def test_a_chkfile_has_the_result(tmp_path):
    field = wrap(scf.RHF(molecule())).run(chkfile=str(tmp_path / "chk"))
    method = wrap(mcscf.CASSCF(field, 2, 2)).run()
    for group, source in (("scf", field), ("mcscf", method)):
        assert np.array_equal(scf.chkfile.load(field.chkfile, f"{group}/mo_coeff"), source.mo_coeff)


def test_a_custom_solver_does_the_ci():
    method = wrap(cas(fcisolver=Counting())).run()
    assert method.fcisolver.calls >= sum(method.flagcore_result.evaluations.values())


@pytest.mark.parametrize("build", [FIELDS["x2c"], SPACES["doublet"]])
def test_the_fast_path(build):
    ours = wrap(build(), integrals=FAST).run()
    assert ours.e_tot == pytest.approx(build().run(conv_tol=1e-11).e_tot, abs=1e-8)
    assert ours.flagcore_result.evaluations["exact"] <= 4


def test_a_saddle_of_stock_pyscf_is_left():
    mol = molecule("O 0 0 0; O 0 0 2.282", "cc-pvdz", spin=2)
    assert wrap(scf.ROHF(mol)).kernel() < scf.ROHF(mol).kernel() - 1e-4


def with_other_energy(field):
    field.get_jk = lambda *arguments, **keywords: tuple(0.5 * m for m in scf.hf.get_jk(*arguments[:2]))
    return mcscf.CASSCF(field.run(), 2, 2)


@pytest.mark.parametrize(
    "build, name",
    [
        (lambda: scf.UHF(radical()), "not UHF"),
        (lambda: scf.RHF(molecule()).newton(), "newton"),
        (lambda: scf.RHF(molecule()).PCM(dm=scf.RHF(molecule()).get_init_guess()), "frozen"),
        (lambda: scf.addons.frac_occ(scf.RHF(molecule())), "get_occ"),
        (lambda: scf.addons.smearing_(scf.RHF(molecule()), sigma=0.1), "get_occ"),
        (lambda: scf.ROHF(molecule("O 0 0 0; H 0 0 1.8", spin=1, symmetry=True)), "Coov symmetry"),
        (lambda: scf.ROHF(molecule("O 0 0 0", spin=2, symmetry=True)), "SO3 symmetry"),
        (lambda: cas(internal_rotation=True), "internal_rotation"),
        (lambda: with_other_energy(scf.RHF(molecule())), "its own energy differs"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(build, name):
    with pytest.raises(InputError, match=name):
        wrap(build()).kernel()


def test_options_are_checked_at_once():
    with pytest.raises(InputError, match="did you mean 'solver'"):
        wrap(scf.RHF(molecule()), solvr="rcg")


@pytest.mark.parametrize(
    "keywords", [{"goal": "Lowest"}, {"GOAL": "lowest"}, {"Guess": "uno"}, {"Irrep": "A1"}]
)
def test_capitals_do_not_get_past_a_refusal(keywords):
    with pytest.raises(InputError, match=r"frozen orbitals together with|comes from the PySCF object"):
        wrap(cas(frozen=1), **keywords).run()
