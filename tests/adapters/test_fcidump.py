"""Other programs read an FCIDUMP file back to flagcore's energies."""

import subprocess
import sys
from importlib.util import find_spec

import numpy as np
import pytest
from pyscf import fci
from pyscf.symm.param import IRREP_ID_TABLE
from pyscf.tools import fcidump

import flagcore
from flagcore.cli import main
from flagcore.cli.task import TaskDisplay
from support import AMIDOGEN, ROOT, WATER, job

needs_block2 = pytest.mark.skipif(not find_spec("pyblock2"), reason="block2 is not installed")
XYZ = str(ROOT / "docs/examples/water.xyz")
OXYGEN = "O 0 0 0; O 0 0 2.3"
ROUGH = {"max_iterations": 0, "guess": "minao"}
"""The Hamiltonian of any orbitals must read back."""
BLOCK2 = """
import sys
from pyblock2.driver.core import DMRGDriver, SymmetryTypes
driver = DMRGDriver(scratch=sys.argv[2], symm_type=SymmetryTypes.SU2, n_threads=1, stack_mem=2**28)
driver.read_fcidump(sys.argv[1], pg="d2h", iprint=0)
symmetry = {"pg_irrep": driver.pg_irrep, "orb_sym": driver.orb_sym}
driver.initialize_system(driver.n_sites, driver.n_elec, driver.spin, **symmetry)
mpo = driver.get_qc_mpo(driver.h1e, driver.g2e, ecore=driver.ecore, iprint=0)
state = driver.get_random_mps("state", bond_dim=100)
print(driver.dmrg(mpo, state, n_sweeps=20, bond_dims=[100], noises=[1e-5] * 4 + [0], thrds=[1e-14], tol=1e-12))
"""


def written(task, folder):
    result = flagcore.run(task)
    flagcore.write_orbitals(result, path := folder / "FCIDUMP", "fcidump")
    return result, str(path)


def pyscf_energies(path, group="C1", roots=1):
    """Of the spin and irrep in the header. PySCF's own table undoes Molpro's numbering."""
    data, number = fcidump.read(path, molpro_orbsym=False, verbose=False), fcidump.ORBSYM_MAP[group].index
    solver, spin = fci.direct_spin1_symm.FCI(), data["MS2"]
    solver.orbsym, solver.wfnsym = np.array(list(map(number, data["ORBSYM"]))), number(data["ISYM"])
    electrons = (data["NELEC"] + spin) // 2, (data["NELEC"] - spin) // 2
    arguments = data["H1"], data["H2"], data["NORB"], electrons
    energies, vectors = solver.kernel(*arguments, ecore=data["ECORE"], nroots=4 * roots, tol=1e-13)
    pairs = zip(np.ravel(energies), np.reshape(vectors, (np.size(energies), -1)), strict=True)
    return [e for e, c in pairs if abs(fci.spin_square(c, *arguments[2:])[1] - spin - 1) < 1e-3][:roots]


@pytest.mark.parametrize(
    "task",
    [
        job(AMIDOGEN, "casscf(5,5)", "sto-3g"),
        job(WATER, "casscf(4,4)", "sto-3g", states=3, **ROUGH),
        job(WATER, "casscf(4,4)", "6-31g", integrals="fitted", relativity="x2c", **ROUGH),
        job(WATER, "casscf(4,4)", "sto-3g", solvent={"name": "cpcm", "epsilon": 78.4}, states=2, **ROUGH),
        job(WATER, "casscf(4,4)", "sto-3g", point_charges=[[0.5, 0, 3, 3]], **ROUGH),
        job("Cu 0 0 0", "casscf(9,5)", "lanl2dz", 2, ecp="lanl2dz", states=5, **ROUGH),
    ],
    ids=["no symmetry", "average", "fitted X2C", "solvent", "point charges", "metal with a core potential"],
)
def test_pyscf_finds_every_state(task, tmp_path):
    result, path = written(task, tmp_path)
    assert pyscf_energies(path, roots=len(result.state_energies)) == pytest.approx(
        result.state_energies, abs=1e-9
    )


@pytest.mark.parametrize(
    ("group", "irrep"),
    [
        ("D2h", "B1g"),
        ("D2h", "B3u"),
        ("C2v", "B2"),
        ("C2h", "Au"),
        ("D2", "B1"),
        ("Cs", "A''"),
        ("C2", "B"),
        ("Ci", "Au"),
    ],
)
def test_irreps_have_molpros_numbers(group, irrep, tmp_path):
    tilted = "O 0 0 0; O 1.1 1.2 1.6"
    task = job(tilted, "casscf(8,6)", "sto-3g", multiplicity=3, symmetry=group, irrep=irrep, **ROUGH)
    result, path = written(task, tmp_path)
    data = fcidump.read(path, molpro_orbsym=False, verbose=False)
    names = [*result.orbitals.irreps[result.partition.slices[1]], irrep]
    numbers = [fcidump.ORBSYM_MAP[group][IRREP_ID_TABLE[group][name.replace("''", '"')]] for name in names]
    assert [*data["ORBSYM"], data["ISYM"]] == numbers
    assert pyscf_energies(path, group) == pytest.approx([result.energy], abs=1e-9)


@pytest.mark.parametrize(("root", "header"), [(None, (2, 4)), (2, (0, 1)), ("S0", (0, 1))])
def test_the_header_is_that_of_the_root_among_several_spins_and_irreps(root, header, tmp_path):
    states = [{"multiplicity": 1, "roots": 1, "irrep": "Ag"}, {"multiplicity": 3, "roots": 1, "irrep": "B1g"}]
    result, path = written(
        job(OXYGEN, "casscf(8,6)", "sto-3g", symmetry=True, states=states, root=root, **ROUGH), tmp_path
    )
    data = fcidump.read(path, molpro_orbsym=False, verbose=False)
    assert (data["MS2"], data["ISYM"]) == header
    assert pyscf_energies(path, "D2h") == pytest.approx([result.state_energies[1 if root else 0]], abs=1e-9)


def test_no_digit_is_lost_and_no_forbidden_integral_is_written(tmp_path):
    askew = "O 0 0 0; H 0 1.43 1.1; H 0 -1.43002 1.1"
    result, path = written(job(askew, "casscf(4,4)", "sto-3g", symmetry="C2v", **ROUGH), tmp_path)
    data, one_body = fcidump.read(path, False, False), result.wavefunction.hamiltonian.one_body
    allowed = np.equal.outer(data["ORBSYM"], data["ORBSYM"])
    assert abs(one_body[~allowed]).max() > 1e-8
    assert np.array_equal(np.tril(data["H1"]), np.tril(one_body * allowed))
    assert pyscf_energies(path, "C2v") == pytest.approx([result.energy], abs=1e-9)


def test_a_job_without_a_ci_is_refused_before_it_runs(tmp_path, capsys):
    command = ["run", XYZ, "--method", "rhf", "--basis", "sto-3g", "--write", f"fcidump={tmp_path / 'f'}"]
    assert main(command) == 2 and "the format 'fcidump' needs a method with a CI" in capsys.readouterr().err
    with pytest.raises(flagcore.InputError, match="only CASSCF has one"):
        flagcore.write_orbitals(
            flagcore.run(job(AMIDOGEN, "rohf", "sto-3g", **ROUGH)), tmp_path / "f", "fcidump"
        )
    assert not list(tmp_path.iterdir())


def test_an_interrupt_keeps_the_earlier_file_and_saves_the_orbitals(tmp_path, monkeypatch, capsys):
    def interrupt(_, event):
        if isinstance(event, flagcore.Iteration) and event.iteration == 2:
            raise KeyboardInterrupt

    monkeypatch.chdir(tmp_path)
    command = ["run", XYZ, "--method", "casscf(4,4)", "--basis", "sto-3g", "--write", "fcidump=FCIDUMP"]
    assert main([*command, "--set", "max_iterations=0"]) == 0
    earlier = (tmp_path / "FCIDUMP").read_bytes()
    monkeypatch.setattr(TaskDisplay, "__call__", interrupt)
    assert main(command) != 0 and "an interrupted run has none" in " ".join(capsys.readouterr().err.split())
    assert (tmp_path / "FCIDUMP").read_bytes() == earlier and (tmp_path / "water.interrupted.molden").exists()


@pytest.mark.slow
@needs_block2
@pytest.mark.parametrize("keywords", [{}, {"symmetry": True, "irrep": "B3u"}], ids=str)
def test_block2_finds_the_energy(keywords, tmp_path):
    result, path = written(job(OXYGEN, "casscf(8,6)", "sto-3g", multiplicity=3, **keywords, **ROUGH), tmp_path)
    command = [sys.executable, "-c", BLOCK2, path, str(tmp_path / "scratch")]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert float(output.split()[-1]) == pytest.approx(result.energy, abs=1e-9)


@pytest.mark.slow
@needs_block2
@pytest.mark.parametrize(("irrep", "group"), [(None, "C1"), ("B1g", "D2h")])
def test_a_dmrg_run_states_irreps_only_if_it_knows_its_own(irrep, group, tmp_path):
    keywords = {"symmetry": True, "irrep": irrep, "active_space_solver": "dmrg", **ROUGH}
    result, path = written(job(OXYGEN, "casscf(8,6)", "sto-3g", multiplicity=3, **keywords), tmp_path)
    assert pyscf_energies(path, group) == pytest.approx([result.energy], abs=1e-7)
