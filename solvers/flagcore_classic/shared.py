"""What the classic solvers share."""

import numpy as np

from flagcore import Array, Problem


def diis_weights(errors: Array) -> Array:
    """Pulay's weights: they sum to 1 and make the combined error least."""
    differences = errors[:-1] - errors[-1]
    weights = np.linalg.lstsq(differences.T, -errors[-1], rcond=1e-10)[0]
    return np.append(weights, 1 - weights.sum()).astype(float)


def lacks_orbitals(problem: Problem) -> str | None:
    return (
        None
        if problem.formalism == "orbitals"
        else f"all orbitals as its variables, and not {problem.formalism}"
    )
