"""What an optimisation says as it goes."""

from collections.abc import Callable, Sequence
from typing import Any

from flagcore import Iteration


class Remarks:
    """The notes of a whole optimisation, and its way to the observers."""

    def __init__(self, observers: Sequence[Callable[[Any], None]]) -> None:
        self.notes: list[str] = []
        self._observers = observers

    def announce(self, event: Iteration | str) -> None:
        for observer in self._observers:
            observer(event)

    def note(self, *texts: str) -> None:
        for text in texts:
            if text not in self.notes:
                self.notes.append(text)
                self.announce(f"note: {text}")

    def relays(self) -> list["_Relay"]:
        return [_Relay(observer) for observer in self._observers]


class _Relay:
    """An observer for single steps. Their notes are shown with the step, and only where they are new."""

    def __init__(self, observer: Callable[[Any], None]) -> None:
        self._observer = observer

    def __call__(self, event: Iteration | str) -> None:
        if not (isinstance(event, str) and event.startswith("note:")):
            self._observer(event)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._observer, name)
