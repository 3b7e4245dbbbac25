"""The cavity: its radii, and its equations against PySCF's dense ones."""

from dataclasses import replace

import numpy as np
import pytest
from pyscf import scf
from pyscf.solvent import pcm

import flagcore
from flagcore.cli.inputs import setting
from flagcore.job.options import merged
from flagcore_pyscf import wrap
from support import WATER, job, pyscf_molecule

BOHR = 0.529177211


@pytest.mark.parametrize("name", ["cpcm", "iefpcm"])
def test_a_radius_gives_the_energy_of_borns_ion(name):
    """Almost all the density of Mn⁷⁺ lies inside the sphere, whose grid errs by 7e-5."""
    solvent = {"name": name, "epsilon": 4, "radii": {"manganese": 1.5, "Zn": 1.0}}
    result = flagcore.run(job("Mn 0 0 0", "rhf", "sto-3g", 7, solvent=solvent))
    assert result.energy_parts["solvation"] == pytest.approx(
        -(1 - 1 / 4) * 7**2 / (2 * 1.2 * 1.5 / BOHR), rel=1e-4
    )
    assert [note for note in result.notes if "radi" in note] == [
        "the solvent's cavity has 1.2 times these van der Waals radii, in Å: Mn 1.5 (given)"
    ]


def test_the_radii_are_named_and_a_placeholder_is_warned_of():
    notes = flagcore.run(job("Sc 0 0 0; H 0 0 3.3", "rhf", "sto-3g", 2, solvent="cpcm", max_iterations=0)).notes
    assert any(note.endswith("in Å: Sc 2, H 1.1") for note in notes)
    assert any("no radius is tabulated for Sc, and 2 Å is a placeholder" in note for note in notes)


@pytest.mark.parametrize("name", ["cosmo", "iefpcm"])
def test_the_gradient_with_given_radii(name):
    task = job(WATER, "rhf", "sto-3g", solvent={"name": name, "radii": {"O": 1.3}}, gradient_tolerance=1e-7)
    direction = np.random.default_rng(0).normal(size=(3, 3))
    ahead, behind = flagcore.scan(task, [task.molecule.geometry + t * direction for t in (1e-4, -1e-4)])
    gradient = flagcore.run(replace(task, driver="gradient")).nuclear_gradient
    assert np.vdot(gradient, direction) == pytest.approx((ahead.energy - behind.energy) / 2e-4, abs=1e-6)


@pytest.mark.parametrize("method", ["COSMO", "IEF-PCM", "SS(V)PE"])
def test_a_wrapped_object_keeps_its_own_cavity(method):
    def field():
        model = pcm.PCM(pyscf_molecule(job(WATER, "rhf", "sto-3g")))
        model.method, model.eps, model.lebedev_order, model.vdw_scale, model.r_probe = method, 5, 17, 1.1, 0.2
        return scf.RHF(model.mol).PCM(model)

    assert wrap(field()).kernel() == pytest.approx(field().kernel(), abs=1e-8)


def test_radii_are_stored_repeat_a_run_and_belong_to_a_checkpoint(tmp_path):
    plain = job(WATER, "rhf", "sto-3g", solvent="cpcm")
    assert flagcore.run(plain, checkpoint=tmp_path / "run.h5").options["solvent"] == {
        "name": "cpcm",
        "epsilon": 78.3553,
    }
    task = job(WATER, "rhf", "sto-3g", **merged(*map(setting, ["solvent=cpcm", "solvent.radii.o=1.7"])))
    result = flagcore.run(task)
    assert result.options["solvent"]["radii"] == {"O": 1.7}
    assert flagcore.run(replace(plain, keywords=result.options)).energy == pytest.approx(
        result.energy, abs=1e-9
    )
    with pytest.raises(flagcore.InputError, match="differ in solvent"):
        flagcore.run(task, checkpoint=tmp_path / "run.h5", restart=True)


@pytest.mark.parametrize(
    ("radii", "message"),
    [
        ({"O1": 1.5}, "'O1' is no element"),
        ({"O": 152}, "radius of O must be a number from 0.5 to 5 Å"),
        ({"O": True}, "radius of O must be"),
        ({"O": 1.5, "oxygen": 1.6}, "O is given twice"),
        ("bondi", "give a table by element"),
    ],
)
def test_bad_radii(radii, message):
    with pytest.raises(flagcore.InputError, match=message):
        job(WATER, "rhf", "sto-3g", solvent={"radii": radii})
