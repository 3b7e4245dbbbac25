"""A property: the quadrupole moment of the electrons in each state."""

from dataclasses import dataclass

import numpy as np

import flagcore


@dataclass(frozen=True)
class Quadrupole:
    """The electrons' traceless quadrupole moment about the origin, as a mean over each degenerate level."""

    decimals: int = 4
    requires = flagcore.Requires(needs=(flagcore.GaussianHost,))

    def compute(self, states):
        inactive, active = (states.orbitals[:, block] for block in states.partition.slices[:2])
        second, numbers = states.operator("second_moment"), range(len(states.energies))
        moments = []
        for state in numbers:
            level = [
                k for k in numbers if abs(states.energies[k] - states.energies[state]) < flagcore.DEGENERATE
            ]
            within = np.mean([states.density(k, k) for k in level], axis=0)
            moment = -np.tensordot(second, 2 * inactive @ inactive.T + active @ within @ active.T)
            moments.append((3 * moment - np.trace(moment) * np.eye(3)) / 2)
        zz = [moment[2, 2] for moment in moments]
        columns = [
            flagcore.Column("state", [str(state + 1) for state in numbers]),
            flagcore.Column("zz / e bohr²", [f"{value:.{self.decimals}f}" for value in zz]),
        ]
        curve = flagcore.Curve("zz", states.energies - states.energies[0], zz, "points")
        plot = flagcore.Plot("Quadrupole against energy", "excitation / Eh", "zz / e bohr²", [curve])
        return flagcore.PropertyResult(
            {"moments": moments}, sections=[flagcore.Table("Quadrupole moments", columns), plot]
        )


@flagcore.hookimpl
def flagcore_properties():
    return {"quadrupole": Quadrupole}
