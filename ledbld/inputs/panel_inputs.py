"""The inputs that one panel's configuration asks for."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from ledbld.backend.ports import Backend, InputDevice, KeyEvent
from ledbld.base.clock import Clock
from ledbld.config.schema import Table
from ledbld.inputs.desktop import DesktopLed
from ledbld.inputs.hub import InputHub
from ledbld.inputs.idle import Idle
from ledbld.inputs.keys import Keys
from ledbld.inputs.sensors import AmbientLight, Heat
from ledbld.panel.panel import Panel


class Input(Protocol):
    def close(self) -> None:
        """Also withdraws whatever fact it has recorded."""


InputT = TypeVar("InputT", bound=Input)
TableT = TypeVar("TableT", bound=Table)


class PanelInputs:
    def __init__(self, panel: Panel, backend: Backend, hub: InputHub, clock: Clock) -> None:
        self._panel = panel
        self._backend = backend
        self._hub = hub
        self._clock = clock
        self._tables: dict[Input, Table] = {}
        self._keys: Keys | None = None
        self._idle: Idle | None = None
        self._led: DesktopLed | None = None
        self._ambient: AmbientLight | None = None
        self._heat: Heat | None = None
        self._inhibited = False

    @property
    def needs_devices(self) -> bool:
        return bool(self._keys or self._idle)

    def configure(self) -> None:
        """Follows the panel's configuration. An input whose table is unchanged runs on."""
        panel, hub, clock, backend = self._panel, self._hub, self._clock, self._backend
        config, board, renew = panel.config, backend.board(panel.name), self._renew
        self._keys = renew(self._keys, config.keys, lambda table: Keys(table, panel, clock))
        self._idle = renew(self._idle, config.idle, lambda table: Idle(table, panel, hub, clock))
        self._led = renew(
            self._led, config.uleds, lambda table: DesktopLed(table, panel, backend, clock)
        )
        self._ambient = renew(
            self._ambient, config.ambient, lambda table: AmbientLight(table, panel, board, clock)
        )
        self._heat = renew(
            self._heat, config.thermal, lambda table: Heat(table, panel, board, clock)
        )
        self.set_inhibited(self._inhibited)

    def _renew(
        self, running: InputT | None, table: TableT | None, start: Callable[[TableT], InputT]
    ) -> InputT | None:
        if running:
            if self._tables[running] == table:
                return running
            del self._tables[running]
            running.close()
        if not table:
            return None
        started = start(table)
        self._tables[started] = table
        return started

    def close(self) -> None:
        for running in self._tables:
            running.close()

    def report_activity(self) -> None:
        if self._idle:
            self._idle.report_activity()

    def set_inhibited(self, inhibited: bool) -> None:
        self._inhibited = inhibited
        if self._idle:
            self._idle.set_inhibited(inhibited)

    def retry_devices(self) -> None:
        if self._led:
            self._led.retry()

    def wants(self, device: InputDevice) -> bool:
        return any(user and user.wants(device) for user in (self._keys, self._idle))

    def on_input(self, device: InputDevice, keys: list[KeyEvent]) -> None:
        keyed = False
        if self._keys and self._keys.wants(device):
            for event in keys:
                self._keys.on_key(device, event)
                keyed = True
        if self._idle and (keyed or self._idle.wants(device)):
            self._idle.report_activity()

    def on_devices_changed(self) -> None:
        if self._keys:
            self._keys.on_devices_changed(self._hub.devices)
        if self._idle:
            self._idle.on_devices_changed()
