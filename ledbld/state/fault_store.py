"""Carries one panel's faults through a restart, and its history and counts through a boot."""

import os
from contextlib import suppress
from typing import Any, NamedTuple

from ledbld.base.clock import SECOND, Clock, Timer
from ledbld.chips.chip import Wait
from ledbld.panel.panel import Panel
from ledbld.state.runtime_record import RuntimeRecord
from ledbld.state.saved_file import SavedFile
from ledbld.watchdog.faults import THERMAL_SENSOR, FaultLog, FaultRecord, Lifetime
from ledbld.watchdog.recovery import Budget

# A power cut loses no more of the lit time than this.
LIT_TIME_NS = 3600 * SECOND

# Long enough for a brief fault and its recovery to make one write.
GATHER_NS = 2 * SECOND
# A few writes may come close together, and after those one in each interval.
BURST = 4
INTERVAL_NS = 900 * SECOND

Row = tuple[int, str, str, str]


def parse_rows(stored: Any) -> tuple[Row, ...]:
    def row(fields: Any) -> Row:
        match fields:
            case [int(time_us), str(fault), str(detail), str(outcome)] if (
                0 <= time_us < 2**56 and f"{fault}{detail}{outcome}".isprintable()
            ):
                return time_us, fault, detail, outcome
        raise ValueError("a fault's record is incomplete")

    return tuple(map(row, stored))


def as_row(record: FaultRecord) -> Row:
    # It may quote a device's name, which could be anything.
    detail = "".join(filter(str.isprintable, record.detail))
    return record.time_us, record.fault, detail, str(record.outcome)


class FaultHistory(NamedTuple):
    """One panel's entry in faults.json.

    `run` stays the same through a restart. It tells a daemon which entries it has already counted.
    """

    lifetime: Lifetime
    history: tuple[Row, ...]
    run: str

    @classmethod
    def of(cls, log: FaultLog, run: str) -> "FaultHistory":
        return cls(log.lifetime, tuple(map(as_row, log.history)), run)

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
                    Lifetime(faults, resets, lit_ns), parse_rows(history), str(stored.get("run"))
                )
        raise ValueError("a panel's entry is incomplete or out of range")

    def stored(self) -> dict[str, Any]:
        return {**self.lifetime._asdict(), "history": self.history, "run": self.run}

    def add_to(self, log: FaultLog, active: tuple[Row, ...] = ()) -> None:
        history, still_active = (
            [FaultRecord(*row) for row in rows] for rows in (self.history, active)
        )
        log.add_history(self.lifetime, history, still_active)


class HistoryFile(SavedFile[FaultHistory]):
    """The file faults.json. It is written `BURST` times, and then once in each interval."""

    NAME = "faults.json"
    HOLDS = "fault history"
    ENTRY = FaultHistory
    _gathered_ns = _intervals_end_ns = 0

    def record(self, panel_name: str, entry: FaultHistory) -> None:
        if not self.unsaved:
            self._gathered_ns = self.clock.now_ns() + GATHER_NS
        super().record(panel_name, entry)

    def wait_ns(self) -> float:
        allowed_ns = self._intervals_end_ns - (BURST - 1) * INTERVAL_NS
        return max(self._gathered_ns, allowed_ns) - self.clock.now_ns()

    def submit(self) -> None:
        self._intervals_end_ns = max(self._intervals_end_ns, self.clock.now_ns()) + INTERVAL_NS
        super().submit()


class FaultStore:
    def __init__(
        self, panel: Panel, saved: HistoryFile | None, runtime: RuntimeRecord | None, clock: Clock
    ) -> None:
        self._panel = panel
        self._saved = saved
        self._runtime = runtime
        self._clock = clock
        self._lit_time_due = Timer(clock, self.save)
        self._written: tuple[int, Budget] | None = None
        self._run = os.urandom(8).hex()
        self._inherited = Lifetime()
        with suppress(ValueError, TypeError, LookupError):
            self._resume(runtime and runtime.read())
        self._last = saved.entries.get(panel.name) if saved else None
        if self._last:
            self._inherit(self._last)
        panel.listeners.append(self._follow)

    def take_late(self, fault_history: FaultHistory) -> None:
        self._inherit(fault_history)
        self._follow()
        self.save()

    def save(self) -> None:
        if self._saved:
            self._last = FaultHistory.of(self._panel.faults, self._run)
            self._saved.record(self._panel.name, self._last)
            if self._panel.faults.on_since_ns is not None:
                self._lit_time_due.start(LIT_TIME_NS)

    def close(self) -> None:
        self.save()
        self._lit_time_due.cancel()

    def _inherit(self, fault_history: FaultHistory) -> None:
        """Adds a file's history. Of two files, on a mount and under it, the higher counts win."""
        if fault_history.run == self._run:
            return
        log, before = self._panel.faults, self._inherited
        self._inherited = Lifetime(*map(max, before, fault_history.lifetime))
        more = Lifetime(*(now - then for now, then in zip(self._inherited, before, strict=True)))
        known = {(record.time_us, record.fault) for record in log.history}
        history = tuple(row for row in fault_history.history if row[:2] not in known)
        FaultHistory(more, history, fault_history.run).add_to(log)

    def _resume(self, record: Any) -> None:
        """Changes nothing if it raises."""
        panel, fault_history = self._panel, FaultHistory.parse(record)
        attempts, gave_up, owed, retry_at_ns = record["budget"]
        budget = Budget(
            int(attempts),
            bool(gave_up),
            owed and Wait(*map(float, owed)),
            retry_at_ns and int(retry_at_ns),
        )
        # With no thermometer, nothing would clear its fault.
        active = tuple(
            row
            for row in parse_rows(record["active"])
            if panel.config.thermal or row[1] != THERMAL_SENSOR
        )
        if (lit_at_ns := record["lit_at_ns"]) is not None:
            lit_ns = fault_history.lifetime.lit_ns + max(self._clock.now_ns() - int(lit_at_ns), 0)
            fault_history = fault_history._replace(
                lifetime=fault_history.lifetime._replace(lit_ns=lit_ns)
            )
        self._inherited, self._run = Lifetime(*map(int, record["inherited"])), fault_history.run
        fault_history.add_to(panel.faults, active)
        panel.restore_recovery_budget(budget)

    def _follow(self) -> None:
        log, budget = self._panel.faults, self._panel.recovery_budget
        if self._written == (log.revision, budget):
            return
        self._written = log.revision, budget
        fault_history, lit = FaultHistory.of(log, self._run), log.on_since_ns is not None
        if self._runtime:
            self._runtime.write(
                fault_history.stored()
                | {
                    "active": list(map(as_row, log.active.values())),
                    "budget": budget,
                    "lit_at_ns": self._clock.now_ns() if lit else None,
                    "inherited": self._inherited,
                }
            )
        # The lit time alone waits for its hour.
        saved = (self._last.lifetime.resets, self._last.history) if self._last else (0, ())
        if saved != (fault_history.lifetime.resets, fault_history.history):
            self.save()
        elif lit and self._saved and not self._lit_time_due.pending:
            self._lit_time_due.start(LIT_TIME_NS)
