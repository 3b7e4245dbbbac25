"""Putting off the compilation of dataclasses' methods until they are called. Only the command does so.

Before Python 3.13 each method is compiled on its own as its class is made, which is an eighth of a small job.
Most of them are never called.
"""

import dataclasses
import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any

_DEFERRED = ("__repr__", "__eq__", "__hash__", "__setattr__", "__delattr__")
"""Not `__init__`, whose signature is read."""


def defer_methods() -> None:
    # These releases get no more features, so their private function stays as it is.
    if sys.version_info < (3, 13) and (create := vars(dataclasses).get("_create_fn")):
        vars(dataclasses)["_create_fn"] = partial(_method, create)


def _method(create: Callable[..., Any], name: str, *arguments: Any, **keywords: Any) -> Any:
    if name not in _DEFERRED:
        return create(name, *arguments, **keywords)
    compiled = cache(partial(create, name, *arguments, **keywords))

    def method(*values: Any, **named: Any) -> Any:
        return compiled()(*values, **named)

    method.__name__ = name
    return method
