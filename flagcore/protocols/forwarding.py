"""Models that wrap another, and reach some of its abilities through `__getattr__`."""

from typing import Any


def forwarded_to(model: Any, member: str) -> Any:
    """The inner model that this method belongs to, if `model` has an `evaluate` of its own; else None.

    Such a method knows nothing of what the wrapper adds to the energy.
    """
    owner = getattr(getattr(model, member, None), "__self__", model)
    foreign = owner is not model and owner is not getattr(model.evaluate, "__self__", None)
    return owner if foreign and hasattr(owner, "evaluate") else None
