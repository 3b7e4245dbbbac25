import json

import numpy as np
import pytest
from pyscf import gto, scf
from pyscf.tools import cubegen, molden

from flagcore.cli import main
from support import WATER

COARSE = ["--spacing", "0.7"]


def read(path):
    """The rows of the atoms, the corner, the steps and the values."""
    lines = path.read_text().splitlines()
    head = np.array([line.split() for line in lines[2:6]], dtype=float)
    end = 6 + int(head[0, 0])
    values = np.array(" ".join(lines[end:]).split(), dtype=float).reshape(head[1:, 0].astype(int))
    return np.array([line.split() for line in lines[6:end]], dtype=float), head[0, 1:], head[1:, 1:], values


def by_pyscf(path, write, mol, data):
    """What cubegen writes on the grid of this file."""
    _, corner, steps, values = read(path)
    box = {"origin": corner, "extent": np.diag(steps) * (np.array(values.shape) - 1)}
    plain, other = cubegen.Cube, path.with_suffix(".pyscf")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cubegen, "Cube", lambda *_: plain(mol, *values.shape, **box))
        write(mol, str(other), data)
    return other


def assert_as_pyscf(path, write, mol, data, tolerance=1e-7):
    reference = by_pyscf(path, write, mol, data)
    ours, theirs = read(path), read(reference)
    assert np.allclose(ours[0][:, [0, 2, 3, 4]], theirs[0][:, [0, 2, 3, 4]], atol=1e-6)
    assert np.allclose(ours[2], theirs[2], atol=1e-6)
    assert np.allclose(ours[3], theirs[3], rtol=1e-4, atol=tolerance) and abs(ours[3]).max() > 0.02
    layouts = [[len(line.split()) for line in each.read_text().splitlines()[2:]] for each in (path, reference)]
    assert layouts[0] == layouts[1]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cubes")
    symbols, geometry = zip(*((row.split()[0], row.split()[1:]) for row in WATER.split(";")), strict=True)
    task = {
        "molecule": {"symbols": symbols, "geometry": np.array(geometry, dtype=float).ravel().tolist()},
        "driver": "energy",
        "model": {"method": "casscf(2,2)", "basis": "6-31g*"},
        "keywords": {"cartesian": True, "max_iterations": 0},
    }
    (folder / "job.json").write_text(json.dumps(task))
    (folder / "full-job.json").write_text(json.dumps({**task, "protocols": {"wavefunction": "all"}}))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        assert main(["run", "job.json", "-q", "-o", "water.result.json", "--molden", "all.molden"]) == 0
        assert main(["run", "full-job.json", "-q", "-o", "full.json"]) == 0
    result = json.loads((folder / "water.result.json").read_text())
    (folder / "scan.json").write_text(json.dumps([result, result]))
    failed = {
        "success": False,
        "input_data": task,
        "extras": result["extras"],
        "error": {"error_message": "no"},
    }
    (folder / "failed.json").write_text(json.dumps(failed))
    result["extras"]["flagcore"]["shown_orbitals"]["orbitals"][0]["coefficients"].pop()
    (folder / "cut.json").write_text(json.dumps(result))
    return folder


@pytest.mark.parametrize("source", ["water.result.json", "failed.json", "full.json", "all.molden"])
def test_the_active_orbitals_of_a_run_are_those_of_cubegen(folder, tmp_path, source):
    whole, stem = source in ("full.json", "all.molden"), source.partition(".")[0]
    assert main(["cube", str(folder / source), "-o", str(tmp_path), *COARSE, *["--density"] * whole]) == 0
    names = ["density"] * whole + ["orbital-5", "orbital-6"]
    assert sorted(path.name for path in tmp_path.iterdir()) == [f"{stem}.{name}.cube" for name in names]
    mol, _, orbitals, occupations, *_ = molden.load(str(folder / "all.molden"))
    for number in (5, 6):
        path = tmp_path / f"{stem}.orbital-{number}.cube"
        assert_as_pyscf(path, cubegen.orbital, mol, orbitals[:, number - 1], 1e-6 if whole else 2e-5)
    if whole:
        assert_as_pyscf(
            tmp_path / f"{stem}.density.cube", cubegen.density, mol, orbitals * occupations @ orbitals.T
        )


def test_unrestricted_orbitals_keep_their_numbers_and_spins(tmp_path):
    mol = gto.M(atom=WATER, unit="bohr", basis="cc-pvdz", charge=1, spin=1, verbose=0)
    field = scf.UHF(mol).run(max_cycle=3, chkfile=str(tmp_path / "ion.chk"))
    assert main(["cube", field.chkfile, "--orbitals", "3, 20-21", "--density", *COARSE]) == 0
    assert len(list(tmp_path.glob("*.cube"))) == 7
    for spin, orbitals in zip(("alpha", "beta"), field.mo_coeff, strict=True):
        assert_as_pyscf(tmp_path / f"ion.orbital-21-{spin}.cube", cubegen.orbital, mol, orbitals[:, 20], 1e-6)
    assert_as_pyscf(tmp_path / "ion.density.cube", cubegen.density, mol, field.make_rdm1().sum(axis=0))


def test_the_box_holds_a_diffuse_orbital_and_the_header_knows_cores_and_ghosts(tmp_path):
    basis = {"Na": [[0, [0.02, 1]], [0, [0.1, 1]]], "ghost-H": "sto-3g"}
    mol = gto.M(atom="Na 0 0 0; ghost-H 0 0 2", basis=basis, ecp={"Na": "lanl2dz"}, spin=1, verbose=0)
    field = scf.ROHF(mol).run(chkfile=str(tmp_path / "na.chk"))
    assert main(["cube", field.chkfile, "--spacing", "0.9"]) == 0
    atoms, _, steps, values = read(tmp_path / "na.orbital-1.cube")
    assert atoms[:, :2].tolist() == [[11, 1], [1, 0]]
    assert np.sum(values**2) * np.linalg.det(steps) == pytest.approx(1, abs=5e-3)


def test_a_closed_shell_gives_its_frontier(tmp_path):
    molden.from_scf(scf.RHF(gto.M(atom=WATER, unit="bohr", verbose=0)).run(), str(tmp_path / "w.molden"))
    assert main(["cube", str(tmp_path / "w.molden"), *COARSE]) == 0
    assert sorted(path.name for path in tmp_path.glob("*.cube")) == ["w.orbital-5.cube", "w.orbital-6.cube"]


@pytest.mark.parametrize(
    "arguments, cause",
    [
        ("water.result.json --density", "needs all occupied orbitals"),
        ("water.result.json --orbitals 4-6", "no orbital 4, only 5-6; for the others"),
        ("all.molden --orbitals 5-999999999", "no orbital 20, only 1-19"),
        ("all.molden --orbitals 0", "no orbital 0"),
        ("all.molden --orbitals 6-5", "rising ranges"),
        ("all.molden --orbitals homo", "not 'homo'"),
        ("all.molden --spacing nan", "positive length"),
        ("all.molden --spacing 1e-300", "million points"),
        ("all.molden -o job.json", "as a folder"),
        ("job.json", "holds no orbitals"),
        ("scan.json", "holds 2 geometries"),
        ("cut.json", "damaged"),
        ("-", "standard input"),
    ],
)
def test_refusals_write_nothing(folder, monkeypatch, capsys, arguments, cause):
    monkeypatch.chdir(folder)
    assert main(["cube", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err and not list(folder.glob("*.cube"))


def test_the_input_is_not_overwritten_through_a_link(folder, tmp_path, capsys):
    source, text = tmp_path / "all.molden", (folder / "all.molden").read_text()
    source.write_text(text)
    (tmp_path / "all.orbital-6.cube").symlink_to(source)
    assert main(["cube", str(source), *COARSE]) == 2
    assert "would overwrite the input" in capsys.readouterr().err and source.read_text() == text
