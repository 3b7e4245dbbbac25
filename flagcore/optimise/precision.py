"""When to stop on a model that states an error of its gradient."""

from dataclasses import dataclass
from math import inf

from flagcore.protocols.model import Evaluation

COARSEST = 1e-2
"""A larger gradient norm never counts as converged, whatever its error."""

_FLOOR = 2.0
"""A step on a noisy gradient leaves that noise as the true gradient, and the next evaluation adds its own."""
_PROGRESS, _PATIENCE = 0.7, 2


def at_noise_floor(evaluation: Evaluation) -> bool:
    """Whether the gradient cannot be told from its own error."""
    return evaluation.gradient_norm < _FLOOR * evaluation.gradient_error


def within(evaluation: Evaluation, tolerance: float) -> bool:
    """Whether the gradient is under `tolerance`, or as small as the model's precision can show."""
    return evaluation.gradient_norm < tolerance or at_noise_floor(evaluation)


@dataclass
class NoiseWatch:
    """An error may be a smooth bias, so a descent goes on below it for as long as the gradient still falls."""

    least: float = inf
    waited: int = 0

    def exhausted(self, evaluation: Evaluation) -> bool:
        """Call this once for each point of the descent."""
        if evaluation.gradient_norm < _PROGRESS * self.least:
            self.least, self.waited = evaluation.gradient_norm, 0
        else:
            self.waited += 1
        return self.waited >= _PATIENCE and at_noise_floor(evaluation)
