"""Jobs of any size: pyridine with an alkyl chain, in 6-31G**, which has 109 + 24 · carbons functions."""

import json

import numpy as np

from harness import case_path

ALONG, ACROSS, FIRST_BOND, HYDROGEN = 2.39, 1.64, 2.85, (1.19, 1.68)
"""A zigzag chain, in bohr."""


def alkylpyridine(carbons):
    job = json.loads(case_path("casscf/pyridine").read_text())
    job["model"]["basis"] = "6-31g**"
    molecule = job["molecule"]
    atoms = list(zip(molecule["symbols"], np.reshape(molecule["geometry"], (-1, 3)), strict=True))
    if carbons:
        del atoms[6]  # the hydrogen opposite the nitrogen, on the x axis
        first = atoms[0][1] - [FIRST_BOND, 0, 0]
        # The chain lies in the xz plane, turned so that its first bond continues the ring's.
        cos, sin = np.array([ALONG, ACROSS]) / np.hypot(ALONG, ACROSS)
        along, across, out = np.array([-cos, 0, sin]), np.array([sin, 0, cos]), np.array([0, 1.0, 0])
        chain = [first + k * ALONG * along + k % 2 * ACROSS * across for k in range(carbons + 1)]
        for k, carbon in enumerate(chain[:-1]):
            bend = (1 if k % 2 else -1) * HYDROGEN[0] * across
            atoms += [("C", carbon), *(("H", carbon + bend + side * HYDROGEN[1] * out) for side in (1, -1))]
        atoms.append(("H", chain[-2] + 0.71 * (chain[-1] - chain[-2])))
    molecule |= {"symbols": [s for s, _ in atoms], "geometry": np.ravel([x for _, x in atoms]).tolist()}
    return job


def radical(carbons):
    """ROHF for the same molecule without its last hydrogen."""
    job = alkylpyridine(carbons)
    molecule = job["molecule"]
    molecule |= {"symbols": molecule["symbols"][:-1], "geometry": molecule["geometry"][:-3]}
    molecule["molecular_multiplicity"], job["model"]["method"], job["keywords"] = 2, "rohf", {}
    return job
