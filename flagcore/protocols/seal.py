"""Tells an evaluation that a `Problem` made from one that a solver made up or changed, without a new one."""

from zlib import crc32

import numpy as np

from flagcore.protocols.model import Evaluation


def fingerprint(evaluation: Evaluation) -> tuple[float, ...]:
    arrays = (crc32(np.ascontiguousarray(array).data) for array in (evaluation.point, evaluation.gradient))
    return evaluation.energy, evaluation.energy_error, evaluation.gradient_error, *arrays


def sealed(evaluation: Evaluation, *makers: object) -> Evaluation:
    """The seal is no field, so that `replace` drops it."""
    vars(evaluation)["_seal"] = *map(id, makers), *fingerprint(evaluation)
    return evaluation


def is_sealed(evaluation: Evaluation, *makers: object) -> bool:
    return bool(vars(evaluation).get("_seal") == (*map(id, makers), *fingerprint(evaluation)))
