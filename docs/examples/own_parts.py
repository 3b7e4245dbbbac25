"""A manifold, a retraction, a transport and a preconditioner, which are handed to a job as objects."""

import numpy as np

import flagcore
from flagcore.testing import check_plugin


class FrozenLowest:
    """A `Manifold`: the flags that leave the first orbital as it is."""

    def project(self, partition, point, vectors):
        free = np.arange(partition.size) > 0
        return vectors * (partition.vector(1.0 * np.outer(free, free)) != 0)

    def largest_angle(self, partition, vector):
        return np.linalg.norm(partition.matrix(vector), 2)


class Cayley:
    """A `Retraction`: (1 − κ/2)⁻¹(1 + κ/2)."""

    geodesic = False

    def retract(self, partition, point, step):
        kappa, one = partition.matrix(step), np.eye(partition.size)
        inverse = np.linalg.inv(one - kappa / 2)
        rotation = inverse @ (one + kappa / 2)
        return flagcore.Move(step, point @ rotation, rotation, partition.vector(inverse.T @ kappa @ inverse))


class Turned:
    """A `Transport`: κ in the orbitals at the end of the step."""

    def transport(self, partition, move, vectors):
        return partition.vector(move.rotation.T @ partition.matrix(vectors) @ move.rotation)


class Mixed:
    """A `Preconditioner` that builds on a built-in one, by adding a little of the identity."""

    requires = flagcore.Requires(needs=(flagcore.FockModel,))

    def at(self, model, evaluation):
        sylvester = flagcore.plugin("preconditioner", "sylvester").at(model, evaluation)
        return lambda vector: sylvester(vector) + 0.01 * vector


radical = flagcore.Molecule(["O", "H"], [[0, 0, 0], [0, 0, 1.83]])
plain = flagcore.Job(radical, "rohf", "6-31g", {"guess": "minao"})
parts = {"manifold": FrozenLowest(), "retraction": Cayley(), "transport": Turned(), "preconditioner": Mixed()}
for kind in ("retraction", "transport", "preconditioner"):
    check_plugin(kind, parts[kind], plain).require()
frozen = flagcore.run(flagcore.Job(radical, "rohf", "6-31g", {"guess": "minao", **parts}))
print(frozen.energy, frozen.stable)

assert frozen.stable
assert 1e-7 < frozen.energy - flagcore.run(plain).energy < 1e-3  # the guess has a good 1s orbital
