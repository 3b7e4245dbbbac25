"""What must hold at the final point, whatever the plugins say. It takes no integral and no evaluation."""

from collections.abc import Iterator, Sequence

import numpy as np

from flagcore.base.errors import CalculationError
from flagcore.base.linalg import Array, expansion, norm
from flagcore.job.options import Options
from flagcore.job.states import csf_count
from flagcore.models.state_groups import GroupedSolver
from flagcore.optimise.driver import Iterate
from flagcore.optimise.log import Log
from flagcore.optimise.plan import Plan
from flagcore.protocols.abilities import StateChoosingSolver
from flagcore.protocols.integrals import ActiveHamiltonian, ActiveSpaceSolver, ActiveState
from flagcore.protocols.model import Evaluation
from flagcore.protocols.probing import supports
from flagcore.protocols.registry import registry
from flagcore.protocols.states import StateModel

_ORTHONORMAL = 1e-7
_SAME = 1e-5
"""For energies in Eh and for density matrices. A CI in single precision keeps to this."""
_RESIDUALS = 30.0
"""What is off by more than this many times the CI's residual is not explained by it."""
_STATIONARY = 1e-4
_WRONG_SPIN = 0.1
"""In ⟨S²⟩ of one root. Another spin is off by at least 2."""
_MOST_CSFS, _MOST_ORBITALS = 2000, 14
"""A CI of this size is solved again in a fraction of a second."""
_DEFAULT = Options.model_fields["active_space_solver"].default


def orbital_fault(plan: Plan, start: Array, end: Array) -> str | None:
    """Why the orbitals at the `end` are off the manifold. Without an overlap, `start` is the measure."""
    if plan.overlap is not None:
        products, scale = end.T @ plan.overlap @ end, norm(plan.overlap) * float((end**2).sum(axis=0).max())
    else:
        turned = expansion(end, start) if end.shape[1] == plan.reported.partition.size else end
        products, scale = turned.T @ turned, 0.0
    # In a nearly dependent basis, round-off grows with the square of the coefficients.
    if (error := abs(products - np.eye(len(products))).max()) <= _ORTHONORMAL + 1e-14 * scale:
        return None
    retraction, solver = (plan.choices[kind]["name"] for kind in ("retraction", "solver"))
    return (
        f"the orbitals are not orthonormal (off by {error:.1e}), so their energy means nothing: "
        f"the retraction '{retraction}' or the solver '{solver}' left the manifold"
    )


def solver_fault(plan: Plan, end: Iterate) -> str | None:
    solver, search = (plan.choices[kind]["name"] for kind in ("solver", "line_search"))
    claim = end.false_claim
    return claim and f"the solver '{solver}', with the line search '{search}', reported {claim}"


def ci_fault(plan: Plan, end: Evaluation, log: Log) -> str | None:
    """Why the CI states at the `end` are not those asked for. Without all of them there can be no result."""
    model = plan.reported.model
    if not supports(model, StateModel):
        return None
    name, (solver, parts) = plan.options.active_space_solver["name"], ci_problems(model, end)
    culprit = f"the active_space_solver '{name}'" if "active_space_solver" in plan.choices else "the CI solver"
    if supports(solver, StateChoosingSolver) and solver.chooses_states:
        for hamiltonian, state in parts:
            spin = len(state.energies) < 2 and next(_spin_faults(hamiltonian, state), None)
            if spin and (note := f"the CI solver chose {spin}") not in log.notes:
                log.note(note)
        faults = (fault for part in parts for fault in _eigenstate_faults(*part))
        return next((f"{culprit} returned {fault}" for fault in faults), None)
    for hamiltonian, state in parts:
        if (given := len(state.energies)) not in (0, asked := len(hamiltonian.weights)):
            raise CalculationError(f"{culprit} returned {given} of the states, and {asked} were asked for")
    shells, default = model.partition.shells, registry().is_default("active_space_solver", plan.options)
    for part in parts:
        if fault := next(state_faults(*part, shells), None) or (
            not shells and not default and skipped_root(*part, _MOST_CSFS)
        ):
            return f"{culprit} returned {fault}"
    return None


def ci_problems(
    model: StateModel, evaluation: Evaluation
) -> tuple[ActiveSpaceSolver, list[tuple[ActiveHamiltonian, ActiveState]]]:
    """The plugin that solves the CI, and what it was asked and answered for each group of states."""
    states, solver = model.wavefunction(evaluation), model.solver
    if isinstance(solver, GroupedSolver):
        return solver.solver, list(solver.parts(states.hamiltonian, states.state))
    return solver, [(states.hamiltonian, states.state)]


def state_faults(
    hamiltonian: ActiveHamiltonian, state: ActiveState, shells: Sequence[int] = ()
) -> Iterator[str]:
    """What the state shows by itself."""
    count, slack = sum(hamiltonian.electrons), _slack(state)
    if abs((held := np.trace(state.one_rdm)) - count) > count * slack:
        yield f"a state with {held:.4f} active electrons, and {count} were asked for"
    if abs(np.einsum("pqrr->pq", state.two_rdm) - (count - 1) * state.one_rdm).max() > count * slack:
        yield "a two-particle density matrix that does not contract to the one-particle one"
    yield from _spin_faults(hamiltonian, state)
    if hamiltonian.irrep is not None and set(state.irreps) - {hamiltonian.irrep}:
        yield "a state of another irrep than was asked for"
    if len(state.energies) == len(hamiltonian.weights):
        if abs(gap := np.dot(hamiltonian.weights, state.energies) - state.energy) > slack:
            yield f"an energy that is {abs(gap):.1e} Eh off the weighted mean of its roots"
        if np.diff(state.energies).min(initial=0.0) < -slack:
            yield "roots that are not in the order of their energies"
    yield from _eigenstate_faults(hamiltonian, state, shells)


def skipped_root(hamiltonian: ActiveHamiltonian, state: ActiveState, most_csfs: int) -> str | None:
    """Only another solver can tell, so an exact CI of up to `most_csfs` is solved again by the default one."""
    size = len(hamiltonian.one_body)
    if state.error or size > _MOST_ORBITALS or csf_count(size, hamiltonian.electrons) > most_csfs:
        return None
    solver = registry().create("active_space_solver", _DEFAULT)
    lowest = solver.lowest_roots(hamiltonian, solver.solve(hamiltonian, None, _SAME), _SAME)
    pairs = zip((state.energy, *state.energies), (lowest.energy, *lowest.energies), strict=False)
    if abs(gap := max((own - other for own, other in pairs), key=abs)) > _SAME + state.residual:
        return f"other states than the lowest that were asked for, {gap:+.1e} Eh from those of '{_DEFAULT}'"
    return None


def _slack(state: ActiveState) -> float:
    """The residual of an inexact CI is the error of the gradient, and so about that of its density matrices."""
    return _SAME + (_RESIDUALS * state.residual + 3 * state.error if state.error else 0.0)


def _spin_faults(hamiltonian: ActiveHamiltonian, state: ActiveState) -> Iterator[str]:
    """No state has S below M, so another spin in an average cannot cancel."""
    (alpha, beta), weights = hamiltonian.electrons, hamiltonian.weights
    count, wanted, spins = alpha + beta, (alpha - beta) * (alpha - beta + 2) / 4, [state.spin_square]
    # A Γ that was given the symmetry of the integrals has the same energy, but no longer shows the spin.
    if abs(state.two_rdm - state.two_rdm.swapaxes(0, 1)).max() > _SAME:
        spins.insert(0, count * (4 - count) / 4 - np.einsum("pqqp", state.two_rdm) / 2)
    least = min(weight for weight in weights if weight)
    # A truncated CI need not be a pure spin state.
    allowed = max(_WRONG_SPIN, least / 2) if state.error else max(_WRONG_SPIN * least, count * _SAME)
    for spin in spins:
        if abs(spin - wanted) > allowed:
            what = "states with a mean" if len(weights) > 1 else "a state with"
            yield f"{what} <S^2> = {abs(spin):.2f}, and multiplicity {alpha - beta + 1} has {wanted:g}"


def _eigenstate_faults(
    hamiltonian: ActiveHamiltonian, state: ActiveState, shells: Sequence[int] = ()
) -> Iterator[str]:
    one = hamiltonian.one_body @ state.one_rdm
    two = np.tensordot(hamiltonian.two_body, state.two_rdm, ((1, 2, 3),) * 2)
    size = max(norm(hamiltonian.one_body), 1.0)
    # An energy from a truncated Davidson space or a penalty is off by less than the residual.
    if abs(gap := np.trace(one + two / 2) - state.energy) > size * _slack(state) + state.residual:
        yield f"an energy that is {abs(gap):.1e} Eh off that of its density matrices"
    # An eigenstate is stationary under rotations among the active orbitals; within each irrep and shell.
    irreps = np.array(hamiltonian.orbital_irreps or (0,) * len(one))
    irreps += 8 * np.repeat(range(len(shells) or 1), shells or len(one))
    gradient = norm((one + two - (one + two).T) * np.equal.outer(irreps, irreps))
    if not state.error and gradient > _STATIONARY + _RESIDUALS * state.residual:
        yield (
            f"no eigenstate: its gradient among the active orbitals is {gradient:.1e}, and its residual "
            f"{state.residual:.1e}. An inexact solver must state its `error`"
        )
