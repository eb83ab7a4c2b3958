"""Stores a panel's faults.

The history and the lifetime counts are saved in faults.json, and survive a reboot. A runtime record
also holds the active faults and the reset budget, which only survive a daemon restart.
"""

import os
from contextlib import suppress
from typing import Any, NamedTuple

from ledbld.base.clock import SECOND, Clock, Timer
from ledbld.panel.panel import Panel
from ledbld.state.runtime_record import RuntimeRecord
from ledbld.state.saved_file import SavedFile
from ledbld.watchdog.faults import THERMAL_SENSOR, FaultLog, FaultRecord, Lifetime
from ledbld.watchdog.recovery import RecoveryState

# A power cut loses at most this much of the backlight's lifetime on time.
ON_TIME_SAVE_INTERVAL_NS = 3600 * SECOND

# Long enough for a brief fault and its recovery to be saved in one write.
COALESCE_NS = 2 * SECOND
# This many writes may happen close together. After that, one is allowed in each interval.
MAX_BURST_WRITES = 4
WRITE_INTERVAL_NS = 900 * SECOND

Row = tuple[int, str, str, str]
"""A stored `FaultRecord`: the time in microseconds, the fault, its detail and its outcome."""


def _parse_rows(stored: Any) -> tuple[Row, ...]:
    """Validates stored fault records. Raises ValueError if one is malformed."""

    def row(fields: Any) -> Row:
        match fields:
            case [int(time_us), str(fault), str(detail), str(outcome)] if (
                0 <= time_us < 2**56 and f"{fault}{detail}{outcome}".isprintable()
            ):
                return time_us, fault, detail, outcome
        raise ValueError("a fault's record is incomplete")

    return tuple(map(row, stored))


def _as_row(record: FaultRecord) -> Row:
    # The detail may quote a device's name, which can contain any character.
    detail = "".join(filter(str.isprintable, record.detail))
    return record.time_us, record.fault, detail, str(record.outcome)


def _parse_recovery(record: Any, active: list[str]) -> RecoveryState:
    """Returns a runtime record's recovery state. Raises an error if it is malformed."""
    # Up to release 0.4, a record has only `budget`, with one count for all faults.
    attempts, gave_up, _, reset_at_ns = record["budget"]
    state = RecoveryState(dict.fromkeys(active, attempts), gave_up, reset_at_ns=reset_at_ns)
    if stored := record.get("recovery"):
        state = RecoveryState(*(stored[field] for field in RecoveryState._fields))
    return RecoveryState(
        {fault: max(int(count), 0) for fault, count in dict(state.resets).items()},
        bool(state.gave_up),
        bool(state.retrying),
        state.reset_at_ns and int(state.reset_at_ns),
        int(state.chatter_score),
        state.cleared_ns and int(state.cleared_ns),
    )


class FaultHistory(NamedTuple):
    """One panel's entry in faults.json.

    `run` is a random ID that survives a daemon restart, but not a reboot. By it, a daemon
    recognises an entry that it has already counted.
    """

    lifetime: Lifetime
    history: tuple[Row, ...]
    run: str

    @classmethod
    def of(cls, log: FaultLog, run: str) -> "FaultHistory":
        return cls(log.lifetime, tuple(map(_as_row, log.history)), run)

    @classmethod
    def parse(cls, stored: Any) -> "FaultHistory":
        match stored:
            case {
                "faults": int(faults),
                "resets": int(resets),
                "lit_ns": int(lit_ns),
                "history": list(history),
            } if all(0 <= count < 2**63 for count in (faults, resets, lit_ns)):
                return cls(
                    Lifetime(faults, resets, lit_ns), _parse_rows(history), str(stored.get("run"))
                )
        raise ValueError("a panel's entry is incomplete or out of range")

    def stored(self) -> dict[str, Any]:
        return {**self.lifetime._asdict(), "history": self.history, "run": self.run}

    def add_to(self, log: FaultLog, active: tuple[Row, ...] = ()) -> None:
        """Adds the counts and the history to `log`. `active` lists the faults still present."""
        history, still_active = (
            [FaultRecord(*row) for row in rows] for rows in (self.history, active)
        )
        log.add_history(self.lifetime, history, still_active)


class HistoryFile(SavedFile[FaultHistory]):
    """The file faults.json. Its writes are rate-limited to spare the flash memory."""

    NAME = "faults.json"
    LABEL = "fault history"
    ENTRY = FaultHistory
    _coalesce_until_ns = _used_until_ns = 0
    """Each write uses up one interval. `_used_until_ns` is the end of the last one used."""

    def record(self, panel_name: str, entry: FaultHistory) -> None:
        if not self.unsaved:
            self._coalesce_until_ns = self.clock.now_ns() + COALESCE_NS
        super().record(panel_name, entry)

    def wait_ns(self) -> float:
        allowed_ns = self._used_until_ns - (MAX_BURST_WRITES - 1) * WRITE_INTERVAL_NS
        return max(self._coalesce_until_ns, allowed_ns) - self.clock.now_ns()

    def submit(self) -> None:
        self._used_until_ns = max(self._used_until_ns, self.clock.now_ns()) + WRITE_INTERVAL_NS
        super().submit()


class FaultStore:
    """Restores one panel's faults, and stores them whenever they change."""

    def __init__(
        self, panel: Panel, saved: HistoryFile | None, runtime: RuntimeRecord | None, clock: Clock
    ) -> None:
        self._panel = panel
        self._saved = saved
        self._runtime = runtime
        self._clock = clock
        self._hourly_timer = Timer(clock, self.save)
        self._written: tuple[int, RecoveryState] | None = None
        self._run = os.urandom(8).hex()
        self._inherited = Lifetime()
        with suppress(ValueError, TypeError, LookupError):
            self._restore(runtime and runtime.read())
        self._entry = saved.entries.get(panel.name) if saved else None
        if self._entry:
            self._inherit(self._entry)
        panel.listeners.append(self._on_panel_updated)

    def add_late_history(self, fault_history: FaultHistory) -> None:
        """Merges an entry from a file that became readable after the start."""
        self._inherit(fault_history)
        self._on_panel_updated()
        self.save()

    def save(self) -> None:
        """Schedules a write of faults.json, and the next save of the on time."""
        if self._saved:
            self._entry = FaultHistory.of(self._panel.faults, self._run)
            self._saved.record(self._panel.name, self._entry)
            if self._panel.faults.on_since_ns is not None:
                self._hourly_timer.start(ON_TIME_SAVE_INTERVAL_NS)

    def close(self) -> None:
        self.save()
        self._hourly_timer.cancel()

    def _inherit(self, fault_history: FaultHistory) -> None:
        """Merges a file's history into the fault log.

        There may be two files, one on a mounted file system and one hidden under its mount point.
        Their counts are not added up: the higher of each is used.
        """
        if fault_history.run == self._run:
            return
        log, before = self._panel.faults, self._inherited
        self._inherited = Lifetime(*map(max, before, fault_history.lifetime))
        added = Lifetime(*(now - then for now, then in zip(self._inherited, before, strict=True)))
        known = {(record.time_us, record.fault) for record in log.history}
        history = tuple(row for row in fault_history.history if row[:2] not in known)
        FaultHistory(added, history, fault_history.run).add_to(log)

    def _restore(self, record: Any) -> None:
        """Restores the runtime record. If that is damaged, it raises and changes nothing."""
        panel, fault_history = self._panel, FaultHistory.parse(record)
        # If the temperature sensor is no longer configured, nothing would clear its fault.
        active = tuple(
            row
            for row in _parse_rows(record["active"])
            if panel.config.thermal or row[1] != THERMAL_SENSOR
        )
        recovery = _parse_recovery(record, [fault for _, fault, _, _ in active])
        if (on_at_ns := record["lit_at_ns"]) is not None:
            lit_ns = fault_history.lifetime.lit_ns + max(self._clock.now_ns() - int(on_at_ns), 0)
            fault_history = fault_history._replace(
                lifetime=fault_history.lifetime._replace(lit_ns=lit_ns)
            )
        self._inherited, self._run = Lifetime(*map(int, record["inherited"])), fault_history.run
        fault_history.add_to(panel.faults, active)
        panel.restore_recovery(recovery)

    def _on_panel_updated(self) -> None:
        log, recovery = self._panel.faults, self._panel.recovery_state
        if self._written == (log.revision, recovery):
            return
        self._written = log.revision, recovery
        fault_history, is_on = FaultHistory.of(log, self._run), log.on_since_ns is not None
        if self._runtime:
            attempts = max(recovery.resets.values(), default=0)
            self._runtime.write(
                fault_history.stored()
                | {
                    "active": list(map(_as_row, log.active.values())),
                    "budget": (attempts, recovery.gave_up, None, recovery.reset_at_ns),
                    "recovery": recovery._asdict(),
                    "lit_at_ns": self._clock.now_ns() if is_on else None,
                    "inherited": self._inherited,
                }
            )
        # The on time, and the count of slow retries, wait for the hourly timer.
        saved = self._entry or FaultHistory(Lifetime(), (), self._run)
        new_resets = saved.lifetime.resets != fault_history.lifetime.resets
        if saved.history != fault_history.history or (new_resets and not recovery.gave_up):
            self.save()
        elif (is_on or new_resets) and self._saved and not self._hourly_timer.pending:
            self._hourly_timer.start(ON_TIME_SAVE_INTERVAL_NS)
