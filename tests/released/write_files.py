"""Writes the files of a release, with that release installed: python write_files.py FOLDER"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import flagcore

AMIDOGEN = [["N", "H", "H"], [[0.02, -0.03, 0.25], [0.31, 1.5, -0.9], [-0.22, -1.55, -0.85]]]
OXYGEN = [["O", "O"], [[0, 0, 0], [0, 0, 2.28]], 0, 3]
FITTED = {"integrals": {"name": "accelerated", "min_functions": 0}}
SURROUNDINGS = {
    "relativity": "x2c",
    "point_charges": [[0.4, 0, 0, 6]],
    "solvent": "cpcm",
    "element_basis": {"N": "6-31g"},
}
SPINS = [{"multiplicity": 3}, {"multiplicity": 1, "roots": 2}]
CHECKPOINTS = {
    "fitted": (AMIDOGEN, "rohf", "6-31g", FITTED, "fitted", 4),
    "corrected": (AMIDOGEN, "casscf", "sto-3g", {**FITTED, "active_space": [3, 3]}, "corrected", 2),
    "projector": (AMIDOGEN, "rohf", "sto-3g", {"manifold": "projector", "solver": "rcg"}, "exact", 3),
    "left-saddle": (OXYGEN, "rohf", "6-31g", {}, "exact", 14),
    "search": (AMIDOGEN, "rohf", "sto-3g", {"goal": "lowest", "symmetry": "cs"}, "search", 3),
    "finished": (AMIDOGEN, "b3lyp", "sto-3g", {"grid": 1}, None, 0),
    "surroundings": (AMIDOGEN, "rohf", "sto-3g", SURROUNDINGS, "exact", 4),
    "spins": (OXYGEN, "casscf(8,6)", "sto-3g", {"states": SPINS}, "exact", 1),
    "labels": (
        AMIDOGEN,
        "casscf",
        "sto-3g",
        {"guess": {"name": "avas", "labels": ["N 2p", "H 1s"]}},
        "exact",
        4,
    ),
}
"""The job, and the model or work at whose n-th line of progress it is interrupted."""
WATER = "3\n\nO 0 0 0.12\nH 0 {0} -0.47\nH 0 -0.76 -0.47\n"


def write_checkpoint(path, molecule, method, basis, keywords, stage, count):
    seen = []

    def interrupt(event):
        seen.append(getattr(event, "model", getattr(event, "work", "")))
        if seen.count(stage) == count > 0:
            raise KeyboardInterrupt

    job = flagcore.Job(flagcore.Molecule(*molecule), method, basis, keywords)
    try:
        flagcore.run(job, checkpoint=path, observers=[interrupt])
        assert stage is None, path
    except KeyboardInterrupt:
        pass
    return {"job": [molecule, method, basis, keywords], "energy": flagcore.run(job).energy}


def write_optimisation(folder):
    """The checkpoint of a geometry optimisation that stops after three steps."""
    molecule, keywords = [*AMIDOGEN, 0, 2], {"states": 2, "root": 2}
    job = flagcore.Job(flagcore.Molecule(*molecule), "casscf(3,2)", "sto-3g", keywords)
    flagcore.optimize(job, max_steps=3, checkpoint=folder / "optimisation.checkpoint")
    record = {
        "job": [molecule, "casscf(3,2)", "sto-3g", keywords],
        "energy": flagcore.optimize(job).return_energy,
    }
    (folder / "optimisation.json").write_text(json.dumps(record) + "\n")


def install_plugin(folder, site):
    """Lay third_party out as pip would, and return the environment in which it is found."""
    (site / "third_party-1.dist-info").mkdir()
    (site / "third_party-1.dist-info/METADATA").write_text("Name: third_party\nVersion: 1\n")
    (site / "third_party-1.dist-info/entry_points.txt").write_text("[flagcore]\nthird = third_party\n")
    shutil.copy(folder / "third_party.py", site)
    return {**os.environ, "PYTHONPATH": os.pathsep.join(filter(None, [str(site), os.getenv("PYTHONPATH")]))}


def script_output(folder, scratch):
    command = [sys.executable, folder / "script.py"]
    return subprocess.check_output(command, cwd=scratch, env=install_plugin(folder, scratch), text=True)


def main(folder):
    jobs = {name: write_checkpoint(folder / f"{name}.h5", *row) for name, row in CHECKPOINTS.items()}
    (folder / "checkpoints.json").write_text(json.dumps(jobs) + "\n")
    write_optimisation(folder)
    with TemporaryDirectory() as name:
        scratch = Path(name)
        (folder / "script.json").write_text(script_output(folder, scratch))
        (scratch / "water.xyz").write_text(WATER.format(0.78))
        (scratch / "scan.xyz").write_text(WATER.format(0.78) + WATER.format(0.85))
        molecule = {"symbols": AMIDOGEN[0], "geometry": [x for atom in AMIDOGEN[1] for x in atom]}
        specification = {
            "driver": "gradient",
            "model": {"method": "rohf", "basis": "sto-3g"},
            "protocols": {"wavefunction": "all"},
        }
        (scratch / "v2.json").write_text(json.dumps({"molecule": molecule, "specification": specification}))
        small = ["--basis", "sto-3g", "--method"]
        for result, arguments in {
            "config": ["water.xyz", *small, "casscf", "--config", folder / "config.toml"],
            "lowest": ["water.xyz", *small, "rhf", "--set", "goal=lowest"],
            "scan": ["scan.xyz", *small, "rhf"],
            "v2": ["v2.json"],
            "nevpt2": ["water.xyz", *small, "nevpt2(4,4)"],
            "couplings": ["water.xyz", *small, "casscf(4,3)", "--states", "2", "--set", "couplings=[[1, 2]]"],
        }.items():
            output = folder / f"{result}.result.json"
            command = [sys.executable, "-m", "flagcore", "run", *arguments, "-q", "-o", output]
            subprocess.run(command, cwd=scratch, check=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]).absolute())
