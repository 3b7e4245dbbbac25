"""A user's script as written against e32c7e7, with the plugin third_party installed. Never edit it."""

import json

import numpy as np
import third_party

import flagcore

water = flagcore.Molecule(["O", "H", "H"], [[0, 0.02, 0.22], [0.1, 1.43, -0.89], [0, -1.5, -0.85]])
found = {}

keywords = {"states": 2, "root": 2, "couplings": [[1, 2]]}
result = flagcore.run(flagcore.Job(water, "casscf(4,3)", "sto-3g", keywords, driver="gradient"))
found["root"] = [result.return_energy, *result.state_energies, *result.oscillator_strengths]
found["gradient"] = result.nuclear_gradient.ravel().tolist()
found["coupling"] = [result.couplings[0]["states"], float(np.linalg.norm(result.couplings[0]["interstate"]))]
found["states"] = [[state["number"], state["multiplicity"], state["weight"]] for state in result.states]
found["wavefunction"] = [list(pair) for pair in result.wavefunction.electrons]

job = flagcore.Job(water, "rhf", "sto-3g")
points = flagcore.scan(job, flagcore.RigidScan(water, (2, 1, 3), [100, 110]))
found["scan"] = [[point.energy, point.jump, point.scan["coordinate"]["value"]] for point in points]

hydrogen = flagcore.Job(flagcore.Molecule(["H", "H"], [[0, 0, 0], [0, 0, 1.6]]), "casscf(2,2)", "sto-3g")
end = flagcore.optimize(hydrogen, max_steps=20, convergence="tight", displace=False, trajectory="h2.xyz")
found["optimize"] = [end.energy, end.failure, end.optimization["kind"], end.optimization["converged"]]

answer = flagcore.compute(
    water, method="casscf(auto)", basis="sto-3g", guess={"name": "avas", "labels": ["O 2p", "H 1s"]}
)
found["compute"] = [answer.return_result, answer.extras["flagcore"]["options"]["active_space"]]

stretched = flagcore.Molecule(["H"] * 4, [[0, 0, 0], [0, 0, 4], [0, 0.5, 8], [0, 0, 12]])
found["low spin"] = flagcore.run(flagcore.Job(stretched, "rohf", "sto-3g", {"spin_coupling": "+-+-"})).energy

for name, method, keywords, driver in (
    ("correction", "shift(4,3)", {"states": 2, "root": 2}, "energy"),
    ("table", "casscf(4,4)", {"correction": {"name": "shift", "scale": 0.02}}, "energy"),
    ("borrowed", "borrowed(4,4)", {"gradient_tolerance": 1e-7}, "energy"),
    ("ci", "casscf(4,3)", {"states": 2, "root": 1, "active_space_solver": "forwarded"}, "gradient"),
    ("adapter", "rhf", {"adapter": "forwarded", "solvent": "cpcm", "relativity": "x2c"}, "gradient"),
):
    third_party.CALLS.clear()
    result = flagcore.run(flagcore.Job(water, method, "sto-3g", keywords, driver=driver))
    found[name] = [result.return_energy, result.failure, sorted(set(third_party.CALLS))]

print(json.dumps(found, indent=1))
