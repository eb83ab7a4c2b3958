"""The inputs that one panel's configuration asks for."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

from ledbld.backend.ports import Backend, InputDevice, KeyEvent
from ledbld.base.clock import Action, WallClock
from ledbld.inputs.activity import ActivityDevices
from ledbld.inputs.desktop import DesktopLed
from ledbld.inputs.display import ClassDevice, Connector
from ledbld.inputs.guard import TouchGuard
from ledbld.inputs.hub import InputHub
from ledbld.inputs.keys import Keys
from ledbld.inputs.night import Night
from ledbld.inputs.sensors import AmbientLight, Heat
from ledbld.panel.panel import Panel


class Input(Protocol):
    config: Any

    def reconfigure(self, config: Any) -> None:
        """Keeps whatever fact it has told the panel."""

    def close(self) -> None:
        """Withdraws it."""


InputT = TypeVar("InputT", bound=Input)
TableT = TypeVar("TableT")


def _renew(
    running: InputT | None, table: TableT | None, start: Callable[[TableT], InputT]
) -> InputT | None:
    if not running:
        return start(table) if table else None
    if not table:
        running.close()
        return None
    if table != running.config:
        running.reconfigure(table)
    return running


class PanelInputs:
    """All inputs of one panel. `open_devices` makes the hub open whatever `wants` now asks for."""

    def __init__(
        self,
        panel: Panel,
        backend: Backend,
        hub: InputHub,
        guard: TouchGuard,
        clock: WallClock,
        open_devices: Action,
    ) -> None:
        self._panel = panel
        self._backend = backend
        self._hub = hub
        self._guard = guard
        self._clock = clock
        self._keys: Keys | None = None
        self._activity = ActivityDevices(panel, hub, guard, clock, open_devices)
        self._led: DesktopLed | None = None
        self._class_device: ClassDevice | None = None
        self._connector: Connector | None = None
        self._ambient: AmbientLight | None = None
        self._heat: Heat | None = None
        self._night: Night | None = None

    @property
    def needs_devices(self) -> bool:
        return bool(self._keys or self._activity.needed)

    def configure(self) -> None:
        """Follows the panel's configuration."""
        panel, clock, backend = self._panel, self._clock, self._backend
        config, board = panel.config, backend.board(panel.name)
        self._keys = _renew(self._keys, config.keys, lambda table: Keys(table, panel, clock))
        self._led = _renew(
            self._led, config.uleds, lambda table: DesktopLed(table, panel, backend, clock)
        )
        self._class_device = _renew(
            self._class_device,
            config.own_backlight,
            lambda table: ClassDevice(table, panel, board, clock),
        )
        self._connector = _renew(
            self._connector, config.display, lambda table: Connector(table, panel, board, clock)
        )
        # One of the two tables may have replaced the other, so neither lifts the ceiling itself.
        if not (self._class_device or self._connector):
            panel.set_blanked(False)
        self._night = _renew(
            self._night, config.night, lambda table: Night(table, panel, board, clock)
        )
        sensing = panel, board, clock, self._on_answer
        self._ambient = _renew(
            self._ambient, config.ambient, lambda table: AmbientLight(table, *sensing)
        )
        self._heat = _renew(self._heat, config.thermal, lambda table: Heat(table, *sensing))
        self._on_answer()

    def close(self) -> None:
        self._panel.idling.close()
        ceilings = self._class_device, self._connector, self._night, self._heat
        for running in (self._keys, self._led, self._ambient, *ceilings):
            if running:
                running.close()

    def retry_devices(self) -> None:
        for user in (self._led, self._class_device, self._night):
            if user:
                user.retry()

    def wants(self, device: InputDevice) -> bool:
        return any(user and user.wants(device) for user in (self._keys, self._activity))

    def on_input(self, device: InputDevice, keys: list[KeyEvent]) -> None:
        own_keys = keys if self._keys and self._keys.wants(device) else []
        if self._keys:
            for event in own_keys:
                self._keys.on_key(device, event)
        if own_keys or self._activity.wants(device):
            self._activity.on_input(device, only_down={event.key for event in own_keys} == {"down"})
        if self._guard.waiting:
            self._guard.review()

    def on_devices_changed(self) -> None:
        if self._keys:
            self._keys.on_devices_changed(self._hub.devices)
        self._activity.on_devices_changed()

    def _on_answer(self) -> None:
        if all(sensor.answered for sensor in (self._ambient, self._heat) if sensor):
            self._panel.control.sensors_answered()
