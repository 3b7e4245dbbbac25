"""Whether a plugin has an ability. `isinstance` is not used: from Python 3.12 it ignores `__getattr__`."""

from collections.abc import Callable
from functools import cache
from typing import TypeGuard, TypeVar

Ability = TypeVar("Ability")


# Type checkers take `type[Ability]` for a class that can be instantiated, and refuse a Protocol there.
def supports(plugin: object, ability: Callable[..., Ability]) -> TypeGuard[Ability]:
    """Whether `plugin` has the members of a Protocol. Unlike `isinstance`, this sees through `__getattr__`.

    A method that is set to None is withdrawn.
    """
    return all(
        getattr(plugin, name, None) is not None if is_method else hasattr(plugin, name)
        for name, is_method in members(ability).items()
    )


def implements(plugin: object, ability: Callable[..., Ability]) -> TypeGuard[Ability]:
    """Whether its own class has them. A wrapper that only forwards such a method would be bypassed by it."""
    return supports(type(plugin), ability)


@cache
def members(ability: type) -> dict[str, bool]:
    """Each with whether it is a method; with those that it inherits, and attributes that are only annotated."""
    names = (name for base in ability.__mro__ for name in (*vars(base), *getattr(base, "__annotations__", ())))
    return {name: callable(getattr(ability, name, None)) for name in names if not name.startswith("_")}
