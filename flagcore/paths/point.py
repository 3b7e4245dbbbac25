"""One point of a surface, and what can still be asked of it."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from flagcore.base.errors import CalculationError, InputError
from flagcore.base.linalg import Array
from flagcore.base.resources import controlled_threads
from flagcore.calculate import finish
from flagcore.job.job import Job
from flagcore.job.state_names import as_state, state_number
from flagcore.optimise.log import Log
from flagcore.optimise.recycling import Recycled
from flagcore.paths.following import predecessors, true_overlaps
from flagcore.paths.held_symmetry import HeldSymmetry
from flagcore.properties.derivatives import Derivatives, KnownDerivatives
from flagcore.properties.states import JobStates
from flagcore.results.result import Result
from flagcore.setup.prepared import IntegralSetup
from flagcore.solve.wrapped_models import refuse_lost_term

State = int | str


@dataclass(frozen=True)
class Record:
    """What the next point takes from one, and what its derivatives need. It holds no integrals.

    The states are those of the CI times the `signs`. `recent` are the results since the last jump. `before` are
    the result and the signs of the point before. `learnt` has the preconditioner, until two points later.
    """

    job: Job
    states: JobStates
    known: KnownDerivatives
    symmetry: HeldSymmetry | None
    signs: Array
    recent: tuple[Result, ...]
    before: tuple[Result, Array] | None
    tally: Counter[str]
    log: Log
    learnt: list[Recycled]
    learnt_before: list[Recycled]


class SurfacePoint:
    """What `Surface.at` returns. States are counted from 1 by energy, or named as in "S1".

    `result` is that of the job here. `carried_overlaps` are as `overlaps`, with the earlier orbitals moved
    along with their atoms, so that they still tell the states apart after a long step. They are None for one
    state.
    """

    result: Result
    carried_overlaps: Array | None
    _record: Record
    _open: Callable[[Record], AbstractContextManager[IntegralSetup]]

    @cached_property
    def overlaps(self) -> Array | None:
        """⟨state before|state now⟩; None at the first point, or if the model cannot tell."""
        if not (before := self._record.before):
            return None
        overlaps = true_overlaps(before[0], self._record.known.result)
        return None if overlaps is None else before[1][:, None] * overlaps * self._record.signs

    def successor(self, state: State) -> int:
        """The number here of a state of the point before. Without overlaps it stays the same."""
        before = self._record.before
        number = self._number(state, [row["multiplicity"] for row in before[0].states] if before else ())
        return (
            number
            if self.carried_overlaps is None
            else predecessors(self.carried_overlaps).index(number - 1) + 1
        )

    def derivatives(
        self, gradients: Iterable[State | None] = (), couplings: Iterable[Sequence[State]] = ()
    ) -> Derivatives:
        """Any gradients and couplings, in one pass. The gradient under None is that of the average.

        None is computed twice. For any but the surface's latest point, the integrals are computed again.
        """
        known, rows, couplings = self._record.known, self._record.known.result.states, list(couplings)
        if any(isinstance(each, int | str | np.integer) for each in (gradients, *couplings)):
            raise InputError("derivatives takes lists, as in gradients=[2], couplings=[(1, 2)]")
        states = {state: 0 if state is None else self._number(state) for state in gradients}
        pairs = {tuple(pair): self._pair(pair) for pair in couplings}
        coupled = [
            (i, j) for i, j in pairs.values() if rows[i - 1]["multiplicity"] == rows[j - 1]["multiplicity"]
        ]
        if missing := known.missing([*((state, state) for state in states.values()), *coupled]):
            if not known.result.converged or known.result.fault:
                raise CalculationError(
                    f"there are no derivatives here: {known.result.failure or 'not converged'}"
                )
            root = max((i for i, j in missing if i == j), default=0) or None
            between = [[i, j] for i, j in missing if i != j]
            with self._asking("gradient", root=root, couplings=between) as setup:
                assert setup.derivatives
                with controlled_threads(setup.job.options.threads):
                    refuse_lost_term(setup.job, setup.context.model, known.end.point)
                    known.compute(missing, setup.derivatives, setup.job, setup.plan)
        zero = np.zeros_like(self._record.job.molecule.geometry)
        found = {key: known.coupling(*pair) if pair in coupled else (zero, zero) for key, pair in pairs.items()}
        return Derivatives(
            {key: known.gradient(state) for key, state in states.items()},
            {key: vector for key, (vector, _) in found.items()},
            {key: interstate for key, (_, interstate) in found.items()},
        )

    def finished(self, root: State | None = None) -> Result:
        """The result with the job's derivatives, correction and properties; for `root`, if given."""
        record, result = self._record, self._record.known.result
        if root is not None:
            result = replace(result, options={**result.options, "root": self._number(root)})
        with self._asking(record.job.driver, **({} if root is None else {"root": as_state(root)})) as setup:
            return finish(result, setup, record.states.with_setup(setup), record.known, record.log)

    def _number(self, state: State, spins: Sequence[int] = ()) -> int:
        try:
            state = as_state(state)
        except ValueError as error:
            raise InputError(f"{repr(state)[:30]} is no state: {error}") from None
        return state_number(state, spins or self._record.states.multiplicities)

    def _pair(self, pair: Sequence[State]) -> tuple[int, int]:
        if len(numbers := [self._number(state) for state in pair]) != 2 or numbers[0] == numbers[1]:
            raise InputError(f"the coupling {list(pair)} needs two different states")
        rows = [self._record.known.result.states[number - 1] for number in numbers]
        if rows[0]["irrep"] != rows[1]["irrep"] and rows[0]["multiplicity"] == rows[1]["multiplicity"]:
            raise InputError(f"with symmetry, the coupling {list(pair)} needs two states of one irrep")
        return numbers[0], numbers[1]

    @contextmanager
    def _asking(self, driver: str, **outputs: object) -> Iterator[IntegralSetup]:
        """The set-up here, of a job that asks for other derivatives. It is refused as such a job would be."""
        with self._open(self._record) as setup:
            yield setup.asking(driver, **outputs)
