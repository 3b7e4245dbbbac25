"""The same job through QCSchema and through the typed API."""

import flagcore

symbols, bohr = ["N", "H", "H"], [0.02, -0.03, 0.25, 0.31, 1.50, -0.90, -0.22, -1.55, -0.85]

answer = flagcore.compute(
    {
        "molecule": {"symbols": symbols, "geometry": bohr, "molecular_multiplicity": 2},
        "driver": "energy",
        "model": {"method": "rohf", "basis": "cc-pvdz"},
    }
)
print(answer.return_result, answer.extras["flagcore"]["stable"])

result = flagcore.run(flagcore.Job(flagcore.Molecule(symbols, bohr), "rohf", "cc-pvdz", {"solver": "rcg"}))
print(result.energy, result.orbitals.energies[:5])

PSI4 = -55.5620411134  # Psi4 1.3.2, scf_type pk
assert abs(answer.return_result - PSI4) < 1e-8
assert abs(result.energy - PSI4) < 1e-8
