"""Carries one panel's faults through a restart, and its history and counts through a boot."""

import os
from contextlib import suppress
from typing import Any

from ledbld.base.clock import SECOND, Clock, Timer
from ledbld.chips.chip import Wait
from ledbld.panel.panel import Panel
from ledbld.state.live import LiveRecord
from ledbld.state.past import Past, SavedPasts, as_row, parse_rows
from ledbld.watchdog.log import THERMAL_SENSOR, Lifetime
from ledbld.watchdog.recovery import Budget

# A power cut loses no more of the lit time than this.
LIT_TIME_NS = 3600 * SECOND


class FaultMemory:
    def __init__(
        self, panel: Panel, saved: SavedPasts | None, live: LiveRecord | None, clock: Clock
    ) -> None:
        self._panel = panel
        self._saved = saved
        self._live = live
        self._clock = clock
        self._lit_time_due = Timer(clock, self.save)
        self._written: tuple[int, Budget] | None = None
        self._run = os.urandom(8).hex()
        self._inherited = Lifetime()
        with suppress(ValueError, TypeError, LookupError):
            self._carry_on(live and live.read())
        self._last = saved.entries.get(panel.name) if saved else None
        if self._last:
            self._inherit(self._last)
        panel.listeners.append(self._follow)

    def take_late(self, past: Past) -> None:
        self._inherit(past)
        self._follow()
        self.save()

    def save(self) -> None:
        if self._saved:
            self._last = Past.of(self._panel.faults, self._run)
            self._saved.record(self._panel.name, self._last)
            if self._panel.faults.lit_since_ns is not None:
                self._lit_time_due.start(LIT_TIME_NS)

    def close(self) -> None:
        self.save()
        self._lit_time_due.cancel()

    def _inherit(self, past: Past) -> None:
        """Two files, as on a mount and under it, tell of the same life. The longer one counts."""
        if past.run == self._run:
            return
        log, before = self._panel.faults, self._inherited
        self._inherited = Lifetime(*map(max, before, past.lifetime))
        more = Lifetime(*(now - then for now, then in zip(self._inherited, before, strict=True)))
        known = {(record.time_us, record.fault) for record in log.history}
        history = tuple(row for row in past.history if row[:2] not in known)
        Past(more, history, past.run).add_to(log)

    def _carry_on(self, record: Any) -> None:
        """Changes nothing if it raises."""
        panel, past = self._panel, Past.parse(record)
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
            lit_ns = past.lifetime.lit_ns + max(self._clock.now_ns() - int(lit_at_ns), 0)
            past = past._replace(lifetime=past.lifetime._replace(lit_ns=lit_ns))
        self._inherited, self._run = Lifetime(*map(int, record["inherited"])), past.run
        past.add_to(panel.faults, active)
        panel.control.carry_on(budget)

    def _follow(self) -> None:
        log, budget = self._panel.faults, self._panel.control.budget
        if self._written == (log.revision, budget):
            return
        self._written = log.revision, budget
        past, lit = Past.of(log, self._run), log.lit_since_ns is not None
        if self._live:
            self._live.write(
                past.stored()
                | {
                    "active": list(map(as_row, log.active.values())),
                    "budget": budget,
                    "lit_at_ns": self._clock.now_ns() if lit else None,
                    "inherited": self._inherited,
                }
            )
        # The lit time alone waits for its hour.
        saved = (self._last.lifetime.resets, self._last.history) if self._last else (0, ())
        if saved != (past.lifetime.resets, past.history):
            self.save()
        elif lit and self._saved and not self._lit_time_due.pending:
            self._lit_time_due.start(LIT_TIME_NS)
