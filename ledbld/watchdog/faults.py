"""A panel's active faults, its fault history and its lifetime counters."""

import logging
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from ledbld.base.clock import MS, SECOND, Backoff, Clock

log = logging.getLogger(__name__)

HISTORY_LENGTH = 64
# For a fault that the quick resets have ended within this time, the outcome says enough.
BRIEF_FAULT_NS = 10 * SECOND
IO_ERROR = "io-error"
THERMAL_SENSOR = "thermal-sensor"
OVER_TEMPERATURE = "over-temperature"
OVERRIDDEN = "overridden"
THERMAL_FAULTS = (THERMAL_SENSOR, OVER_TEMPERATURE)
HOST_FAULTS = (IO_ERROR, *THERMAL_FAULTS, OVERRIDDEN)


def clear_delays() -> Backoff:
    """Returns the growing times for which a fault must be absent before it is cleared."""
    return Backoff(200 * MS, 60 * SECOND)


def format_duration(duration_ns: int) -> str:
    """Returns a duration in its two largest units, such as "2 h 5 min"."""
    minutes, seconds = divmod(duration_ns // SECOND, 60)
    hours, minutes = divmod(minutes, 60)
    if hours >= 24:
        return f"{hours // 24} d {hours % 24} h"
    if hours:
        return f"{hours} h {minutes} min"
    return f"{minutes} min {seconds} s" if minutes else f"{duration_ns / SECOND:.1f} s"


class Outcome(StrEnum):
    """The status of a fault in the history. docs/faults.md explains each."""

    ACTIVE = "active"
    GAVE_UP = "gave-up"
    RECOVERED = "recovered"
    CLEARED = "cleared"
    INTERRUPTED = "interrupted"


class Extent(NamedTuple):
    """How long a fault has been active, its resets, and whether it was ever given up."""

    duration_ns: int = 0
    resets: int = 0
    gave_up: bool = False

    def plus(self, duration_ns: int = 0, resets: int = 0, gave_up: bool = False) -> "Extent":
        return Extent(self.duration_ns + duration_ns, self.resets + resets, self.gave_up or gave_up)


@dataclass(slots=True)
class FaultRecord:
    time_us: int
    fault: str
    detail: str
    outcome: str = Outcome.ACTIVE
    extent: Extent | None = field(default=None, compare=False)
    """None if the release that raised the fault did not record it."""


class Lifetime(NamedTuple):
    """Counters over all boots. `lit_ns` is the time for which the backlight has been on."""

    faults: int = 0
    resets: int = 0
    lit_ns: int = 0


class FaultLog:
    """Records a panel's faults, and reports each change to the journal and to `listeners`.

    `count` and `reset_count` start at 0 with the daemon. `revision` increases at every change that
    needs to be stored, which is anything except the passing of time.
    """

    def __init__(self, panel_name: str, clock: Clock) -> None:
        self.active: dict[str, FaultRecord] = {}
        self.history: deque[FaultRecord] = deque(maxlen=HISTORY_LENGTH)
        self.count = self.reset_count = self.revision = 0
        self.on_since_ns: int | None = None
        self.listeners: list[Callable[[FaultRecord], None]] = []
        self._panel_name = panel_name
        self._clock = clock
        self._base = Lifetime()
        self._durations_at_ns = 0

    @property
    def chip_faults(self) -> list[str]:
        return [fault for fault in self.active if fault not in HOST_FAULTS]

    @property
    def lifetime(self) -> Lifetime:
        faults, resets, lit_ns = self._base
        if self.on_since_ns is not None:
            lit_ns += self._clock.now_ns() - self.on_since_ns
        return Lifetime(faults + self.count, resets + self.reset_count, lit_ns)

    def full_detail(self, record: FaultRecord) -> str:
        """Returns a record's detail, followed by its extent once a lasting fault is over."""
        if not (extent := record.extent) or record is self.active.get(record.fault):
            return record.detail
        if extent.duration_ns < BRIEF_FAULT_NS and not extent.gave_up:
            return record.detail
        # Otherwise the daemon has stopped during the fault, and its end was not seen.
        ended = record.outcome in (Outcome.RECOVERED, Outcome.CLEARED)
        parts = [f"lasted {'' if ended else 'at least '}{format_duration(extent.duration_ns)}"]
        if extent.resets:
            parts.append(f"{extent.resets} reset{'' if extent.resets == 1 else 's'}")
        if extent.gave_up:
            parts.append("gave up")
        return f"{record.detail} ({'; '.join(parts)})"

    def update_durations(self) -> None:
        """Brings the duration of each active fault up to date."""
        then_ns, self._durations_at_ns = self._durations_at_ns, self._clock.now_ns()
        for record in self.active.values():
            record.extent = record.extent and record.extent.plus(self._durations_at_ns - then_ns)

    def add_history(
        self, lifetime: Lifetime, history: Iterable[FaultRecord], active: Iterable[FaultRecord] = ()
    ) -> None:
        """Adds an earlier daemon's records. Those in `active` stay active, without a new signal."""
        self.update_durations()
        self.active |= {record.fault: record for record in active}

        def restored(record: FaultRecord) -> FaultRecord:
            if record == self.active.get(record.fault):
                return self.active[record.fault]
            unfinished = record.outcome == Outcome.ACTIVE
            return replace(record, outcome=Outcome.INTERRUPTED) if unfinished else record

        self.history = deque([*map(restored, history), *self.history], HISTORY_LENGTH)
        self._base = Lifetime(*map(sum, zip(self._base, lifetime, strict=True)))
        self.revision += 1

    def set_on(self, is_on: bool) -> None:
        """Starts or stops counting the time for which the backlight is on."""
        if is_on != (self.on_since_ns is not None):
            self._base = self._base._replace(lit_ns=self.lifetime.lit_ns)
            self.on_since_ns = self._clock.now_ns() if is_on else None
            self.revision += 1

    def raise_(self, fault: str, detail: str) -> None:
        if fault in self.active:
            return
        self.update_durations()
        record = FaultRecord(time.time_ns() // 1000, fault, detail, extent=Extent())
        self.active[fault] = record
        self.history.append(record)
        self.count += 1
        message = f"{fault}: {detail}"
        self.log_event(logging.ERROR, "fault-raised", message, FAULT=fault, DETAIL=detail)
        self._notify(record)

    def set_condition(self, fault: str, detail: str | None) -> None:
        """Raises a fault that needs no recovery, or clears it if `detail` is None."""
        if detail:
            self.raise_(fault, detail)
        elif fault in self.active:
            self.clear(fault, Outcome.CLEARED)

    def mark_chip_faults(self, outcome: Outcome) -> None:
        for record in map(self.active.__getitem__, self.chip_faults):
            self.revision += record.outcome != outcome
            record.outcome = outcome
            record.extent = record.extent and record.extent.plus(gave_up=outcome is Outcome.GAVE_UP)

    def count_reset(self, log: bool) -> None:
        for record in map(self.active.__getitem__, self.chip_faults):
            record.extent = record.extent and record.extent.plus(resets=1)
        self.reset_count += 1
        self.revision += 1
        if log:
            self.log_event(logging.WARNING, "reset", "resetting the chip", RESETS=self.reset_count)

    def clear(self, fault: str, outcome: Outcome) -> None:
        self.update_durations()
        record = self.active.pop(fault)
        record.outcome = outcome
        text = str(outcome)
        self.log_event(logging.INFO, "fault-cleared", f"{fault} {text}", FAULT=fault, OUTCOME=text)
        self._notify(record)

    def log_event(self, level: int, event: str, message: str, **fields: object) -> None:
        """Logs a message with the journal's structured fields."""
        fields |= {"PANEL": self._panel_name, "EVENT": event}
        extra = {f"LEDBLD_{name}": value for name, value in fields.items()}
        log.log(level, "%s: %s", self._panel_name, message, extra=extra)

    def _notify(self, record: FaultRecord) -> None:
        self.revision += 1
        for listener in self.listeners:
            listener(record)
