import json

import numpy as np
import pytest
from pyscf.tools import molden
from scipy.linalg import sqrtm, subspace_angles

import flagcore
from flagcore.cli import main
from flagcore.models.symmetry.operations import operations
from flagcore.results.writing import orbital_text
from support import ROOT, WATER, case, job, pyscf_molecule


def written(task, path):
    result = flagcore.run(task)
    path.write_text(orbital_text(result, "molden"))
    return result.orbitals


def compared(capsys, first, second):
    capsys.readouterr()
    assert main(["compare", str(first), str(second), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize("cartesian", [False, True])
def test_singular_values_and_angles_are_those_in_the_lowdin_basis(tmp_path, capsys, cartesian):
    tasks = [
        job(
            WATER,
            "casscf",
            "6-31g*",
            active_space=[2, 2],
            active_orbitals=chosen,
            max_iterations=0,
            cartesian=cartesian,
        )
        for chosen in ([4, 6], [3, 6])
    ]
    root = sqrtm(pyscf_molecule(tasks[0]).intor("int1e_ovlp"))
    sets = [written(task, tmp_path / name) for task, name in zip(tasks, "ab", strict=True)]
    active = [root @ orbitals.coefficients[:, 4:6] for orbitals in sets]
    first, second = (c * orbitals.occupations[4:6] @ c.T for c, orbitals in zip(active, sets, strict=True))
    found = compared(capsys, tmp_path / "a", tmp_path / "b")
    assert found["singular_values"] == pytest.approx(np.linalg.svd(first - second)[1][:4], abs=1e-6)
    assert found["principal_angles"] == pytest.approx(np.degrees(subspace_angles(*active)), abs=1e-3)
    assert "1 of 2 active orbitals are replaced" in found["verdict"]


def test_a_file_from_pyscf_is_the_same_solution(tmp_path, capsys):
    task = case("rohf/CH2")
    written(task, tmp_path / "a")
    molden.from_scf(pyscf_molecule(task).ROHF().run(), str(tmp_path / "b"))
    assert compared(capsys, tmp_path / "a", tmp_path / "b")["same"]
    assert main(["compare", str(tmp_path / "a"), str(tmp_path / "b")]) == 0
    assert "verdict: the same solution" in capsys.readouterr().out


@pytest.mark.slow
def test_the_minima_of_a_search_are_written_and_differ(tmp_path, capsys):
    settings = [
        "--set",
        "goal=lowest",
        "--set",
        "guess=core",
        "--set",
        "search.patience=2",
        "--minima",
        str(tmp_path),
    ]
    assert main(["run", str(ROOT / "cases/rohf/MnO.json"), *settings]) == 0
    minima = json.loads(capsys.readouterr().out)["extras"]["flagcore"]["minima"]
    assert len(list(tmp_path.iterdir())) == len(minima) > 1
    assert not compared(capsys, *(tmp_path / f"MnO.minimum-{rank}.molden" for rank in (1, 2)))["same"]


def test_other_molecules_and_other_files_are_refused(tmp_path, capsys):
    written(case("rohf/O"), tmp_path / "a")
    written(case("rohf/OH"), tmp_path / "b")
    assert main(["compare", str(tmp_path / "a"), str(tmp_path / "b")]) == 2
    assert main(["compare", str(tmp_path / "a"), str(ROOT / "cases/rohf/O.json")]) == 2
    assert "holds no orbitals" in capsys.readouterr().err


@pytest.mark.parametrize(
    "name, order", [("casscf/benzene", 24), ("casscf/pyridine", 4), ("casscf/nicotine", 1)]
)
def test_point_groups_have_their_order(name, order):
    molecule = case(name).molecule
    assert (
        len(list(operations(np.array(molecule.symbols), molecule.geometry - molecule.geometry.mean(axis=0))))
        == order
    )
