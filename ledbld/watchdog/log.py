"""A panel's faults, now and in the recent past."""

import logging
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

log = logging.getLogger(__name__)

HISTORY_LENGTH = 64
IO_ERROR = "io-error"


@dataclass(slots=True)
class FaultRecord:
    time_us: int
    fault: str
    detail: str
    outcome: str = "active"


class FaultLog:
    def __init__(self, panel_name: str) -> None:
        self.active: dict[str, FaultRecord] = {}
        self.history: deque[FaultRecord] = deque(maxlen=HISTORY_LENGTH)
        self.count = 0
        self.listeners: list[Callable[[FaultRecord], None]] = []
        self._panel_name = panel_name

    @property
    def chip_faults(self) -> list[str]:
        return [fault for fault in self.active if fault != IO_ERROR]

    def raise_(self, fault: str, detail: str) -> None:
        if fault in self.active:
            return
        record = self.active[fault] = FaultRecord(time.time_ns() // 1000, fault, detail)
        self.history.append(record)
        self.count += 1
        self.note(logging.ERROR, "fault-raised", f"{fault}: {detail}", FAULT=fault, DETAIL=detail)
        self._announce(record)

    def clear(self, fault: str, outcome: str) -> None:
        record = self.active.pop(fault)
        record.outcome = outcome
        self.note(logging.INFO, "fault-cleared", f"{fault} {outcome}", FAULT=fault, OUTCOME=outcome)
        self._announce(record)

    def note(self, level: int, event: str, message: str, **fields: object) -> None:
        """A journal entry with structured fields."""
        fields |= {"PANEL": self._panel_name, "EVENT": event}
        extra = {f"LEDBLD_{name}": value for name, value in fields.items()}
        log.log(level, "%s: %s", self._panel_name, message, extra=extra)

    def _announce(self, record: FaultRecord) -> None:
        for listener in self.listeners:
            listener(record)
