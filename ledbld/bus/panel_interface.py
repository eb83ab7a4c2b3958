"""The D-Bus interface org.ledbld1.Panel."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from itertools import count
from math import ceil
from typing import Any

from ledbld.base.clock import SECOND, Action, Clock
from ledbld.base.dbus_api import PANEL, InvalidArgsError, LimitExceededError
from ledbld.bus.connection import Connection
from ledbld.bus.interface import Interface
from ledbld.panel.panel import Panel
from ledbld.watchdog.faults import FaultRecord

log = logging.getLogger(__name__)

MAX_INHIBITORS = 64


class Inhibitors:
    """The idle inhibitors of one panel. Each ends when its client leaves the bus.

    `on_change` is called with True when the first is added, and with False when the last ends.
    """

    def __init__(
        self, connection: Connection, panel_name: str, on_change: Callable[[bool], None]
    ) -> None:
        self._connection = connection
        self._panel_name = panel_name
        self._on_change = on_change
        self._cookies = count(1)
        self._held: dict[tuple[str, int], Action] = {}

    def add(self, sender: str, reason: str) -> int:
        """Adds an inhibitor for the client `sender`, and returns its cookie."""
        if len(self._held) >= MAX_INHIBITORS:
            raise LimitExceededError(
                f"this panel has {MAX_INHIBITORS} inhibitors, which is the limit; end one first"
            )
        cookie = next(self._cookies) % 2**32
        on_presence = partial(self._on_presence, sender, cookie)
        self._held[sender, cookie] = self._connection.watch_name(sender, on_presence)
        if len(self._held) == 1:
            log.info("%s: %s keeps the panel awake: %.100r", self._panel_name, sender, reason)
            self._on_change(True)
        return cookie

    def remove(self, sender: str, cookie: int) -> None:
        if (sender, cookie) not in self._held:
            raise InvalidArgsError(
                f"this connection holds no inhibitor {cookie}; pass the cookie that Inhibit gave it"
            )
        self._held.pop((sender, cookie))()
        if not self._held:
            self._on_change(False)

    def _on_presence(self, sender: str, cookie: int, present: bool) -> None:
        if not present:
            self.remove(sender, cookie)


class PanelInterface(Interface):
    """Maps the methods, properties and signals of org.ledbld1.Panel to a `Panel`."""

    NAME = PANEL

    def __init__(self, connection: Connection, panel: Panel, clock: Clock) -> None:
        super().__init__(connection, panel, clock)
        self._summary = self._read_summary()
        self._preview_watch = ExitStack()
        inhibitors = Inhibitors(connection, panel.name, panel.idle.set_inhibited)
        self.methods = {
            "SetBrightness": lambda _, level, fade_ms: panel.set_level(level, fade_ms),
            "StepBrightness": lambda _, steps: panel.adjust(steps * panel.step_levels),
            "AdjustBrightness": lambda _, levels, fade_ms: panel.adjust(levels, fade_ms),
            "PreviewBrightness": self._preview,
            "EndPreview": lambda _: self._end_preview(),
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
        self._preview_watch.callback(self._connection.watch_name(sender, self._on_preview_client))

    def _on_preview_client(self, present: bool) -> None:
        if not present:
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
        return panel.setting, panel.target_level, panel.state, panel.limited_by

    def _on_panel_updated(self) -> None:
        before, self._summary = self._summary, self._read_summary()
        self.signal_changes(during_fade=self.panel.fading and self._summary == before)

    def _on_fault(self, record: FaultRecord) -> None:
        if record.fault in self.panel.faults.active:
            self.emit("FaultRaised", record.fault, record.detail)
        else:
            self.emit("FaultCleared", record.fault)
