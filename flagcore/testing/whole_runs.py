"""Checks of the plugins that show only in a whole run: corrections, properties, goals and some writers."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from flagcore.api import run
from flagcore.base.errors import InputError
from flagcore.job.job import Job
from flagcore.optimise.perturbation import perturbed
from flagcore.protocols.registry import registry
from flagcore.setup.hosts import set_up
from flagcore.testing.energies import model_findings
from flagcore.testing.verdict import Finding, agree, within

Findings = Callable[[Any, Job], Iterator[Finding]]


def in_whole_runs(findings: Findings, plugin: Any, jobs: Sequence[Job]) -> Iterator[Finding]:
    """In each job that the plugin does not refuse."""
    refusals = []
    for job in jobs:
        count = len(job.options.weights)
        try:
            yield from within(job.method.upper() + f" of {count} states" * (count > 1), findings(plugin, job))
        except InputError as error:
            refusals.append(str(error))
    if len(refusals) == len(jobs):
        yield Finding("it takes one of the jobs", False, refusals[-1])


def _with(job: Job, **keywords: Any) -> Job:
    return replace(job, keywords={**job.keywords, **keywords})


def _correction_findings(plugin: Any, job: Job) -> Iterator[Finding]:
    corrected, plain = (run(_with(job, correction=each)) for each in (plugin, None))
    yield Finding(
        "it gives an energy for each state", corrected.correction is not None, corrected.failure or ""
    )
    yield agree(
        "it leaves the orbitals alone", corrected.orbitals.coefficients, plain.orbitals.coefficients, 1e-6
    )


def _property_findings(plugin: Any, job: Job) -> Iterator[Finding]:
    """What it does not work with, it must declare in `requires`, and not find out after the orbitals."""
    first, again, plain = (run(_with(job, properties=each)) for each in ([plugin], [plugin], []))
    if first.failure:
        raise InputError(first.failure)
    (data,), (repeated,) = first.properties.values(), again.properties.values()
    yield Finding(
        "it gives data and sections that can be stored", bool(first.sections), str(data.get("error", ""))
    )
    numbers = [list(_numbers(each)) for each in (data, repeated)]
    same = len(numbers[0]) == len(numbers[1]) and np.allclose(numbers[0], numbers[1], 1e-4, 1e-4)
    yield Finding("a second run gives the same", bool(same), f"{len(numbers[0])} numbers")
    yield agree("it leaves the orbitals alone", first.orbitals.coefficients, plain.orbitals.coefficients, 1e-6)


def _numbers(value: Any) -> Iterator[float]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _numbers(item)
    elif isinstance(value, int | float):
        yield value


def _goal_findings(plugin: Any, job: Job) -> Iterator[Finding]:
    """Whether a saddle can be reached depends on the start, so only convergence is asked for."""
    goal = registry().create("goal", plugin)
    whole = goal.index is None or (isinstance(goal.index, int) and goal.index >= 0 and goal.tests_curvature)
    yield Finding("its index is None, or a count that is tested", bool(whole), f"index {goal.index!r}")
    result = run(_with(job, goal=plugin, search={"patience": 1}))
    yield Finding("its solver converges", result.converged, result.failure or "")


def result_writer_findings(plugin: Any, job: Job) -> Iterator[Finding]:
    writer = registry().create("writer", plugin)
    with set_up(job) as setup:
        setup.check("the format", writer)
    contents = writer.contents(run(job))
    yield Finding("it writes bytes", isinstance(contents, bytes) and bool(contents), f"{len(contents)} of them")


def shell_solver_findings(plugin: Any, job: Job) -> Iterator[Finding]:
    job, random = _with(job, active_space_solver=plugin), np.random.default_rng(0)
    with set_up(job) as setup:
        problem = setup.plan.reported
        yield from model_findings(problem.model, perturbed(problem, setup.start(), random), random)
    result = run(job)
    yield Finding("a run verifies its states", result.failure is None, result.failure or "")


WHOLE_RUNS: dict[str, Findings] = {
    "correction": _correction_findings,
    "property": _property_findings,
    "goal": _goal_findings,
}
