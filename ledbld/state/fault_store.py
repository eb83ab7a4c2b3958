"""Stores a panel's faults.

The history and the lifetime counts are saved in faults.json, and survive a reboot. A runtime record
also holds the active faults and the reset budget, which only survive a daemon restart.
"""

import os
from contextlib import suppress
from typing import Any

from ledbld.base.clock import SECOND, Clock, Timer
from ledbld.panel.panel import Panel
from ledbld.state.fault_history import FaultHistory, Row, parse_rows, without_extents
from ledbld.state.runtime_record import RuntimeRecord
from ledbld.state.saved_file import SavedFile
from ledbld.watchdog.faults import THERMAL_FAULTS, Lifetime
from ledbld.watchdog.heat import Heat
from ledbld.watchdog.recovery import RecoveryState

# A power cut loses at most this much of the on time, the derated time or a fault's duration.
ON_TIME_SAVE_INTERVAL_NS = 3600 * SECOND

# Long enough for a brief fault and its recovery to be saved in one write.
COALESCE_NS = 2 * SECOND
# This many writes may happen close together. After that, one is allowed in each interval.
MAX_BURST_WRITES = 4
WRITE_INTERVAL_NS = 900 * SECOND
# A new peak temperature leaves this many of those writes for the fault that may follow.
WRITES_KEPT_FOR_FAULTS = 2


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
        return max(self._coalesce_until_ns - self.clock.now_ns(), self.wait_for_budget_ns(0))

    def wait_for_budget_ns(self, kept_writes: int) -> int:
        """Returns the time until a write would leave `kept_writes` of the burst unused."""
        spare_ns = (MAX_BURST_WRITES - 1 - kept_writes) * WRITE_INTERVAL_NS
        return self._used_until_ns - spare_ns - self.clock.now_ns()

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
        self._peak_timer = Timer(clock, self.save)
        self._written: tuple[object, ...] | None = None
        self._run = os.urandom(8).hex()
        self._inherited = Lifetime()
        self._inherited_derated_ns = 0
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
        """Schedules a write of faults.json, and the next save of the running times."""
        if self._saved:
            self._peak_timer.cancel()
            self._entry = FaultHistory.of(self._panel, self._run)
            self._saved.record(self._panel.name, self._entry)
            if self._counting_time:
                self._hourly_timer.start(ON_TIME_SAVE_INTERVAL_NS)

    def close(self) -> None:
        self.save()
        self._hourly_timer.cancel()

    @property
    def _counting_time(self) -> bool:
        log = self._panel.faults
        return log.on_since_ns is not None or bool(log.active) or self._panel.heat.derating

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
        added_ns = max(fault_history.heat.derated_ns - self._inherited_derated_ns, 0)
        self._inherited_derated_ns += added_ns
        heat = fault_history.heat._replace(derated_ns=added_ns)
        FaultHistory(added, history, fault_history.run, heat).add_to(self._panel)

    def _restore(self, record: Any) -> None:
        """Restores the runtime record. If that is damaged, it raises and changes nothing."""
        panel, fault_history = self._panel, FaultHistory.parse(record)

        def since(at_ns: Any) -> int:
            return 0 if at_ns is None else max(self._clock.now_ns() - int(at_ns), 0)

        # If the temperature sensor is no longer configured, nothing would clear its faults.
        active = tuple(
            row._replace(extent=row.extent and row.extent.plus(since(record["active_at_ns"])))
            for row in parse_rows(record["active"], record.get("active_extents"))
            if panel.config.thermal or row.fault not in THERMAL_FAULTS
        )
        recovery = _parse_recovery(record, [row.fault for row in active])
        lifetime, heat = fault_history.lifetime, fault_history.heat
        fault_history = fault_history._replace(
            lifetime=lifetime._replace(lit_ns=lifetime.lit_ns + since(record["lit_at_ns"])),
            heat=heat._replace(derated_ns=heat.derated_ns + since(record.get("derated_at_ns"))),
        )
        inherited = Lifetime(*map(int, record["inherited"]))
        self._inherited_derated_ns = int(record.get("inherited_derated_ns", 0))
        self._inherited, self._run = inherited, fault_history.run
        fault_history.add_to(panel, active)
        panel.restore_recovery(recovery)

    def _on_panel_updated(self) -> None:
        log, heat, recovery = self._panel.faults, self._panel.heat, self._panel.recovery_state
        if self._written == (state := (log.revision, recovery, heat.derating, heat.peak_c)):
            return
        self._written = state
        entry = FaultHistory.of(self._panel, self._run)
        if self._runtime:
            self._runtime.write(entry.stored() | self._runtime_state())
        if self._saved:
            self._schedule_save(self._saved, entry)

    def _runtime_state(self) -> dict[str, Any]:
        """Returns what the runtime record holds in addition to the entry in faults.json."""
        log, recovery, now_ns = self._panel.faults, self._panel.recovery_state, self._clock.now_ns()
        active = list(map(Row.of, log.active.values()))
        attempts = max(recovery.resets.values(), default=0)
        return {
            "active": without_extents(active),
            "active_extents": [row.extent for row in active],
            "active_at_ns": now_ns,
            "budget": (attempts, recovery.gave_up, None, recovery.reset_at_ns),
            "recovery": recovery._asdict(),
            "lit_at_ns": None if log.on_since_ns is None else now_ns,
            "derated_at_ns": now_ns if self._panel.heat.derating else None,
            "inherited": self._inherited,
            "inherited_derated_ns": self._inherited_derated_ns,
        }

    def _schedule_save(self, file: HistoryFile, entry: FaultHistory) -> None:
        """Saves a fault at once, a peak during derating soon, and anything else within an hour."""
        saved = self._entry or FaultHistory(Lifetime(), (), self._run, Heat())
        new_faults = without_extents(saved.history) != without_extents(entry.history)
        new_resets = saved.lifetime.resets != entry.lifetime.resets
        if new_faults or (new_resets and not self._panel.recovery_state.gave_up):
            self.save()
            return
        new_peak = entry.heat.peak_c > saved.heat.peak_c
        if new_peak and self._panel.heat.derating and not self._peak_timer.pending:
            self._peak_timer.start(file.wait_for_budget_ns(WRITES_KEPT_FOR_FAULTS))
        if (self._counting_time or new_resets or new_peak) and not self._hourly_timer.pending:
            self._hourly_timer.start(ON_TIME_SAVE_INTERVAL_NS)
