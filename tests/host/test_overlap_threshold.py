import pytest
from pyscf import scf

import flagcore
from support import case, job, pyscf_molecule

CLOSE = "H 0 0 0; H 0 0 0.3"


def test_dropped_functions_are_noted_and_the_threshold_is_an_option(tmp_path):
    whole = flagcore.run(job(CLOSE, "rhf", "6-31g"))
    assert whole.energy == pytest.approx(scf.RHF(pyscf_molecule(job(CLOSE, "rhf", "6-31g"))).kernel(), abs=1e-8)
    cut = flagcore.run(job(CLOSE, "rhf", "6-31g", overlap_threshold=1e-2), checkpoint=tmp_path / "c.h5")
    assert (whole.notes, cut.partition.size) == (cut.notes[:-1], 3)
    assert cut.notes[-1].startswith("1 of 4 basis functions were dropped")
    with pytest.raises(flagcore.InputError, match="differ in overlap_threshold"):
        flagcore.run(job(CLOSE, "rhf", "6-31g"), checkpoint=tmp_path / "c.h5", restart=True)


@pytest.mark.slow
def test_uncontracted_silver_needs_all_its_functions():
    pytest.importorskip("basis_set_exchange")
    result = flagcore.run(case("faults/x2c-silver", overlap_threshold=1e-10, guess="minao"))
    assert (result.failure, result.partition.size) == (None, 147)
    assert result.energy == pytest.approx(-5312.927274, abs=1e-6)
