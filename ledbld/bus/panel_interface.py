"""The D-Bus interface org.ledbld1.Panel."""

from contextlib import ExitStack
from functools import partial
from math import ceil
from typing import Any

from ledbld.base.clock import SECOND, Clock
from ledbld.base.dbus_api import PANEL
from ledbld.bus.connection import Connection
from ledbld.bus.interface import Interface
from ledbld.bus.leases import Holds, Inhibitors
from ledbld.panel.changes import Cause
from ledbld.panel.panel import Panel
from ledbld.watchdog.faults import FaultRecord


class PanelInterface(Interface):
    """Maps the methods, properties and signals of org.ledbld1.Panel to a `Panel`."""

    NAME = PANEL

    def __init__(self, connection: Connection, panel: Panel, clock: Clock) -> None:
        inhibitors, holds = Inhibitors(connection, panel), Holds(connection, panel)
        super().__init__(connection, panel, clock)
        self._summary = self._read_summary()
        self._preview_watch = ExitStack()
        self.methods = {
            "SetBrightness": lambda _, level, fade_ms: panel.set_level(level, fade_ms),
            "StepBrightness": lambda _, steps: panel.adjust(steps * panel.step_levels),
            "AdjustBrightness": lambda _, levels, fade_ms: panel.adjust(levels, fade_ms),
            "PreviewBrightness": self._preview,
            "EndPreview": lambda _: self._end_preview(),
            "HoldBrightness": holds.add,
            "ReleaseBrightness": holds.remove,
            "GetChanges": lambda _: list(panel.changes),
            "Reset": lambda _: panel.reset(),
            "GetFaultHistory": lambda _: self._history(),
            "GetLifetime": lambda _: self._lifetime(),
            "GetReadings": lambda _: self._readings(),
            "Sleep": lambda _: panel.idle.sleep(),
            "ReportActivity": lambda _: panel.idle.report_activity(),
            "Inhibit": inhibitors.add,
            "Uninhibit": inhibitors.remove,
        }
        self.setters = {
            "Brightness": panel.set_level,
            "Power": panel.set_power,
            "AutoBrightness": panel.set_auto,
            "IdleDimSeconds": partial(panel.set_idle_time, "dim_s"),
            "IdleOffSeconds": partial(panel.set_idle_time, "off_s"),
        }
        connection.listen(panel.listeners, lambda: connection.after_reply(self._on_panel_updated))
        connection.listen(panel.faults.listeners, self._on_fault)

    def values(self) -> dict[str, Any]:
        panel = self.panel
        period_ns, duty_ns = panel.waveform
        return {
            "Name": panel.name,
            "Chip": panel.config.chip,
            "Brightness": panel.user_level,
            "TargetBrightness": panel.target_level,
            "AdjustableBrightness": panel.adjustable_level,
            "HeldBrightness": panel.held_level,
            "ActualBrightness": panel.actual_level,
            "MaxBrightness": panel.max_level,
            "FadeMs": panel.config.brightness.fade_ms,
            "Power": panel.setting.power,
            "AutoBrightness": panel.setting.auto,
            "IdleDimSeconds": ceil(panel.idle_times.dim_s or 0),
            "IdleOffSeconds": ceil(panel.idle_times.off_s or 0),
            "LimitedBy": panel.limited_by,
            "State": panel.state,
            "Faults": list(panel.faults.active),
            "FaultMonitoring": panel.fault_monitoring,
            "FaultCount": panel.faults.count,
            "ResetCount": panel.faults.reset_count,
            "PeriodNs": period_ns,
            "DutyNs": duty_ns,
        }

    def _preview(self, sender: str, level: int, fade_ms: int) -> None:
        """Starts a preview, which ends if the client leaves the bus."""
        self.panel.preview(level, fade_ms)
        self._preview_watch.close()
        on_presence = partial(self._on_preview_client, sender)
        self._preview_watch.callback(self._connection.watch_name(sender, on_presence))

    def _on_preview_client(self, sender: str, present: bool) -> None:
        if not present:
            with self.panel.reconcile(Cause.REQUEST, sender):
                self._end_preview()

    def _end_preview(self) -> None:
        self._preview_watch.close()
        self.panel.preview(None)

    def _history(self) -> list[tuple[int, str, str, str]]:
        return [
            (record.time_us, record.fault, self.panel.faults.full_detail(record), record.outcome)
            for record in self.panel.faults.history
        ]

    def _lifetime(self) -> dict[str, int]:
        faults, resets, on_ns = self.panel.faults.lifetime
        counts = {"faults": faults, "resets": resets, "lit_seconds": on_ns // SECOND}
        if self.panel.config.thermal:
            derated_ns, peak_c = self.panel.heat.lifetime
            counts |= {"derated_seconds": derated_ns // SECOND, "peak_temperature_c": peak_c}
        return counts

    def _readings(self) -> dict[str, float]:
        vout_v = self.panel.vout_v
        return self.panel.readings | ({} if vout_v is None else {"vout_v": vout_v})

    def _read_summary(self) -> tuple[object, ...]:
        """Returns the values whose change is signalled at once, even during a fade."""
        panel = self.panel
        return panel.setting, panel.target_level, panel.held_level, panel.state, panel.limited_by

    def _on_panel_updated(self) -> None:
        before, self._summary = self._summary, self._read_summary()
        self.signal_changes(during_fade=self.panel.fading and self._summary == before)

    def _on_fault(self, record: FaultRecord) -> None:
        if record.fault in self.panel.faults.active:
            self.emit("FaultRaised", record.fault, record.detail)
        else:
            self.emit("FaultCleared", record.fault)
