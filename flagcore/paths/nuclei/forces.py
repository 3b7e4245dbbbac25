"""One geometry of an optimisation: its orbitals, the states that are followed, and the gradient to remove."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace

from flagcore.base.errors import CalculationError
from flagcore.base.linalg import Array
from flagcore.base.resources import controlled_threads
from flagcore.optimise.log import Observer
from flagcore.optimise.z_vector import relaxed_densities
from flagcore.paths.following import with_coupling_phases
from flagcore.paths.nuclei.aims import Aim
from flagcore.paths.nuclei.crossing import Cone
from flagcore.paths.nuclei.followed import Followed, alike, follow
from flagcore.paths.points import Point, solve_point
from flagcore.properties.derivatives import Contraction
from flagcore.properties.standard import with_further_results
from flagcore.protocols.model import Evaluation
from flagcore.results.result import Result
from flagcore.setup.hosts import IntegralSetup
from flagcore.solve.calculation import Calculation


@dataclass(frozen=True)
class Forces:
    """A `point` with the `roots` that are followed, and the `gradient` that is to vanish, if they are there.

    That is the gradient of the last root, or with a `cone`, the one that leads to the crossing of the two.
    """

    point: Point
    roots: tuple[int, ...]
    gradient: Array | None = None
    remarks: tuple[str, ...] = ()
    cone: Cone | None = None


def forces_at(
    setup: IntegralSetup,
    roots: tuple[int, ...],
    before: Point | None,
    aim: Aim,
    observers: Sequence[Observer],
    executor: Executor | None = None,
    start: Array | None = None,
) -> Forces:
    """Converge the orbitals from the point `before` or from `start`, and follow the `roots`."""
    # Roots are known only once the orbitals have converged, and no other gradient is to be computed.
    calculation = Calculation.of(replace(setup, derivatives=None) if roots else setup, observers)
    calculation.guess = start
    point = solve_point(calculation, before, executor)
    result, jumps = point.result, tuple(filter(None, [point.result.jump]))
    if not roots or result.failure:
        return Forces(point, roots, result.nuclear_gradient, jumps)
    followed = Followed(roots)
    if before and point.overlaps is not None:
        followed = follow(point.overlaps, roots, before.result, result)
    elif before:
        remark = "the active_space_solver gives no overlaps, so states are followed by their number"
        result = replace(result, notes=(*result.notes, remark))
    if followed.lost:
        return Forces(point, roots, remarks=(*followed.remarks, *jumps))
    end, cone = calculation.end, None
    assert end
    with controlled_threads(setup.job.options.threads):
        try:
            roots, cone = aim(followed, result, lambda *pair: _cone(setup, result, end, *pair))
        except CalculationError as error:
            result = replace(result, fault=str(error))
        else:
            result = with_coupling_phases(_with_gradient(setup, result, end, roots[-1], cone), point.signs)
    gradient = cone.seam_gradient() if cone else result.nuclear_gradient
    return Forces(replace(point, result=result), roots, gradient, (*followed.remarks, *jumps), cone)


def _cone(setup: IntegralSetup, result: Result, end: Evaluation, lower: int, upper: int) -> Cone:
    assert isinstance(setup.derivatives, Contraction)
    pairs = [(lower, lower), (upper, upper)] + [(lower, upper)] * (lower in alike(result, upper))
    vectors = setup.derivatives.contract([relaxed_densities(setup.plan, end, *pair) for pair in pairs])
    return Cone(result.state_energies[upper] - result.state_energies[lower], *vectors)


def _with_gradient(
    setup: IntegralSetup, result: Result, end: Evaluation, root: int, cone: Cone | None
) -> Result:
    """The result of a job that asked for this root. A cone has its gradient already."""
    job = replace(setup.job, keywords={**setup.job.keywords, "root": root + 1})
    result = replace(result, options={**result.options, "root": root + 1})
    if cone is None:
        return with_further_results(result, replace(setup, job=job), end)
    if job.options.couplings:
        result = with_further_results(result, replace(setup, job=replace(job, driver="energy")), end)
    evaluations = {**result.evaluations, **setup.plan.reported.tally}
    return replace(result, nuclear_gradient=cone.upper, evaluations=evaluations)
