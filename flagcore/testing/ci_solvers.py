"""Checks of CI solvers and their abilities, against a dense CI."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array, nearest_orthogonal, transformed
from flagcore.optimise.verification import ci_problems, skipped_root, state_faults
from flagcore.protocols.abilities import selects_states
from flagcore.protocols.integrals import (
    ActiveHamiltonian,
    ActiveSpaceSolver,
    ActiveState,
    CoupledSolver,
    RespondingSolver,
    RootCheckingSolver,
)
from flagcore.protocols.model import Evaluation
from flagcore.protocols.probing import supports
from flagcore.protocols.states import (
    DeterminantSolver,
    RootOverlapSolver,
    RotatingSolver,
    StateModel,
    TransitionSolver,
)
from flagcore.testing.full_ci import FullCi, fits
from flagcore.testing.verdict import Finding, agree, left_alone, within

_TOLERANCE = 1e-8
_DEGENERATE = 1e-6
"""In Eh. Of roots this close, any mixture is right, so only their energies are compared."""
_MOST_CSFS = 10**5
_COMPARED_ROOTS = 6
_MOST_COUPLED = 200


def ci_findings(solver: ActiveSpaceSolver, random: np.random.Generator, required: bool) -> Iterator[Finding]:
    """On model Hamiltonians, except those that it refuses. If `required`, it must take one."""
    refusals, cases = [], _model_hamiltonians(selects_states(solver), random)
    for name, hamiltonian in cases.items():
        try:
            yield from within(name, _findings(solver, hamiltonian, random))
        except InputError as error:
            refusals.append(str(error))
    if required and len(refusals) == len(cases):
        yield Finding("it takes one of the Hamiltonians", False, refusals[0])


def job_findings(model: StateModel, evaluation: Evaluation, random: np.random.Generator) -> Iterator[Finding]:
    """On the Hamiltonian of each group of states."""
    solver, parts = ci_problems(model, evaluation)
    for hamiltonian, _ in parts:
        alpha, beta = hamiltonian.electrons
        name = f"({alpha + beta},{len(hamiltonian.one_body)}), multiplicity {alpha - beta + 1}"
        yield from within(name, _findings(solver, hamiltonian, random))


def _operators(size: int, random: np.random.Generator, irreps: tuple[int, ...] = ()) -> tuple[Array, Array]:
    factors = random.standard_normal((7, size, size)) / 6
    factors = factors + factors.mT
    pairs = np.bitwise_xor.outer(irreps or (0,) * size, irreps or (0,) * size)
    two_body = np.einsum("Ppq,Prs->pqrs", factors[1:], factors[1:])
    return factors[0] * (pairs == 0), two_body * np.equal.outer(pairs, pairs)


def _model_hamiltonians(several: bool, random: np.random.Generator) -> dict[str, ActiveHamiltonian]:
    (one_body, two_body), identity = _operators(4, random), np.eye(4)
    spread = one_body + np.diag(np.arange(4)), two_body
    # Nearly degenerate orbitals with exchange between them, so that the highest spin lies lowest.
    exchange = np.einsum("pr,qs->pqrs", identity, identity) + np.einsum("ps,qr->pqrs", identity, identity)
    hund = one_body / 100, two_body / 200 + 0.03 * exchange
    cases = {
        "two electrons, lowest singlet": ActiveHamiltonian(*spread, (1, 1)),
        "two electrons, lowest triplet": ActiveHamiltonian(*spread, (2, 0)),
        "doublet": ActiveHamiltonian(*spread, (3, 2)),
        "singlet above higher spins": ActiveHamiltonian(*hund, (2, 2)),
        "doublet above a quartet": ActiveHamiltonian(*hund, (2, 1)),
        "triplet above a quintet": ActiveHamiltonian(*hund, (3, 1)),
    }
    if not several:
        return cases
    irreps = (0, 1, 0, 2, 1)
    one_body, two_body = _operators(5, random, irreps)
    symmetric = ActiveHamiltonian(one_body + np.diag(np.arange(5)), two_body, (2, 2), (0.6, 0.4), irreps)
    return cases | {
        "three singlets": ActiveHamiltonian(*spread, (2, 2), (0.5, 0.2, 0.3)),
        "two doublets": ActiveHamiltonian(*spread, (2, 1), (0.5, 0.5)),
        "a root without weight": ActiveHamiltonian(*spread, (3, 1), (0.0, 1.0)),
        "two singlets of any irrep": symmetric,
        "two singlets of one irrep": replace(symmetric, irrep=3),
    }


def _findings(solver: Any, hamiltonian: ActiveHamiltonian, random: np.random.Generator) -> Iterator[Finding]:
    given = replace(hamiltonian, one_body=hamiltonian.one_body.copy(), two_body=hamiltonian.two_body.copy())
    solved: list[ActiveState] = []
    yield left_alone(
        "it leaves the Hamiltonian alone",
        lambda: solved.append(solver.solve(given, None, _TOLERANCE)),
        given.one_body,
        given.two_body,
    )
    state, count, (alpha, beta) = solved[0], len(hamiltonian.weights), hamiltonian.electrons
    yield Finding("it converges", bool(state.error or state.residual <= 1e-5), f"residual {state.residual:.1e}")
    yield Finding("it gives each root", len(state.energies) in (0, count), f"{len(state.energies)} energies")
    slack = 1e-6 + 30 * state.residual + 3 * state.error if state.error else 1e-6
    from_densities = (
        np.vdot(hamiltonian.one_body, state.one_rdm) + np.vdot(hamiltonian.two_body, state.two_rdm) / 2
    )
    yield agree("the density matrices give the energy", from_densities, state.energy, slack / 10)
    contracted = np.einsum("pqrr->pq", state.two_rdm)
    yield agree("Γ contracts to γ", contracted, (alpha + beta - 1) * state.one_rdm, slack)
    spin = (alpha - beta) * (alpha - beta + 2) / 4
    yield agree("the spin is the one asked", state.spin_square, spin, 0.1 if state.error else slack)
    dense = fits(hamiltonian)
    fault = next(state_faults(hamiltonian, state), None)
    fault = fault or (None if dense else skipped_root(hamiltonian, state, _MOST_CSFS))
    yield Finding("a run would accept the state", not fault, fault or "no fault")
    if dense:
        case = _Case(solver, hamiltonian, state, FullCi(hamiltonian))
        yield from case.states(state)
        if case.gap >= _DEGENERATE:
            yield from _ability_findings(case, random)


@dataclass(frozen=True)
class _Case:
    """A solver's `state` of a Hamiltonian, beside the `exact` ones."""

    solver: Any
    hamiltonian: ActiveHamiltonian
    state: ActiveState
    exact: FullCi

    @property
    def roots(self) -> range:
        return range(min(len(self.hamiltonian.weights), _COMPARED_ROOTS))

    @property
    def gap(self) -> float:
        """The least that lies between a root and any other state."""
        return float(np.diff(self.exact.energies[: len(self.hamiltonian.weights) + 1]).min(initial=1.0))

    @property
    def slack(self) -> float:
        """For what is of first order in the error of a vector."""
        gap, residual = max(self.gap, _DEGENERATE), max(min(self.state.residual, 1e-5), _TOLERANCE)
        inexact = 30 * self.state.residual + 3 * np.sqrt(self.state.error / gap) if self.state.error else 0.0
        return float(1e-6 + 10 * residual / gap + inexact)

    @property
    def vectors(self) -> Array:
        """The exact roots, with the solver's signs as far as it shows them."""
        vectors, asked = self.exact.vectors[: len(self.roots)], (self.hamiltonian, self.state)
        products: list[Any] = [1.0] * len(vectors)
        if supports(self.solver, DeterminantSolver):
            products = [np.vdot(self.solver.determinants(*asked, k), vectors[k]) for k in self.roots]
        elif supports(self.solver, TransitionSolver):
            products = [
                np.vdot(
                    _symmetrised(self.solver.two_particle_density(*asked, 0, k)),
                    self.exact.densities(vectors[0], vectors[k])[1],
                )
                for k in self.roots
            ]
        return np.asarray(np.copysign(1.0, products)[:, None, None] * vectors)

    def states(self, state: ActiveState) -> Iterator[Finding]:
        weights, exact = self.hamiltonian.weights, self.exact
        energies, allowed = exact.energies[: len(weights)], 1e-7 + 3 * state.error
        yield agree("the energy is the exact one", state.energy - energies @ weights, 0.0, allowed)
        if len(state.energies) == len(weights) > 1:
            own = np.subtract(state.energies, energies)
            yield agree("the roots are the lowest, in order", own, 0 * energies, len(weights) * allowed)
        if self.gap < _DEGENERATE:
            return
        if state.irreps and self.hamiltonian.orbital_irreps:
            yield agree("the roots have their irreps", state.irreps, exact.irreps[: len(weights)])
        one_rdm, two_rdm = exact.average()
        yield agree("γ is the exact one, with its weights", state.one_rdm, one_rdm, self.slack)
        yield agree("so is Γ", _symmetrised(state.two_rdm), _symmetrised(two_rdm), self.slack)

    def densities(self) -> Iterator[Finding]:
        vectors, pairs = self.vectors, [(bra, ket) for bra in self.roots for ket in self.roots]
        ones, twos = zip(*(self.exact.densities(vectors[bra], vectors[ket]) for bra, ket in pairs), strict=True)
        own = [self.solver.one_particle_density(self.hamiltonian, self.state, *pair) for pair in pairs]
        yield agree("γ of the roots and between them is exact", own, ones, self.slack)
        own = [self.solver.two_particle_density(self.hamiltonian, self.state, *pair) for pair in pairs]
        yield agree("so is their Γ", _symmetrised(np.array(own)), _symmetrised(np.array(twos)), self.slack)

    def single_roots(self) -> Iterator[Finding]:
        if supports(self.solver, DeterminantSolver):
            own = [self.solver.determinants(self.hamiltonian, self.state, root) for root in self.roots]
            yield agree("the determinants are exact, with their signs", own, self.vectors, self.slack)
        if supports(self.solver, TransitionSolver):
            yield from self.densities()


def _symmetrised(two_rdm: Array) -> Array:
    """The part of Γ that real integrals see."""
    two_rdm = two_rdm + two_rdm.swapaxes(-1, -2)
    return np.asarray(two_rdm + two_rdm.swapaxes(-3, -4)) / 4


def _shifted(hamiltonian: ActiveHamiltonian, change: tuple[Array, Array], by: float) -> ActiveHamiltonian:
    one_body, two_body = hamiltonian.one_body + by * change[0], hamiltonian.two_body + by * change[1]
    return replace(hamiltonian, one_body=one_body, two_body=two_body)


def _ability_findings(case: _Case, random: np.random.Generator) -> Iterator[Finding]:
    solver, hamiltonian, state = case.solver, case.hamiltonian, case.state
    size, irreps = len(hamiltonian.one_body), hamiltonian.orbital_irreps
    yield from case.single_roots()
    if supports(solver, RootCheckingSolver):
        checked = solver.lowest_roots(hamiltonian, state, _TOLERANCE)
        yield agree(
            "its check keeps the lowest roots", checked.energy - state.energy, 0.0, 1e-7 + 3 * state.error
        )
    change = _operators(size, random, irreps)
    yield from _response_findings(case, change)
    nearby, kept = _shifted(hamiltonian, change, 0.002), state.one_rdm.copy()
    other = _Case(solver, nearby, solver.solve(nearby, state, _TOLERANCE), FullCi(nearby))
    yield from within("from a nearby state", other.states(other.state))
    yield agree("it leaves that state alone", state.one_rdm, kept, 0.0)
    allowed = np.equal.outer(irreps or (0,) * size, irreps or (0,) * size)
    if supports(solver, RootOverlapSolver):
        overlap = np.eye(size) + 0.2 * random.standard_normal((size, size))
        own = np.asarray(solver.root_overlaps(hamiltonian, state, other.state, overlap))
        own, exact = (
            own[: len(case.roots), : len(case.roots)],
            case.exact.overlaps(case.vectors, other.vectors, overlap),
        )
        if not supports(solver, DeterminantSolver):  # nothing else shows the signs of two states
            own, exact = abs(own), abs(exact)
        yield agree("the overlaps of the roots are exact", own, exact, case.slack + other.slack)
    if supports(solver, RotatingSolver):
        rotation = nearest_orthogonal(random.standard_normal((size, size)) * allowed)
        one_body, two_body = (
            transformed(each, rotation.T) for each in (hamiltonian.one_body, hamiltonian.two_body)
        )
        turned = replace(hamiltonian, one_body=one_body, two_body=two_body)
        moved = state.rotated(rotation, solver.rotated(hamiltonian, state, rotation))
        case = _Case(solver, turned, moved, FullCi(turned))
        restarted = case.solver.solve(turned, moved, _TOLERANCE)
        yield from within("rotated", case.single_roots())
        yield from within("from the rotated state", case.states(restarted))


def _response_findings(case: _Case, change: tuple[Array, Array]) -> Iterator[Finding]:
    solver, hamiltonian, state = case.solver, case.hamiltonian, case.state
    coupled = supports(solver, CoupledSolver) and len(hamiltonian.weights) == 1
    # The response of an inexact CI is never used.
    if state.error or not (coupled or supports(solver, RespondingSolver)):
        return
    step = 1e-4 * case.gap
    ahead, behind = (FullCi(_shifted(hamiltonian, change, by)).average() for by in (step, -step))
    one, two = ((first - second) / (2 * step) for first, second in zip(ahead, behind, strict=True))
    responses, slack = {}, 1e-4 + 10 * case.slack
    if supports(solver, RespondingSolver):
        responses["the response"] = solver.response(hamiltonian, state, _TOLERANCE)(*change)
    if coupled and (coupling := solver.coupling(hamiltonian, state)).size <= _MOST_COUPLED:
        nothing = 0 * change[0], 0 * change[1]
        matrix = np.array([coupling.residual(*nothing, unit) for unit in np.eye(coupling.size)]).T
        force = coupling.residual(*change, np.zeros(coupling.size))
        responses["the coupled response"] = coupling.densities(np.linalg.lstsq(matrix, -force, rcond=1e-6)[0])
    for name, (own_one, own_two) in responses.items():
        yield agree(f"{name} of γ is its derivative", own_one, one, slack)
        yield agree(f"{name} of Γ is its derivative", _symmetrised(own_two), _symmetrised(two), slack)
