"""The base class of a panel's inputs."""

from abc import ABC, abstractmethod
from typing import Generic, NamedTuple, TypeVar

from ledbld.backend.ports import Backend
from ledbld.base.clock import Action, WallClock
from ledbld.config.schema import Table
from ledbld.panel.panel import Panel

TableT = TypeVar("TableT", bound=Table)


class InputContext(NamedTuple):
    """What every input is constructed with.

    An input calls `on_ready` when it sets `ready`, having started without a value.
    """

    panel: Panel
    backend: Backend
    clock: WallClock
    on_ready: Action


class Input(ABC, Generic[TableT]):
    """An input that runs while the panel's configuration has the table for it.

    `INPUTS` in panel_inputs.py maps each table to its subclass. `configure` is always called first.
    """

    config: TableT
    ready = True
    """False until the input has its first value. At the start, the brightness waits for that."""

    def __init__(self, context: InputContext) -> None:
        self.panel, self.backend, self.clock, self.on_ready = context
        self.board = self.backend.board(self.panel.name)

    @abstractmethod
    def configure(self, config: TableT) -> None:
        """Applies the table, at the start and after a change. Values already reported remain."""

    def retry(self) -> None:
        """Tries again to open a device that was missing."""

    @abstractmethod
    def close(self) -> None:
        """Releases the device, and withdraws the values that it has reported to the panel."""
