"""org.ledbld1.Panel."""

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
    def __init__(
        self, connection: Connection, panel_name: str, on_change: Callable[[bool], None]
    ) -> None:
        self._connection = connection
        self._panel_name = panel_name
        self._on_change = on_change
        self._cookies = count(1)
        self._held: dict[tuple[str, int], Action] = {}

    def add(self, sender: str, reason: str) -> int:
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
    NAME = PANEL

    def __init__(self, connection: Connection, panel: Panel, clock: Clock) -> None:
        super().__init__(connection, panel, clock)
        self._milestone = self._present_milestone()
        self._previewer = ExitStack()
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
            "GetReadings": lambda _: panel.readings,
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
        connection.listen(panel.listeners, lambda: connection.after_reply(self._on_event))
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
        self.panel.preview(level, fade_ms)
        self._previewer.close()
        self._previewer.callback(self._connection.watch_name(sender, self._on_previewer))

    def _on_previewer(self, present: bool) -> None:
        if not present:
            self._end_preview()

    def _end_preview(self) -> None:
        self._previewer.close()
        self.panel.preview(None)

    def _history(self) -> list[tuple[int, str, str, str]]:
        return [
            (record.time_us, record.fault, record.detail, record.outcome)
            for record in self.panel.faults.history
        ]

    def _lifetime(self) -> dict[str, int]:
        faults, resets, lit_ns = self.panel.faults.lifetime
        return {"faults": faults, "resets": resets, "lit_seconds": lit_ns // SECOND}

    def _present_milestone(self) -> tuple[object, ...]:
        panel = self.panel
        return panel.setting, panel.target_level, panel.state, panel.limited_by

    def _on_event(self) -> None:
        before, self._milestone = self._milestone, self._present_milestone()
        self.changed(during_fade=self.panel.fading and self._milestone == before)

    def _on_fault(self, record: FaultRecord) -> None:
        if record.fault in self.panel.faults.active:
            self.emit("FaultRaised", record.fault, record.detail)
        else:
            self.emit("FaultCleared", record.fault)
