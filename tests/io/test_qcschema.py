import copy
import json

import numpy as np
import pytest
from qcelemental.models import v1, v2

import flagcore
from flagcore.results.qcschema import to_json
from support import REFERENCES, document

NAME = "reported/h2-no-core"
ENERGY = pytest.approx(REFERENCES[NAME]["energy"], abs=1e-7)


@pytest.mark.parametrize("as_model", [False, True])
@pytest.mark.parametrize("number, models", [(1, v1), (2, v2)])
def test_the_result_has_the_version_of_the_input(number, models, as_model):
    task = v1.AtomicInput(**document(NAME)).convert_v(number)
    result = flagcore.compute(task if as_model else json.loads(to_json(task)))
    assert isinstance(result, models.AtomicResult)
    again = models.AtomicResult(**json.loads(to_json(result)))
    assert again.return_result == again.properties.return_energy == ENERGY
    assert again.extras["flagcore"]["partition"] == [0, 2, 8]
    failed = flagcore.compute(task, max_iterations=1, guess="core")
    assert isinstance(failed, models.FailedOperation)
    assert json.loads(to_json(failed))["extras"]["flagcore"]["converged"] is False


def test_the_input_and_its_geometry_are_left_alone():
    task = document(NAME)
    task["molecule"] = {"symbols": ["H", "H"], "geometry": [1, 2, 3, 1.123456789012, 2.5, 4.2]}
    task["extras"] = {"mine": 1}
    before = copy.deepcopy(task)
    result = flagcore.compute(task)
    assert task == before
    assert np.allclose(result.molecule.geometry.ravel(), task["molecule"]["geometry"], rtol=0, atol=1e-13)
    assert result.extras["mine"] == 1


def test_the_resolved_options_repeat_the_run():
    first = flagcore.compute(document(NAME), solver="rcg", seed=3).extras["flagcore"]
    second = flagcore.compute({**document(NAME), "keywords": json.loads(json.dumps(first["options"]))}).extras[
        "flagcore"
    ]
    assert first["options"]["line_search"]["name"] == "hager-zhang"
    assert second["options"] == first["options"]
    assert [row["energy"] for row in second["history"]] == pytest.approx(
        [row["energy"] for row in first["history"]]
    )


def test_bad_input_raises():
    with pytest.raises(flagcore.InputError, match="did you mean 'solver'"):
        flagcore.compute(document(NAME), solvr="rcg")
