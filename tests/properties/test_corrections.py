import json
from dataclasses import replace

import pytest

import flagcore
from flagcore.cli import main
from flagcore.testing import check_plugin
from support import REFERENCES, ROOT, WATER, case, document, job, needs_psi4


def test_the_reference():
    result, reference = flagcore.compute(document("wider/nevpt2")), REFERENCES["wider/nevpt2"]
    assert result.extras["flagcore"]["energy"] == pytest.approx(reference["energy"], abs=1e-7)
    assert result.return_result == pytest.approx(reference["with_correction"], abs=1e-6)


@needs_psi4
@pytest.mark.slow
def test_on_psi4s_integrals():
    result = flagcore.run(case("wider/nevpt2", adapter="psi4"))
    assert result.return_energy == pytest.approx(REFERENCES["wider/nevpt2"]["with_correction"], abs=1e-6)


def test_a_correction_that_fails_costs_neither_orbitals_nor_casscf(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("flagcore_pyscf.nevpt2.second_order", lambda *_: 1 / 0)
    output, orbitals = tmp_path / "out.json", tmp_path / "out.molden"
    assert (
        main(["run", str(ROOT / "cases/wider/nevpt2.json"), "-o", str(output), "--molden", str(orbitals)]) == 1
    )
    written = json.loads(output.read_text())
    assert "the correction 'nevpt2' failed (ZeroDivisionError" in written["error"]["error_message"]
    assert written["extras"]["flagcore"]["energy"] == pytest.approx(
        REFERENCES["wider/nevpt2"]["energy"], abs=1e-7
    )
    assert "[MO]" in orbitals.read_text()


def test_a_casscf_checkpoint_serves_nevpt2(tmp_path):
    plain = flagcore.run(job(WATER, "casscf(2,2)", "6-31g"), checkpoint=tmp_path / "run.h5")
    corrected = flagcore.run(job(WATER, "nevpt2(2,2)", "6-31g"), checkpoint=tmp_path / "run.h5", restart=True)
    assert corrected.iterations == plain.iterations
    assert corrected.return_energy < plain.energy - 0.05


class Constant:
    def __init__(self, values):
        self.values = values

    def check(self, context):
        pass

    def energies(self, context, wavefunction):
        return self.values


@pytest.mark.slow
def test_a_correction_of_ones_own():
    result = flagcore.run(job(WATER, "casscf(2,2)", "sto-3g", states=[3, 1], correction=Constant([-1.0, -2.0])))
    assert result.return_energy == pytest.approx(result.energy - 1.25, abs=1e-12)
    assert check_plugin("correction", Constant([-1.0])).passed
    assert not check_plugin("correction", Constant([float("nan")])).passed


def test_refusals():
    with pytest.raises(flagcore.InputError, match="'nevpt2' has no gradient"):
        flagcore.run(replace(job(WATER, "nevpt2(2,2)", "sto-3g"), driver="gradient"))
    with pytest.raises(
        flagcore.InputError, match="'rhf' cannot be used with 'correction'; only the method 'casscf'"
    ):
        flagcore.run(job(WATER, "rhf", "sto-3g", correction="nevpt2"))


def test_a_gap_at_an_intersection_gets_a_note():
    """Near its equilateral cone, the two doublets of H3 may be any mixtures."""

    class Apart:
        def check(self, context):
            pass

        def energies(self, context, wavefunction):
            return [-0.02, -0.01]

    notes = [
        flagcore.run(
            job(f"H 0 0 0; H 0 0 2; H 0 {height} 1", "casscf(3,3)", "sto-3g", states=2, correction=Apart())
        ).notes
        for height in (3**0.5, 1.733, 2.5)
    ]
    assert [any("gap means nothing" in note for note in each) for each in notes] == [True, True, False]
