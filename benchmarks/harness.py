"""What the benchmarks share: the cases, timed processes, and a log that lets a run resume."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[1]
REFERENCES = json.loads((ROOT / "cases/references.json").read_text())
GRADIENT = 7e-6
"""The paper's norm is √2 times PySCF's, so this is its 1e-5."""


def case_path(name):
    return ROOT / f"cases/{name}.json"


def names_in(folder):
    return [name for name in REFERENCES if name.startswith(folder + "/")]


def active_space(path):
    return json.loads(Path(path).read_text())["keywords"]["active_space"]


def pyscf_molecule(path, **extra):
    from pyscf import gto

    job = json.loads(Path(path).read_text())
    molecule, keywords = job["molecule"], job.get("keywords", {})
    basis = job["model"]["basis"]
    # Past krypton, a def2 basis goes with a core potential. PySCF takes "def2-ecp" from the Basis Set Exchange.
    heavy = [symbol for symbol in molecule["symbols"] if "def2" in basis.lower() and gto.charge(symbol) > 36]
    return gto.M(
        atom=list(zip(molecule["symbols"], np.reshape(molecule["geometry"], (-1, 3)), strict=True)),
        unit="bohr",
        basis=basis,
        ecp=keywords.get("ecp") or {symbol: gto.basis.load_ecp("def2-ecp", symbol) for symbol in heavy},
        charge=round(molecule["molecular_charge"]),
        spin=round(molecule["molecular_multiplicity"]) - 1,
        verbose=0,
        **extra,
    )


def kill(pid):
    """Ends a process with its descendants: OpenMolcas's driver does its work in child processes."""
    import psutil

    children = [child.pid for child in psutil.Process(pid).children(recursive=True)]
    for each in (pid, *children):
        with suppress(ProcessLookupError):
            os.kill(each, 9)


def timed(command, environment=None, limit=None, folder=None):
    """Seconds, peak megabytes and standard output of a whole process. The output is None past `limit`."""
    with tempfile.TemporaryFile("w+") as output:
        started = time.perf_counter()
        process = subprocess.Popen([str(word) for word in command], stdout=output, env=environment, cwd=folder)
        stopped = False
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            if limit and time.perf_counter() - started > limit:
                stopped = True
                kill(process.pid)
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
    if isinstance(answer.get("return_result"), list):
        extras["gradient"] = answer["return_result"]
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
