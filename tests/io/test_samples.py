"""Real files of other codes, with the energies of samples/SOURCES.md."""

import json
import shutil

import numpy as np
import pytest
from pyscf import dft, gto

import flagcore
from flagcore.cli import main
from flagcore.host.gaussians import cross_overlap
from flagcore.io.qcschema import read_request
from flagcore.io.reading import read_orbitals, read_source
from flagcore.setup.hosts import set_up
from support import AMIDOGEN, SAMPLES, job, needs_samples

pytestmark = needs_samples


def evaluated(path, guess=None, model=None, molecule=None, **keywords):
    keywords = {"max_iterations": 0, **keywords, **({"guess": {"file": str(guess)}} if guess else {})}
    model = {"method": "hf", **(model or {})}
    return flagcore.run(
        read_request(read_source(path), keywords=[keywords], model=model, molecule=molecule).job
    )


@pytest.mark.parametrize(
    "name, energy, functions",
    [
        ("psi4/nh2_rohf_spherical.molden", -55.5620411134, 24),
        ("psi4/nh2_rohf_cartesian.molden", -55.5528062873, 19),
        ("psi4/o2_rohf_d2h.molden", -149.6080683893, 28),
        ("psi4/h2o2_b3lyp_all.json", -148.7470438842, 12),
        ("psi4/c2h5f_b3lyp_orbitals.json", -175.7445176857, 20),
        ("cfour/o_atom_rhf.molden", -74.66534166, 15),
        ("cfour/c2h4_natural_first60.molden", -78.06094962, 116),
        ("cfour/h_g_shell.molden", 2.29148402, 9),
        ("molden/nh3_orca.molden", -56.12128897, 50),
        ("molden/nh3_turbomole.molden", -56.12128897, 50),
        ("molden/nh3_molpro2012.molden", -56.12128897, 50),
        ("molden/nh3_psi4.molden", -56.12128897, 50),
    ],
)
def test_a_file_as_input_evaluates_to_its_energy(name, energy, functions):
    result = evaluated(SAMPLES / name)
    assert result.energy == pytest.approx(energy, abs=1e-10 if name.startswith("psi4") else 1e-8)
    assert result.partition.size == functions


@pytest.mark.parametrize("name", ["turbomole", "molpro2012", "psi4"])
def test_other_codes_files_start_and_match_orcas(name, capsys):
    orca, other = (SAMPLES / f"molden/nh3_{each}.molden" for each in ("orca", name))
    assert evaluated(orca, other).energy == pytest.approx(-56.12128897, abs=1e-8)
    assert main(["compare", str(orca), str(other), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["total_difference"] < 1e-3


OLDMOS = [("h2o_c1_dz", -76.02665365), ("h2o_c1_tzmix", -76.03212184), ("n2h4_c2h", -111.17726697)]


@pytest.mark.parametrize("alone", [False, True], ids=["beside its ZMAT", "alone"])
@pytest.mark.parametrize("name, energy", OLDMOS)
def test_oldmos_evaluates_to_its_energy(name, energy, alone, tmp_path):
    guess = SAMPLES / f"cfour/{name}.OLDMOS"
    guess = shutil.copy(guess, tmp_path / "OLDMOS") if alone else guess
    assert evaluated(SAMPLES / f"cfour/{name}.ZMAT", guess).energy == pytest.approx(energy, abs=1e-8)


def test_uhf_oldmos_evaluates_to_its_energy_and_starts_rohf(tmp_path):
    zmat, oldmos = (SAMPLES / f"cfour/h2o_cation_cs_uhf.{suffix}" for suffix in ("ZMAT", "OLDMOS"))
    setup, stored = set_up(read_request(read_source(zmat)).job), read_orbitals(oldmos)
    integrals = setup.context.integrals
    to_host = np.linalg.solve(integrals.overlap, cross_overlap(setup.gaussians, setup.basis, stored.basis))
    spins = [to_host @ c[:, n > 0] for c, n in zip(stored.coefficients, stored.occupations, strict=True)]
    coulomb, exchange = integrals.coulomb_exchange([(c, c) for c in spins])
    halves = integrals.core_hamiltonian + (coulomb.sum(axis=0) - exchange) / 2
    energy = integrals.nuclear_repulsion + sum(np.vdot(c, h @ c) for c, h in zip(spins, halves, strict=True))
    assert energy == pytest.approx(-75.63291276, abs=1e-8)
    for guess in (oldmos, shutil.copy(oldmos, tmp_path)):
        result = evaluated(zmat, guess, max_iterations=50)
        assert result.history[0].energy == pytest.approx(-75.6283636535, abs=1e-3)
        assert result.energy == pytest.approx(-75.6283636535, abs=1e-8)


def test_a_mirrored_frame_is_refused(tmp_path):
    for name in ("GENBAS", "h2o_c1_dz.OLDMOS"):
        shutil.copy(SAMPLES / "cfour" / name, tmp_path)
    text = (SAMPLES / "cfour/h2o_c1_dz.ZMAT").read_text()
    (tmp_path / "ZMAT").write_text(text.replace("-0.124", "0.124").replace(" 0.986", " -0.986"))
    with pytest.raises(flagcore.InputError, match=r"not orthonormal.*frame"):
        evaluated(tmp_path / "ZMAT", tmp_path / "h2o_c1_dz.OLDMOS")


def test_casscf_from_psi4s_rohf_orbitals():
    guess = {"file": str(SAMPLES / "psi4/nh2_rohf_spherical.molden")}
    result = flagcore.run(job(AMIDOGEN, "casscf", "cc-pvdz", active_space=[7, 6], guess=guess))
    assert result.energy == pytest.approx(-55.6091830913, abs=1e-8)


def test_a_result_without_orbitals_gives_its_job():
    result = flagcore.compute(SAMPLES / "psi4/nh2_rohf_no_wavefunction.json")
    assert result.return_result == pytest.approx(-55.5620411134, abs=1e-9)
    assert "Psi4 were set aside: reference, scf_type" in result.extras["flagcore"]["notes"][0]
    # Psi4 1.3.2 reports these, and the dipole moment in debye.
    assert result.properties.scf_one_electron_energy == pytest.approx(-90.368984, abs=1e-4)
    assert result.properties.scf_dipole_moment * 2.541746 == pytest.approx(
        [0.036607, -0.023995, -1.900460], abs=1e-4
    )


def test_a_b3lyp_result_runs_as_it_is():
    result = flagcore.compute(SAMPLES / "psi4/h2o2_b3lyp_all.json")
    mol = gto.M(
        atom=list(zip(result.molecule.symbols, result.molecule.geometry, strict=True)),
        unit="bohr",
        basis="sto-3g",
    )
    assert result.return_result == pytest.approx(dft.RKS(mol, xc="b3lyp").kernel(), abs=1e-6)
