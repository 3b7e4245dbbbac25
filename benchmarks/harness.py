"""What the benchmarks share: the cases, timed processes, and a log that lets a run resume."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
REFERENCES = json.loads((ROOT / "cases/references.json").read_text())


def case_path(name):
    return ROOT / f"cases/{name}.json"


def names_in(folder):
    return [name for name in REFERENCES if name.startswith(folder + "/")]


def pyscf_molecule(path, **extra):
    from pyscf import gto

    job = json.loads(Path(path).read_text())
    molecule, keywords = job["molecule"], job.get("keywords", {})
    return gto.M(
        atom=list(zip(molecule["symbols"], np.reshape(molecule["geometry"], (-1, 3)), strict=True)),
        unit="bohr",
        basis=job["model"]["basis"],
        ecp=keywords.get("ecp") or {},
        charge=round(molecule["molecular_charge"]),
        spin=round(molecule["molecular_multiplicity"]) - 1,
        verbose=0,
        **extra,
    )


def timed(command, environment=None, limit=None):
    """Seconds, peak megabytes and standard output of a whole process. The output is None past `limit`."""
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=output, env=environment)
        stopped = False
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            if limit and time.perf_counter() - started > limit:
                stopped = True
                os.kill(process.pid, 9)
            time.sleep(0.01)
        seconds, process.returncode = time.perf_counter() - started, 0
        output.seek(0)
        return seconds, ended[2].ru_maxrss / 1024, None if stopped else output.read()


def run_flagcore(path, settings, *flags, environment=None):
    """The result's `extras["flagcore"]` without its history, and the cost of the process."""
    command = [sys.executable, "-m", "flagcore", "run", path, "-q", *flags]
    seconds, megabytes, output = timed([*command, *(f"--set={setting}" for setting in settings)], environment)
    answer = json.loads(output)
    extras = answer["extras"].get("flagcore") or {"error": answer["error"]["error_message"]}
    extras = {key: value for key, value in extras.items() if key not in ("history", "options")}
    return {**extras, "seconds": seconds, "megabytes": megabytes}


class Log:
    """Rows by key in a JSON-lines file. A row that is there is not measured again."""

    def __init__(self, path):
        self.path = Path(path)
        lines = self.path.read_text().splitlines() if self.path.exists() else []
        self.rows = {row["key"]: row for row in map(json.loads, lines)}

    def row(self, key, measure):
        if key not in self.rows:
            self.rows[key] = {"key": key, **measure()}
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a") as file:
                file.write(json.dumps(self.rows[key]) + "\n")
        return self.rows[key]
