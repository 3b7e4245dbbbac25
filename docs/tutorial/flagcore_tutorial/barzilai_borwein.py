"""A solver: gradient steps whose length comes from the last step's secant."""

from dataclasses import dataclass

import flagcore


@dataclass(frozen=True)
class BarzilaiBorwein:
    """Preconditioned gradient steps with the length of Barzilai and Borwein."""

    longest: float = 20.0

    def step(self, problem, current, state):
        precondition = problem.precondition(current)
        line = flagcore.Line(problem, current, -precondition(current.gradient))
        trial = problem.line_search.search(line, min(state or 1.0, line.longest))
        if trial is None:
            return None
        step, change = problem.carry(trial.move, trial.move.step), trial.evaluation.gradient
        change = change - problem.carry(trial.move, current.gradient)
        length = step @ change / (change @ precondition(change))
        return trial.evaluation, min(length, self.longest) if length > 0 else 1.0


@flagcore.hookimpl
def flagcore_solvers():
    return {"barzilai-borwein": BarzilaiBorwein}
