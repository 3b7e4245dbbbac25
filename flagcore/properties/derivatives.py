"""Nuclear gradients and derivative couplings at converged orbitals."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from flagcore.base.linalg import Array
from flagcore.job.job import Job
from flagcore.optimise.plan import Plan
from flagcore.optimise.z_vector import Response
from flagcore.protocols.abilities import FunctionalModel
from flagcore.protocols.integrals import Densities
from flagcore.protocols.model import Evaluation
from flagcore.protocols.probing import supports
from flagcore.protocols.states import DEGENERATE
from flagcore.results.result import Result
from flagcore.setup.derivative_sources import Contraction, HostGradient

Pair = tuple[int, int]
AVERAGE = 0, 0


@dataclass(frozen=True)
class Derivatives:
    """Arrays of shape (n_atoms, 3), under the states as they were asked for.

    `gradients` are in Eh/bohr, `couplings` ⟨I|∇J⟩ in 1/bohr, and `interstate` ⟨I|∇H|J⟩ in Eh/bohr. The coupling
    of degenerate states is None.
    """

    gradients: Mapping[Any, Array]
    couplings: Mapping[Any, Array | None]
    interstate: Mapping[Any, Array]


@dataclass
class KnownDerivatives:
    """Those at the last evaluation `end` of a `result`, each computed once. States count from 1 here.

    A pair of equal states is a gradient, and `AVERAGE` that of the energy that was minimised. The states are
    those of the CI times the `signs`. Without those, a coupling is put on the side of the `earlier` one.
    """

    result: Result
    end: Evaluation
    signs: Array | None = None
    earlier: Mapping[Pair, Array] = field(default_factory=dict)
    values: dict[Pair, Array] = field(default_factory=dict)

    def missing(self, pairs: Iterable[Pair]) -> list[Pair]:
        return [pair for pair in dict.fromkeys(map(self._key, pairs)) if pair not in self.values]

    def compute(self, pairs: Sequence[Pair], source: HostGradient | Contraction, job: Job, plan: Plan) -> None:
        """In one pass over the derivative integrals."""
        model: Any = plan.reported.model
        if not (pairs := self.missing(pairs)):
            return
        if isinstance(source, HostGradient):
            self.values[AVERAGE] = source.gradient(job, plan, self.end, self.result.orbitals)
            return

        def densities() -> Iterator[Densities]:
            response = None if pairs == [AVERAGE] else Response(plan, self.end)
            for bra, ket in pairs:
                yield response.densities(bra - 1, ket - 1) if bra and response else model.densities(self.end)
                if bra != ket:
                    yield _overlap_term(model, self.end, bra - 1, ket - 1)

        vectors = iter(source.contract(densities()))
        found = {
            pair: next(vectors) if pair[0] == pair[1] else np.array([next(vectors), next(vectors)])
            for pair in pairs
        }
        if AVERAGE in found and supports(model, FunctionalModel):
            partition, point = self.result.partition, self.end.point
            spins = point[:, : partition.occupied], point[:, : partition.internal]
            found[AVERAGE] += source.host.functional_gradient(model.functional, *spins)
        for pair in found.keys() & self.earlier.keys():
            if self.signs is None and pair[0] != pair[1] and np.vdot(found[pair][0], self.earlier[pair][0]) < 0:
                found[pair] *= -1
        self.values |= found

    def gradient(self, state: int) -> Array:
        return self.values[self._key((state, state))].copy()

    def coupling(self, bra: int, ket: int) -> tuple[Array | None, Array]:
        """⟨bra|∇ket⟩ and ⟨bra|∇H|ket⟩."""
        sign = 1.0 if self.signs is None else self.signs[bra - 1] * self.signs[ket - 1]
        interstate, overlap_term = sign * self.values[self._key((bra, ket))]
        gap = self.result.state_energies[ket - 1] - self.result.state_energies[bra - 1]
        return None if abs(gap) < DEGENERATE else interstate / gap + np.sign(
            ket - bra
        ) * overlap_term, interstate

    def _key(self, pair: Pair) -> Pair:
        return AVERAGE if len(self.result.state_energies) == 1 else (min(pair), max(pair))


def asked_pairs(job: Job, result: Result) -> list[Pair]:
    """The job's couplings, and last its gradient."""
    spins, root = result.orbitals.properties.get("state_multiplicities"), result.options["root"] or 0
    pairs = [coupling.numbers(spins or ()) for coupling in job.options.couplings]
    return pairs + [(root, root)] * (job.driver == "gradient")


def with_derivatives(result: Result, pairs: Sequence[Pair], known: KnownDerivatives) -> Result:
    notes, couplings, gradient = list[str](), [], None
    for bra, ket in pairs:
        if bra == ket:
            gradient = known.gradient(bra)
            notes += _degeneracy_notes(result, bra - 1) if bra and len(result.state_energies) > 1 else []
            continue
        vector, interstate = known.coupling(bra, ket)
        couplings.append({"states": [bra, ket], "vector": vector, "interstate": interstate})
        if vector is None:
            notes.append(f"states {bra} and {ket} are degenerate, so their coupling has no finite value")
    if result.partition.size < len(result.orbitals.coefficients):
        notes.append(
            "linearly dependent functions were dropped, and the nuclear gradient ignores how they move"
        )
    notes = [*result.notes, *dict.fromkeys(notes)]
    return replace(result, nuclear_gradient=gradient, couplings=tuple(couplings), notes=tuple(notes))


def _overlap_term(model: Any, end: Evaluation, bra: int, ket: int) -> Densities:
    """Σ γ_tu ⟨t|∂u⟩ of a coupling: the basis functions move with their atoms."""
    states = model.wavefunction(end)
    active = end.point[:, states.partition.slices[1]]
    density = active @ model.solver.one_particle_density(states.hamiltonian, states.state, bra, ket) @ active.T
    return Densities(
        orbitals=active[:, :0], one_particle=np.zeros((0, 0)), overlap=(density.T - density) / 2, nuclear=0.0
    )


def _degeneracy_notes(result: Result, root: int) -> list[str]:
    energies, spins = result.state_energies, result.orbitals.properties["state_multiplicities"]
    partners = [
        k + 1
        for k, e in enumerate(energies)
        if k != root and spins[k] == spins[root] and abs(e - energies[root]) < DEGENERATE
    ]
    if not partners:
        return []
    return [
        f"state {root + 1} is degenerate with state {partners[0]}, so its gradient is that of an "
        "arbitrary mixture"
    ]
