"""An EnergyModel with nothing but a gradient: five electrons on a Hückel chain of six sites."""

import numpy as np

import flagcore

HOPPING = -np.eye(6, k=1) - np.eye(6, k=-1)


class Chain:
    partition = flagcore.Partition(internal=2, active=1, external=3)

    def evaluate(self, point, near=None):
        fock = point.T @ HOPPING @ point[:, :3] * [2, 2, 1]
        return flagcore.Evaluation(point, np.trace(fock), self.partition.gradient(fock))


result = flagcore.minimise(Chain(), np.eye(6))
print(result.energy, result.stable)

levels = -2 * np.cos(np.pi * np.arange(1, 4) / 7)  # the chain's exact levels
assert abs(result.energy - levels @ [2, 2, 1]) < 1e-8
assert result.stable
