"""What the line-search solvers share."""

from flagcore import Array, Evaluation, Line, Problem, Trial


def search_along(problem: Problem, current: Evaluation, direction: Array, length: float = 1.0) -> Trial | None:
    """A lower point along `direction`, or None if it leads uphill or the line search fails."""
    if not current.gradient @ direction < 0:
        return None
    line = Line(problem, current, direction)
    return problem.line_search.search(line, min(length, line.longest))


def restart(problem: Problem, current: Evaluation, preconditioned: Array, length: float = 1.0) -> Trial | None:
    """Down the preconditioned gradient, or the plain one where an indefinite preconditioner spoils it."""
    return search_along(problem, current, -preconditioned, length) or search_along(
        problem, current, -current.gradient
    )
