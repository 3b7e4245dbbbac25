"""Idealised acenes with their π space, as jobs."""

import numpy as np

BOHR = 0.529177211
RINGS = {"anthracene": 3, "tetracene": 4, "pentacene": 5}


def acene(rings, **keywords):
    """Regular hexagons with bonds of 1.40 and 1.09 Å, in 6-31G."""
    carbons = {}
    for ring in np.arange(rings) - (rings - 1) / 2:
        for corner in range(6):
            outwards = np.array([np.sin(corner * np.pi / 3), np.cos(corner * np.pi / 3), 0])
            place = np.array([ring * 1.40 * np.sqrt(3), 0, 0]) + 1.40 * outwards
            carbons.setdefault(tuple(place.round(6)), []).append(place + 1.09 * outwards)
    hydrogens = [ends[0] for ends in carbons.values() if len(ends) == 1]
    geometry = np.ravel([*carbons, *hydrogens]) / BOHR
    return {
        "schema_name": "qcschema_input",
        "schema_version": 1,
        "molecule": {
            "symbols": ["C"] * len(carbons) + ["H"] * len(hydrogens),
            "geometry": geometry.tolist(),
            "molecular_charge": 0,
            "molecular_multiplicity": 1,
        },
        "driver": "energy",
        "model": {"method": "casscf", "basis": "6-31g"},
        "keywords": {"active_space": [len(carbons)] * 2, **keywords},
    }
