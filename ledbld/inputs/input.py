"""What the inputs of a panel have in common."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, NamedTuple, TypeVar

from ledbld.backend.ports import Backend
from ledbld.base.clock import Action, WallClock
from ledbld.config.schema import INPUT_CEILINGS, Table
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

    KEY: ClassVar[str]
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

    @property
    def ceiling(self) -> int | None:
        """The level of the ceiling that its table declares."""
        return self.panel.ceiling(INPUT_CEILINGS[self.KEY])

    def set_ceiling(self, level: int | None, fade_ms: int) -> None:
        self.panel.set_ceiling(INPUT_CEILINGS[self.KEY], level, self.panel.input_fade_ms(fade_ms))
