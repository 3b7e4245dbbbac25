"""Checks of the parts that a solver is built from, and of solvers. Each takes a problem and a point on it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from flagcore.base.linalg import Array, expansion, norm
from flagcore.geometry.retractions import Exponential
from flagcore.job.partition import Partition
from flagcore.optimise.driver import Budget, Run, begin, descend
from flagcore.optimise.plan import Plan
from flagcore.protocols.abilities import DeclaresDefiniteness, takes_any_blocks
from flagcore.protocols.geometry import Move, Retraction
from flagcore.protocols.line import Line
from flagcore.protocols.probing import supports
from flagcore.protocols.problem import Problem
from flagcore.testing.energies import unit_vector
from flagcore.testing.verdict import Finding, agree, left_alone, of_order, within


def _tangents(plan: Plan, point: Array, random: np.random.Generator, count: int) -> Array:
    return np.array(
        [plan.reported.project(point, unit_vector(plan.reported.partition, random)) for _ in range(count)]
    )


def manifold_findings(plan: Plan, point: Array, random: np.random.Generator) -> Iterator[Finding]:
    problem = plan.reported
    vectors = np.array([unit_vector(problem.partition, random) for _ in range(3)])
    given = point.copy(), vectors.copy()
    yield left_alone("projecting leaves its input alone", lambda: problem.project(*given), *given)
    tangents = problem.project(point, vectors.copy())
    singly = [problem.project(point, vector.copy()) for vector in vectors]
    yield agree("a stack is projected vector by vector", tangents, singly)
    vector = tangents[0].copy()
    yield left_alone("the angle leaves its input alone", lambda: problem.largest_angle(point, vector), vector)
    yield agree("a zero vector has no angle", problem.largest_angle(point, 0 * vector), 0.0)
    yield agree("projecting twice changes nothing", problem.project(point, tangents), tangents)
    yield agree("the projection is orthogonal", tangents @ vectors.T, tangents @ tangents.T)
    yield agree(
        "the largest angle is ‖κ‖₂",
        problem.largest_angle(point, tangents[0]),
        np.linalg.norm(problem.partition.matrix(tangents[0]), 2),
    )


def retraction_findings(plan: Plan, point: Array, random: np.random.Generator) -> Iterator[Finding]:
    retraction = plan.reported.retraction
    yield from _retraction(
        retraction, plan.reported.partition, point, 0.5 * _tangents(plan, point, random, 1)[0]
    )
    for partition in _finer_partitions(plan, retraction):
        findings = _retraction(retraction, partition, point, 0.5 * unit_vector(partition, random))
        yield from within(f"{len(partition.spaces)} blocks", findings)


def _finer_partitions(plan: Plan, *parts: object) -> list[Partition]:
    """The same orbitals in four and five blocks, for parts that say they take any."""
    size = plan.reported.partition.size
    shells = [(2, 1), (1, 2, 1)] if all(map(takes_any_blocks, parts)) else []
    return [
        Partition(1, sum(each), size - 1 - sum(each), shells=each) for each in shells if size > sum(each) + 1
    ]


def _retraction(retraction: Retraction, partition: Partition, point: Array, step: Array) -> Iterator[Finding]:
    def retract(vector: Array) -> Move:
        return retraction.retract(partition, point.copy(), vector.copy())

    given = point.copy(), step.copy()
    yield left_alone("it leaves its input alone", lambda: retraction.retract(partition, *given), *given)
    move, identity = retract(step), np.eye(partition.size)
    yield agree("the rotation is orthogonal", move.rotation.T @ move.rotation, identity)
    yield agree("the end is the start, rotated", move.end, point @ move.rotation)
    yield agree("the move holds its step", move.step, step)
    yield of_order(
        "it sets out along the step",
        lambda t: norm(partition.vector(retract(t * step).rotation) - t * step),
        2,
        0.01,
        1e-13,
    )
    ahead, behind = (retract(t * step).rotation for t in (1 + 1e-5, 1 - 1e-5))
    yield agree(
        "the velocity is the derivative",
        move.velocity,
        partition.vector(move.rotation.T @ (ahead - behind)) / 2e-5,
        1e-7,
    )
    if retraction.geodesic:
        yield agree(
            "it follows the geodesic", move.rotation, Exponential().retract(partition, point, step).rotation
        )
    for name, short in (("a zero", 0 * step), ("a tiny", 1e-12 * step)):
        still = retract(short)
        yield agree(
            f"{name} step stays at the point",
            [*partition.vector(still.rotation), *still.velocity, *(still.end - point @ still.rotation).ravel()],
            np.zeros(2 * len(step) + point.size),
        )
    # All other angles of the first are zero, on which a decomposition may divide.
    for name, other in (("one rotation", 0.5 * (np.arange(len(step)) == 0)), ("a long step", 4 * step)):
        rotation = retract(other).rotation
        yield agree(f"it is orthogonal for {name}", rotation.T @ rotation, identity)


def transport_findings(plan: Plan, point: Array, random: np.random.Generator) -> Iterator[Finding]:
    problem = plan.reported
    vectors = _tangents(plan, point, random, 5)
    yield from _transport(problem, problem.partition, point, vectors)
    move = problem.retract(point, 0.5 * vectors[0])
    carried = problem.transport.transport(problem.partition, move, vectors.copy())
    yield agree("the result is tangent", problem.project(move.end, carried), carried)
    for partition in _finer_partitions(plan, problem.transport, problem.retraction):
        vectors = np.array([unit_vector(partition, random) for _ in range(5)])
        yield from within(f"{len(partition.spaces)} blocks", _transport(problem, partition, point, vectors))


def _transport(problem: Problem, partition: Partition, point: Array, vectors: Array) -> Iterator[Finding]:
    step, stack, transport = vectors[0], vectors[1:], problem.transport.transport

    def along(length: float) -> Move:
        return problem.retraction.retract(partition, point, length * step)

    def carry(length: float, vectors: Array) -> Array:
        return np.array(transport(partition, along(length), vectors.copy()))

    move = along(0.5)
    for name, given in (("a vector", stack[0].copy()), ("a stack", stack.copy())):
        inputs = given, move.step, move.end, move.rotation, move.velocity
        yield left_alone(
            f"it leaves {name} and the move alone", partial(transport, partition, move, given), *inputs
        )
    singly, nested = np.array([carry(0.5, vector) for vector in stack]), (2, 2, len(step))
    yield agree("a stack keeps its shape", carry(0.5, stack.reshape(nested)).shape, nested)
    yield agree("a stack is carried vector by vector", carry(0.5, stack), singly)
    yield agree("so is a stack of stacks", carry(0.5, stack.reshape(nested)), singly.reshape(nested))
    yield agree("it is linear", carry(0.5, stack[0] - 2 * stack[1]), singly[0] - 2 * singly[1])
    yield agree("a zero vector stays zero", carry(0.5, 0 * step), 0 * step)
    yield agree("a zero step changes nothing", carry(0.0, stack), stack)
    yield of_order("a short step changes little", lambda t: norm(carry(t, stack[0]) - stack[0]), 1, 0.01, 1e-13)


def preconditioner_findings(plan: Plan, point: Array, random: np.random.Generator) -> Iterator[Finding]:
    problem = plan.reported
    evaluation = problem.evaluate(point)
    size, given = problem.partition.dimension, unit_vector(problem.partition, random)
    yield left_alone(
        "it leaves its input alone",
        lambda: problem.preconditioner.at(problem.model, evaluation)(given),
        given,
        evaluation.point,
        evaluation.gradient,
    )
    inverse = problem.preconditioner.at(problem.model, evaluation)
    yield agree("a zero vector stays zero", inverse(np.zeros(size)), np.zeros(size))
    # A small problem is checked whole, so that one negative mode cannot hide.
    vectors = np.eye(size) if size <= 500 else np.linalg.qr(random.standard_normal((size, 200)))[0].T
    images = np.array([inverse(vector.copy()) for vector in vectors])
    matrix, weights = vectors @ images.T, random.standard_normal(len(vectors))
    yield agree("it is linear", inverse(weights @ vectors), weights @ images)
    yield agree("it is symmetric", matrix, matrix.T)
    if not supports(problem.preconditioner, DeclaresDefiniteness) or problem.preconditioner.positive:
        lowest = np.linalg.eigvalsh(matrix + matrix.T)[0] / 2
        yield Finding("it is positive definite", bool(lowest > 0), f"lowest eigenvalue {lowest:.1e}")


def line_search_findings(plan: Plan, point: Array, random: np.random.Generator) -> Iterator[Finding]:
    problem = plan.reported
    origin = problem.evaluate(point)
    line = Line(problem, origin, -origin.gradient)
    for name, length in (("a long", line.longest), ("a short", line.longest / 1000)):
        trial = problem.line_search.search(line, length)
        rise = trial.energy - origin.energy if trial else np.inf
        yield Finding(f"from {name} first step it goes down", rise < 0, f"by {-rise:.1e} Eh")
        if trial:
            yield Finding(
                "it keeps within the longest step",
                trial.length <= line.longest * (1 + 1e-9),
                f"{trial.length / line.longest:.2g} of it",
            )
            again = line.trial(trial.length)
            yield agree("it returns the trial at its length", trial.evaluation.point, again.evaluation.point)
            yield agree("the trial has its move", trial.move.step, again.move.step)
            yield agree("the trial has the model's energy", trial.energy - again.energy, 0.0, 1e-4)


def solver_findings(plan: Plan, point: Array, random: np.random.Generator) -> Iterator[Finding]:
    problem, run = plan.reported, Run(Budget(plan.options.max_iterations))
    start = begin(problem, point, run)
    kept = replace(start.evaluation, point=point.copy(), gradient=start.evaluation.gradient.copy())
    last = descend(problem, plan.solver, start, 1e-6, run)
    end = last.evaluation
    yield Finding(
        "it converges",
        last.converged,
        f"gradient {end.gradient_norm:.1e} after {run.budget.used} iterations",
    )
    yield Finding("it ends lower", end.energy < kept.energy, f"by {kept.energy - end.energy:.1e} Eh")
    yield agree(
        "it leaves its start alone",
        [*start.evaluation.point.ravel(), *start.evaluation.gradient],
        [*kept.point.ravel(), *kept.gradient],
    )
    rotation = expansion(end.point, kept.point)
    yield agree("the orbitals stay orthonormal", rotation.T @ rotation, np.eye(len(rotation)))
    again = problem.evaluate(end.point, end)
    claim, told = "it returns the model's evaluation", run.log.history[-1]
    if last.false_claim:
        yield Finding(claim, False, last.false_claim)
    else:
        yield agree(claim, [told.energy - again.energy, told.gradient_norm], [0.0, again.gradient_norm], 1e-6)
