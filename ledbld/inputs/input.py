"""What the inputs of a panel have in common."""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

from ledbld.backend.ports import Backend
from ledbld.base.clock import Action, WallClock
from ledbld.config.schema import Table
from ledbld.panel.panel import Panel

TableT = TypeVar("TableT", bound=Table)


class Context(NamedTuple):
    """`on_answer` is for an input that turns `answered` later than its start."""

    panel: Panel
    backend: Backend
    clock: WallClock
    on_answer: Action


class Input(ABC, Generic[TableT]):
    """Runs while the panel has the table `KEY`, which `PanelConfig` declares as an input's.

    `PanelInputs` finds each subclass in this package by itself, and calls `configure` first.
    """

    config: TableT
    answered = True
    """At the start, the light does not rise while an input has not told its first value."""

    def __init__(self, context: Context) -> None:
        self.panel, self.backend, self.clock, self.on_answer = context
        self.board = self.backend.board(self.panel.name)

    @abstractmethod
    def configure(self, config: TableT) -> None:
        """Takes its table, at the start and after a change. What it has told the panel stays."""

    def retry(self) -> None:
        """Looks again for a device that was missing."""

    @abstractmethod
    def close(self) -> None:
        """Lets go of its device, and withdraws what it has told the panel."""
