"""One input line for several panels, where the kernel gives it to a single user."""

from collections.abc import Callable
from typing import NamedTuple

from ledbld.backend.ports import InputLine
from ledbld.base.clock import Action


class SharedInput:
    def __init__(self) -> None:
        self._line: InputLine | None = None
        self._listeners: list[Action] = []

    def open(self, opener: Callable[[Action], InputLine], on_edge: Action) -> InputLine:
        """Returns the line for one more user. `opener` is called for the first user only."""
        self._line = self._line or opener(self._on_edge)
        self._listeners.append(on_edge)
        return _Share(self._line, lambda: self._leave(on_edge))

    def _on_edge(self) -> None:
        for listener in self._listeners:
            listener()

    def _leave(self, on_edge: Action) -> None:
        self._listeners.remove(on_edge)
        if self._line and not self._listeners:
            self._line.close()
            self._line = None


class _Share(NamedTuple):
    line: InputLine
    leave: Action

    @property
    def has_edges(self) -> bool:
        return self.line.has_edges

    def read(self) -> bool:
        return self.line.read()

    def check(self) -> None:
        self.line.check()

    def close(self) -> None:
        self.leave()
