"""The high-spin twin of a job with a `spin_coupling`."""

from dataclasses import replace
from typing import Any

from flagcore.protocols.problem import Problem
from flagcore.setup.prepared import IntegralSetup


def high_spin_setup(setup: IntegralSetup) -> IntegralSetup:
    """The same integrals and options, with all open orbitals in one high-spin shell."""

    def parallel(problem: Problem) -> Problem:
        model: Any = problem.model
        return replace(problem, model=model.high_spin())

    model: Any = setup.context.model
    job, plan = setup.job.high_spin(), setup.plan
    context = replace(setup.context, job=job, model=model.high_spin())
    plan = replace(
        plan, reported=parallel(plan.reported), surrogate=plan.surrogate and parallel(plan.surrogate)
    )
    occupations = setup.occupations and replace(setup.occupations, partition=context.partition)
    return replace(setup, job=job, plan=plan, context=context, occupations=occupations)
