"""From the orbitals at earlier geometries to a start at the next, and whether the solution there jumped."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flagcore.base.linalg import Array, completed, orthonormalised
from flagcore.base.resources import controlled_threads
from flagcore.geometry.extrapolation import extrapolated, path_weights
from flagcore.geometry.preconditioners import Sylvester
from flagcore.host.gaussians import superimposed
from flagcore.job.basis import GaussianBasis
from flagcore.optimise.recycling import Recycled
from flagcore.results.comparison import compare, principal_angles
from flagcore.results.result import Result
from flagcore.setup.prepared import IntegralSetup

_REPLACED_DEGREES, _MOVED_ELECTRONS = 35.0, 0.6


def next_start(recent: Sequence[Result], setup: IntegralSetup) -> Array:
    """Extrapolate the orbitals of the `recent` points to the geometry of `setup`."""
    weights = path_weights([r.molecule.geometry for r in recent if r.molecule], setup.job.molecule.geometry)
    with controlled_threads(setup.job.options.threads):
        points = [_moved_with_atoms(result, setup) for result in recent[-len(weights) :]]
        return setup.symmetrise(extrapolated(setup.context.partition, points, weights, setup.overlap))


def recycled_from(before: Result, learnt: Recycled, start: Array, setup: IntegralSetup) -> Recycled | None:
    """What was `learnt` of the Hessian at the point `before`, for the orbitals `start`."""
    assert before.basis and setup.basis
    if before.partition != setup.context.partition or before.jump:
        return None
    carrier = superimposed(setup.gaussians, before.basis, setup.basis.centres)[0]
    moved = np.linalg.solve(setup.basis.standard, carrier.standard @ before.point)
    return learnt.carried(before.point, moved.T @ setup.overlap @ start)


def with_recycling(setup: IntegralSetup, learnt: Recycled | None) -> tuple[IntegralSetup, Recycled | None]:
    """The set-up with a preconditioner that goes on learning, where flagcore may choose that."""
    plan = setup.plan
    default = plan.options.preconditioner == {"name": "auto"} and isinstance(
        plan.reported.preconditioner, Sylvester
    )
    if not (default and plan.reported.formalism == "orbitals") or plan.goal.searches:
        return setup, None
    learnt = learnt or Recycled(setup.context.partition, setup.context.memory // 16)
    return replace(setup, plan=plan.with_preconditioner(learnt)), learnt


def carried_occupied(result: Result, carrier: GaussianBasis, setup: IntegralSetup) -> Array:
    """A result's occupied orbitals, with their signs, on `carrier`: its basis at the geometry of `setup`.

    The inactive ones are orthonormalised first, to change least.
    """
    assert setup.basis
    space, overlap = setup.context.basis, setup.overlap
    standard = carrier.standard @ result.orbitals.coefficients
    moved, done = space @ space.T @ overlap @ np.linalg.solve(setup.basis.standard, standard), space[:, :0]
    for block in result.partition.slices[:2]:
        part = moved[:, block]
        done = np.hstack([done, orthonormalised(part - done @ (done.T @ overlap @ part), overlap)])
    return done


def _moved_with_atoms(result: Result, setup: IntegralSetup) -> Array:
    assert result.basis and setup.basis
    carrier = superimposed(setup.gaussians, result.basis, setup.basis.centres)[0]
    return completed(carried_occupied(result, carrier, setup), setup.context.basis, setup.overlap)


def jump(before: Result, after: Result, setup: IntegralSetup) -> str | None:
    """In words, how the solution changed abruptly between two geometries, if it did."""
    overlap, active = setup.overlap, after.partition.slices[1]
    old, new = before.symmetry, after.symmetry
    if (
        old
        and new
        and old["group"] == new["group"]
        and None not in (old["irrep"], new["irrep"])
        and old["irrep"] != new["irrep"]
    ):
        return f"the state changes from {old['irrep']} to {new['irrep']}"
    coefficients = _moved_with_atoms(before, setup)
    angles = principal_angles(coefficients[:, active].T @ overlap @ after.orbitals.coefficients[:, active])
    if angles.max(initial=0.0) > _REPLACED_DEGREES:
        return f"the active space rotates by {angles[0]:.0f} degrees"
    occupied = after.partition.occupied
    earlier = replace(
        before.orbitals,
        coefficients=coefficients[:, :occupied],
        occupations=before.orbitals.occupations[:occupied],
    )
    moved = compare(earlier, after.orbitals, overlap).total_difference
    return (
        f"the state changes: {moved:.1f} electrons move to another orbital"
        if moved > _MOVED_ELECTRONS
        else None
    )
