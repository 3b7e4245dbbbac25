"""The refusal of a job that would lose the term that a wrapper adds to a model."""

import numpy as np

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array, norm
from flagcore.geometry.retractions import Exponential
from flagcore.job.job import Job
from flagcore.protocols.forwarding import forwarded_to
from flagcore.protocols.model import EnergyModel
from flagcore.setup.derivative_sources import needs_derivatives

_NO_OWN_TERM = 1e-8
_ASIDE = 0.05
"""In radians. A penalty may vanish at the start, or by symmetry."""


def refuse_lost_term(job: Job, model: EnergyModel, start: Array) -> None:
    """Symmetry and derivatives come from the inner model, which is right only if it has the same energy."""
    needs = {"symmetry": "with_sectors"} if job.options.symmetric else {}
    needs |= {"a nuclear derivative": "densities"} if needs_derivatives(job) else {}
    for purpose, member in needs.items():
        if (inner := forwarded_to(model, member)) is None:
            continue
        step = np.random.default_rng(0).standard_normal(model.partition.dimension)
        point = Exponential().retract(model.partition, start, _ASIDE * step / (norm(step) or 1)).end
        plain, own = inner.evaluate(point, None), model.evaluate(point, None)
        if abs(own.energy - plain.energy) > _NO_OWN_TERM + 3 * plain.energy_error:
            raise InputError(
                f"the method '{job.method}' has an energy of its own, which {purpose} would lose: it only "
                f"forwards '{member}' to a model that differs by {plain.energy - own.energy:.1e} Eh"
            )
