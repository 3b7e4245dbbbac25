"""Files that the tests generate, with flagcore and with PySCF."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import gto, mcscf, scf
from pyscf.tools import molden
from qcelemental.models import v1, v2
from scipy.spatial.transform import Rotation

import flagcore
from flagcore.io.qcschema import read_request
from flagcore.io.reading import read_source
from flagcore.results.qcschema import result_model, to_json
from flagcore.results.writing import orbital_text
from support import AMIDOGEN, WATER, document, job, pyscf_molecule

HIGH = {"N": "cc-pvqz", "H": "sto-3g"}


def energy_of(path, guess=None, model=None, molecule=None, **keywords):
    keywords = {"max_iterations": 0, **keywords, **({"guess": {"file": str(guess)}} if guess else {})}
    request = read_request(read_source(path), keywords=[keywords], model=model, molecule=molecule)
    return flagcore.run(request.job).energy


def amidogen(**fields):
    molecule = job(AMIDOGEN, "rohf", "").molecule
    atoms = {"symbols": molecule.symbols, "geometry": molecule.geometry.ravel().tolist()}
    return {"molecule": atoms, "driver": "energy", "model": {"method": "rohf", "basis": "6-31g*"}, **fields}


@pytest.mark.parametrize(
    "task",
    [
        job(AMIDOGEN, "rohf", HIGH, max_iterations=0),
        job(AMIDOGEN, "rhf", "6-31g", charge=-1, cartesian=True),
        job(WATER, "casscf", "6-31g*", multiplicity=3, active_space=[4, 4]),
        job("H 0 0 0; H 0 0 2", "rohf", "6-31g", charge=1),
    ],
    ids=["g functions", "cartesian p", "triplet casscf", "one electron"],
)
def test_written_files_read_back(task, tmp_path):
    result = flagcore.run(task)
    for name in ("molden", "zmat", "genbas", "oldmos"):
        flagcore.write_orbitals(result, tmp_path / name.upper(), name)
    same = {"model": {"method": task.method}, "active_space": task.options.active_space}
    assert energy_of(tmp_path / "MOLDEN", **same) == pytest.approx(result.energy, abs=1e-10)
    assert energy_of(tmp_path / "ZMAT", tmp_path / "OLDMOS", **same) == pytest.approx(result.energy, abs=1e-9)
    (tmp_path / "ZMAT").unlink()
    alone = replace(
        task, keywords={**task.keywords, "max_iterations": 0, "guess": {"file": str(tmp_path / "OLDMOS")}}
    )
    assert flagcore.run(alone).energy == pytest.approx(result.energy, abs=1e-10)


@pytest.mark.parametrize("protocol", ["all", "orbitals_and_eigenvalues"])
@pytest.mark.parametrize("number, models", [(1, v1), (2, v2)])
@pytest.mark.parametrize(
    "method, basis, keywords",
    [
        ("rohf", "6-31g*", {}),
        ("rohf", "6-31g", {"cartesian": True}),
        ("casscf", "6-31g*", {"active_space": [3, 3], "cartesian": True}),
    ],
)
def test_a_wavefunction_validates_and_reads_back(method, basis, keywords, number, models, protocol):
    fields = amidogen(
        model={"method": method, "basis": basis}, keywords=keywords, protocols={"wavefunction": protocol}
    )
    stored = json.loads(to_json(flagcore.compute(v1.AtomicInput(**fields).convert_v(number))))
    result = models.AtomicResult(**stored)
    assert result.convert_v(3 - number).return_result == result.return_result
    if protocol == "all":
        assert (
            result.wavefunction.scf_occupations_a.sum(),
            result.wavefunction.scf_occupations_b.sum(),
        ) == pytest.approx((5, 4))
    else:
        assert result.wavefunction.scf_occupations_a is None
    for again in (stored, result):
        assert flagcore.compute(again, max_iterations=0).return_result == pytest.approx(
            result.return_result, abs=1e-10
        )


def test_a_wavefunction_has_the_order_of_the_specification():
    request = read_request(amidogen(protocols={"wavefunction": "all"}))
    result = flagcore.run(request.job)
    labels = pyscf_molecule(request.job).ao_labels()
    order = list(range(len(labels)))
    for start in (k for k, label in enumerate(labels) if "px" in label):
        order[start : start + 3] = [start + 1, start + 2, start]
    assert np.allclose(
        result_model(request, result).wavefunction.scf_orbitals_a, result.orbitals.coefficients[order]
    )
    assert flagcore.compute(amidogen()).wavefunction is None


def test_a_basis_object_is_a_basis():
    import basis_set_exchange

    source = basis_set_exchange.get_basis("6-31g", elements=[1, 7])["elements"]
    keys = ("angular_momentum", "exponents", "coefficients")
    centres = {
        z: {
            "electron_shells": [
                {"harmonic_type": "spherical", **{k: s[k] for k in keys}} for s in data["electron_shells"]
            ]
        }
        for z, data in source.items()
    }
    given_basis = {"name": "mine", "center_data": centres, "atom_map": ["7", "1", "1"]}
    energies = [
        flagcore.compute(amidogen(model={"method": "rohf", "basis": b})).return_result
        for b in (given_basis, "6-31g")
    ]
    assert energies[0] == pytest.approx(energies[1], abs=1e-5)


@pytest.mark.parametrize("cartesian", [False, True])
def test_pyscfs_files_give_its_energies(cartesian, tmp_path):
    field = scf.ROHF(pyscf_molecule(job(AMIDOGEN, "rohf", "cc-pvdz", cartesian=cartesian), symmetry=True))
    field.run(chkfile=str(tmp_path / "scf.chk"))
    molden.from_scf(field, str(tmp_path / "molden"))
    for name in ("scf.chk", "molden"):
        assert energy_of(tmp_path / name, model={"method": "rohf"}) == pytest.approx(field.e_tot, abs=1e-9)
    cas = mcscf.CASSCF(field, 3, 3).run(chkfile=str(tmp_path / "cas.chk"))
    assert energy_of(tmp_path / "cas.chk") == pytest.approx(cas.e_tot, abs=1e-8)


def test_a_checkpoint_is_never_evaluated(tmp_path):
    import h5py

    field = scf.RHF(pyscf_molecule(job(WATER, "rhf", "sto-3g"))).run(chkfile=str(tmp_path / "chk"))
    with h5py.File(tmp_path / "chk", "a") as file:
        mol = json.loads(file.pop("mol")[()])
        file["mol"] = json.dumps({**mol, "atom": "1/0", "basis": "1/0"})
    assert energy_of(tmp_path / "chk", model={"method": "rhf"}) == pytest.approx(field.e_tot, abs=1e-9)
    (tmp_path / "chk").write_bytes((tmp_path / "chk").read_bytes()[:-3000])
    with pytest.raises(flagcore.InputError):
        read_source(tmp_path / "chk")


def test_uhf_files_give_natural_orbitals(tmp_path):
    task = job(AMIDOGEN, "casscf", "6-31g", active_space=[5, 5], max_iterations=0)
    field = scf.UHF(pyscf_molecule(task)).run(chkfile=str(tmp_path / "chk"))
    molden.from_scf(field, str(tmp_path / "molden"))
    expected = mcscf.CASCI(field.mol, 5, 5).kernel(mcscf.addons.make_natural_orbitals(field)[1])[0]
    for name in ("chk", "molden"):
        guided = replace(task, keywords={**task.keywords, "guess": {"file": str(tmp_path / name)}})
        assert flagcore.run(guided).energy == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("cartesian", [False, True])
def test_a_guess_is_turned_into_the_jobs_frame(cartesian):
    task = job(AMIDOGEN, "rohf", {"N": "cc-pvtz", "H": "6-31g"}, cartesian=cartesian, max_iterations=0)
    first = flagcore.run(task)
    moved = Rotation.from_rotvec([1, -2, 0.5]).apply(task.molecule.geometry.copy()) + 7
    second = replace(task, molecule=flagcore.Molecule(task.molecule.symbols, moved))
    assert flagcore.run(second.started_from(first.stored_orbitals())).energy == pytest.approx(
        first.energy, abs=1e-9
    )


def rewritten(text, factor, occupation="2.0"):
    """A Molden file of Cartesian 6-31G* water, with other norms of the d functions on oxygen."""
    head, body = text.replace("flagcore", "another code").split("[MO]")
    lines = [line.split() for line in body.replace("Occup= 2.0", f"Occup= {occupation}").split("\n")]
    for words in lines:
        if words and words[0] in map(str, range(10, 16)):
            words[1] = repr(float(words[1]) * factor[int(words[0]) > 12])
    return head + "[MO]" + "\n".join(map(" ".join, lines))


def test_molden_dialects(tmp_path):
    result = flagcore.run(job(WATER, "rhf", "6-31g*", cartesian=True))
    text, path = orbital_text(result, "molden"), tmp_path / "file"
    for dialect in (
        rewritten(text, (1, 3**0.5)),
        rewritten(text, (3**-0.5, 1), "1.0").replace("\n2 0", "\n1 0"),
    ):
        path.write_text(dialect)
        assert energy_of(path) == pytest.approx(result.energy, abs=1e-10)
    path.write_text(rewritten(text, (2, 2)))
    with pytest.raises(flagcore.InputError, match="not orthonormal"):
        energy_of(path)


def test_occupations_that_hide_the_charge_ask_for_it(tmp_path):
    field = scf.RHF(gto.M(atom="O 0 0 0; H 0 0 1", charge=-1, verbose=0)).run()
    molden.from_mo(field.mol, str(tmp_path / "file"), field.mo_coeff, occ=field.mo_occ / 2)
    with pytest.raises(flagcore.InputError, match="give --charge"):
        energy_of(tmp_path / "file")
    assert energy_of(tmp_path / "file", molecule={"molecular_charge": -1}) == pytest.approx(
        field.e_tot, abs=1e-9
    )


def test_a_file_with_a_core_potential_never_runs_without_it(tmp_path):
    result = flagcore.run(job("I 0 0 0; H 0 0 3", "rhf", "lanl2dz"))
    flagcore.write_orbitals(result, tmp_path / "file")
    with pytest.raises(flagcore.InputError, match="core potential"):
        energy_of(tmp_path / "file")
    assert energy_of(tmp_path / "file", ecp="lanl2dz") == pytest.approx(result.energy, abs=1e-9)


def test_a_cfour_result_is_a_job():
    source = {
        **document("rohf/OH"),
        "model": {"method": "c4-scf", "basis": "pvdz"},
        "keywords": {"SCF_CONV": 9},
    }
    result = flagcore.compute(
        {**source, "return_result": 0.0, "success": True, "provenance": {"creator": "CFOUR"}}
    )
    assert (result.model.method, result.model.basis) == ("hf", "cc-pvdz")
    assert result.extras["flagcore"]["notes"] == ["the keywords of CFOUR were set aside: SCF_CONV"]


@pytest.fixture(scope="module")
def small_files():
    result = flagcore.run(job("Li 0 0 0; H 0 0 3", "rhf", "sto-3g"))
    return {
        name.upper(): orbital_text(result, name).split("\n") for name in ("molden", "zmat", "genbas", "oldmos")
    }


@pytest.mark.parametrize("name", ["MOLDEN", "ZMAT", "GENBAS", "OLDMOS"])
@given(data=st.data())
def test_a_damaged_file_is_refused_or_still_whole(small_files, tmp_path_factory, name, data):
    folder, lines = tmp_path_factory.mktemp("damaged"), list(small_files[name])
    place = data.draw(st.integers(0, len(lines) - 1))
    lines[place] = data.draw(
        st.sampled_from(["", "0", "1 x", "s 99 1", "-1 1", "9 1.0", "[MO]", lines[place][:9]])
    )
    for each, text in {**small_files, name: lines}.items():
        (folder / each).write_text("\n".join(text))
    try:
        energy = energy_of(folder / name) if name == "MOLDEN" else energy_of(folder / "ZMAT", folder / "OLDMOS")
    except flagcore.InputError as error:
        assert str(error)
    else:
        assert np.isfinite(energy)
