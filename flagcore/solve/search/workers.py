"""The set-ups that workers keep from one start of a search to the next."""

import weakref
from functools import lru_cache
from typing import Any
from uuid import uuid4

from flagcore.base.resources import controlled_threads
from flagcore.setup.hosts import set_up_integrals
from flagcore.setup.prepared import IntegralSetup
from flagcore.solve.search.starts import Start, StartResult, run_start


class SetupPool:
    """Runs the starts of one search. Each takes a set-up out, because no host may serve two threads.

    Sent to another process, it becomes that process's pool for the same search.
    """

    def __init__(self) -> None:
        self._name, self._idle = uuid4().hex, list[IntegralSetup]()
        self.close = weakref.finalize(self, _close_all, self._idle)

    def __reduce__(self) -> tuple[Any, ...]:
        return _pool_in_worker, (self._name,)

    def __call__(self, start: Start) -> StartResult:
        try:
            setup = self._idle.pop()
        except IndexError:
            setup = set_up_integrals(start.job, "a search")
        try:
            with controlled_threads(start.job.options.threads):
                result = run_start(setup, start)
        except BaseException:
            setup.close()  # its host may be what broke down
            raise
        self._idle.append(setup)
        return result


@lru_cache(maxsize=1)
def _pool_in_worker(name: str) -> SetupPool:
    return SetupPool()


def _close_all(setups: list[IntegralSetup]) -> None:
    while setups:
        setups.pop().close()
