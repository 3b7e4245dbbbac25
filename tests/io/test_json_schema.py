"""What is written passes QCElemental's JSON Schema, which is stricter than its models."""

import json

import jsonschema
import pytest
from qcelemental.models import v1, v2

from flagcore.cli import main

HYDROXYL = {"symbols": ["O", "H"], "geometry": [0, 0, 0, 0, 0, 1.8], "comment": None}
IODIDE = {"symbols": ["I", "H", "He"], "geometry": [0, 0, 0, 0, 0, 3, 4, 0, 0], "real": [True, True, False]}
SHELL = {"angular_momentum": [0], "harmonic_type": "spherical", "exponents": [0.3], "coefficients": [[1]]}
OWN_BASIS = {"name": "own", "center_data": {"h": {"electron_shells": [SHELL]}}, "atom_map": ["h", "h"]}
JOBS = {
    "energy": {},
    "gradient": {"driver": "gradient", "id": "7", "protocols": {"wavefunction": "all"}},
    "states": {
        "model": {"method": "casscf(3,2)", "basis": "sto-3g"},
        "keywords": {"states": 2, "root": 2},
        "protocols": {"wavefunction": "orbitals_and_eigenvalues"},
    },
    "core and ghost": {
        "molecule": IODIDE,
        "model": {"method": "rhf", "basis": "def2-svp"},
        "keywords": {"max_iterations": 0, "guess": "core", "integrals": "exact"},
        "protocols": {"wavefunction": "all"},
    },
    "own basis": {
        "molecule": {"symbols": ["H", "H"], "geometry": [0, 0, 0, 0, 0, 1.4]},
        "model": {"method": "rhf", "basis": OWN_BASIS},
        "keywords": {"integrals": "exact"},
    },
    "unconverged": {"keywords": {"max_iterations": 1, "guess": "core"}},
    "refused": {"keywords": {"unknown": 1}},
}


def validate(document, model):
    schema = (
        model.schema() if issubclass(model, v1.ProtoModel) else model.model_json_schema(mode="serialization")
    )
    jsonschema.validators.validator_for(schema)(schema).validate(document)


def read(path):
    return json.loads(path.read_text(), parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.mark.parametrize("models", [v1, v2], ids=["v1", "v2"])
@pytest.mark.parametrize("name", JOBS)
def test_results_and_failures(name, models, tmp_path):
    fields = {"molecule": HYDROXYL, "driver": "energy", "model": {"method": "rohf", "basis": "sto-3g"}}
    fields |= JOBS[name]
    if models is v2:
        outer = {key: fields.pop(key) for key in ("molecule", "id") if key in fields}
        fields = {**outer, "specification": fields}
    (tmp_path / "job.json").write_text(json.dumps(fields))
    status = main(["run", str(tmp_path / "job.json"), "-q", "-o", str(tmp_path / "result.json")])
    document = read(tmp_path / "result.json")
    assert status == {"unconverged": 1, "refused": 2}.get(name, 0)
    validate(document, models.FailedOperation if status else models.AtomicResult)
    if status == 1:
        validate(document["input_data"], models.AtomicInput)
    if status < 2:
        assert document["extras"]["flagcore"]["minima"] is None


def test_the_points_of_a_scan_and_a_missing_input(tmp_path):
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.7\n")
    flags = ["--method", "rhf", "--basis", "sto-3g", "--scan", "bond 1 2 0.7 0.8 2", "-q", "-o"]
    assert main(["run", str(tmp_path / "h2.xyz"), *flags, str(tmp_path / "scan.json")]) == 0
    for point in read(tmp_path / "scan.json"):
        validate(point, v1.AtomicResult)
    assert main(["run", str(tmp_path / "absent.xyz"), *flags, str(tmp_path / "none.json")]) == 2
    validate(read(tmp_path / "none.json"), v1.FailedOperation)
