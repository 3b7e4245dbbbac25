"""What a guess has to work with."""

from collections import Counter
from dataclasses import dataclass, field

from flagcore.errors import InputError
from flagcore.geometry.partition import Partition
from flagcore.job import Job
from flagcore.linalg import Array, eigenorbitals
from flagcore.models.methods import determinant_partition
from flagcore.models.rohf import RohfModel
from flagcore.optimise.driver import Walk, descend
from flagcore.optimise.plan import make_plan
from flagcore.optimise.progress import Progress
from flagcore.options import Options
from flagcore.protocols.host import AtomicHost, Host
from flagcore.protocols.integrals import Integrals
from flagcore.protocols.model import EnergyModel, Evaluation

_MAX_ITERATIONS = 200


@dataclass(frozen=True)
class GuessContext:
    """`integrals` are the cheapest at hand, and `basis` spans the orbital space, with basisᵀ S basis = 1."""

    job: Job
    host: Host
    integrals: Integrals
    basis: Array
    partition: Partition
    label: str = "exact"
    tally: Counter[str] = field(default_factory=Counter)

    def diagonalise(self, operator: Array) -> Array:
        """The eigenvectors of an operator on the atomic orbitals, lowest first."""
        return eigenorbitals(self.basis, self.basis.T @ operator @ self.basis)[1]

    def relax(self, model: EnergyModel, start: Array, tolerance: float) -> Evaluation:
        """Minimise a helper model with default options. Its evaluations count as work for the guess."""
        plan = make_plan(model, Options.model_validate({}), self.label, self.tally)
        walk = Walk(plan.reported.evaluate(start))
        return descend(plan.reported, plan.solver, walk, tolerance, Progress(_MAX_ITERATIONS)).evaluation


def determinant(context: GuessContext) -> RohfModel:
    """The RHF or high-spin ROHF model of the job's molecule."""
    return RohfModel(context.integrals, determinant_partition(context.host.electrons, context.partition.size))


def atomic_host(context: GuessContext, guess: str) -> AtomicHost:
    if not isinstance(context.host, AtomicHost):
        raise InputError(f"the guess '{guess}' needs an adapter that knows free atoms (AtomicHost)")
    return context.host
