"""Checks of models and integrals."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from flagcore.base.linalg import Array, expansion, norm
from flagcore.geometry.retractions import Exponential
from flagcore.job.partition import Partition
from flagcore.protocols.forwarding import forwarded_to
from flagcore.protocols.integrals import Integrals
from flagcore.protocols.model import CanonicalModel, EnergyModel, HessianModel
from flagcore.protocols.probing import supports
from flagcore.testing.verdict import Finding, Verdict, agree, gathered, of_order


def check_model(model: EnergyModel, point: Array, seed: int = 0) -> Verdict:
    """Gradient, Hessian and gauge invariance, at a random point near the orthonormal orbitals `point`."""
    return gathered(model_findings(model, point, np.random.default_rng(seed)))


def check_integrals(integrals: Integrals, seed: int = 0) -> Verdict:
    """The symmetries of the integrals, and that J, K and (μu|vw) all come from the same ones."""
    return gathered(integral_findings(integrals, np.random.default_rng(seed)))


def unit_vector(partition: Partition, random: np.random.Generator) -> Array:
    vector = random.standard_normal(partition.dimension)
    return vector / (norm(vector) or 1.0)


def gauge_rotation(partition: Partition, random: np.random.Generator) -> Array:
    rotation = np.zeros((partition.size,) * 2)
    for block in partition.spaces:
        rotation[block, block] = np.linalg.qr(random.standard_normal(rotation[block, block].shape))[0]
    return rotation


def model_findings(model: EnergyModel, point: Array, random: np.random.Generator) -> Iterator[Finding]:
    partition, retract = model.partition, Exponential().retract
    point = retract(partition, point, 0.2 * unit_vector(partition, random)).end
    kept = point.copy()
    first = model.evaluate(point)
    yield agree("it leaves the point alone", point, kept, 0.0)
    yield agree("the evaluation is of that point", first.point, kept)
    # Next to a gradient of zero, a model converges its inner iterations fully.
    near = replace(first, gradient=0 * first.gradient)
    here = model.evaluate(point, near)
    yield agree("the gradient is a tangent vector", here.gradient.shape, (partition.dimension,))
    direction = unit_vector(partition, random) + here.gradient / (here.gradient_norm or 1.0)
    noise = 2e-13 * max(abs(here.energy), 10.0)

    def both_ways(length: float) -> list[float]:
        return [
            model.evaluate(retract(partition, point, side * direction).end, near).energy - here.energy
            for side in (length, -length)
        ]

    slope = float(here.gradient @ direction)
    yield of_order(
        "the gradient is the energy's",
        lambda t: float(np.dot(both_ways(t), [0.5, -0.5])) - t * slope,
        3,
        0.01,
        noise,
    )
    gauge = gauge_rotation(partition, random)
    turned = model.evaluate(point @ gauge)
    turned = model.evaluate(point @ gauge, replace(turned, gradient=near.gradient))
    yield agree("the energy is gauge invariant", turned.energy, here.energy, 1e-10)
    yield agree(
        "the gradient turns with the gauge",
        turned.gradient,
        partition.vector(gauge.T @ partition.matrix(here.gradient) @ gauge),
        1e-6,
    )
    if supports(model, HessianModel) and forwarded_to(model, "hessian") is None:  # a run would not use that
        hessian, other = model.hessian(here, 1e-9), unit_vector(partition, random)
        image = hessian(given := direction.copy())
        yield agree("the Hessian leaves its vector alone", given, direction, 0.0)
        yield of_order(
            "the Hessian is the energy's",
            lambda t: sum(both_ways(t)) - t**2 * float(direction @ image),
            4,
            0.03,
            4 * noise,
        )
        yield agree("the Hessian is symmetric", other @ image, direction @ hessian(other), 1e-6)
    if supports(model, CanonicalModel):
        rotation = expansion(model.canonical(here).coefficients, point)
        yield agree("canonical orbitals are the same point", partition.vector(rotation), 0 * direction)


def integral_findings(
    integrals: Integrals, random: np.random.Generator, tolerance: float = 1e-8
) -> Iterator[Finding]:
    overlap, core = integrals.overlap, integrals.core_hamiltonian
    yield agree("the overlap and the core Hamiltonian are symmetric", [overlap, core], [overlap.T, core.T])
    lowest = np.linalg.eigvalsh(overlap)[0]
    yield Finding("the overlap is positive", bool(lowest > -1e-10), f"lowest eigenvalue {lowest:.1e}")
    u, v, w = (random.standard_normal((len(overlap), n)) / np.sqrt(len(overlap)) for n in (3, 2, 2))
    coulomb, exchange = integrals.coulomb_exchange([(v, w), (u, u)])
    yield agree("J and K are symmetric", [coulomb, exchange], [coulomb.mT, exchange.mT], tolerance)
    yield agree(
        "a density does not depend on its batch",
        np.array(integrals.coulomb_exchange([(u, u)]))[:, 0],
        [coulomb[1], exchange[1]],
        tolerance,
    )
    yield agree(
        "(μu|vw) agrees with J",
        np.einsum("muvv->mu", integrals.active_integrals(u, v, w)),
        coulomb[0] @ u,
        tolerance,
    )
    halves = [np.einsum("mvvu->mu", integrals.active_integrals(a, b, u)) for a, b in ((v, w), (w, v))]
    yield agree("(μu|vw) agrees with K", (halves[0] + halves[1]) / 2, exchange[0] @ u, tolerance)
    yield agree("(μν|λσ) = (λσ|μν)", np.vdot(u, coulomb[0] @ u), np.vdot(v, coulomb[1] @ w), tolerance)
