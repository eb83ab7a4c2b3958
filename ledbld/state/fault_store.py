"""Carries one panel's faults through a restart, and its history and counts through a boot."""

import os
from contextlib import suppress
from typing import Any

from ledbld.base.clock import SECOND, Clock, Timer
from ledbld.chips.chip import Wait
from ledbld.panel.panel import Panel
from ledbld.state.history_file import FaultHistory, HistoryFile, as_row, parse_rows
from ledbld.state.runtime_record import RuntimeRecord
from ledbld.watchdog.log import THERMAL_SENSOR, Lifetime
from ledbld.watchdog.recovery import Budget

# A power cut loses no more of the lit time than this.
LIT_TIME_NS = 3600 * SECOND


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
            if self._panel.faults.lit_since_ns is not None:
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
        panel.control.watch.recovery.resume(budget)

    def _follow(self) -> None:
        log, budget = self._panel.faults, self._panel.control.watch.recovery.budget
        if self._written == (log.revision, budget):
            return
        self._written = log.revision, budget
        fault_history, lit = FaultHistory.of(log, self._run), log.lit_since_ns is not None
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
