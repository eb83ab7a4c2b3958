"""The inputs that one panel's configuration asks for."""

from typing import Any

from ledbld.backend.ports import Backend, InputDevice, KeyEvent
from ledbld.base.clock import Action, WallClock
from ledbld.inputs.activity import ActivityDevices, TouchGuard
from ledbld.inputs.display import ClassDevice, Connector
from ledbld.inputs.hub import InputHub
from ledbld.inputs.input import Context, Input
from ledbld.inputs.keys import Keys
from ledbld.inputs.night import Night
from ledbld.inputs.sensors import AmbientLight, Heat
from ledbld.inputs.uleds import DesktopLed
from ledbld.panel.panel import Panel
from ledbld.policy.ceilings import Ceiling

INPUTS: dict[str, type[Input[Any]]] = {
    "keys": Keys,
    "uleds": DesktopLed,
    "backlight": ClassDevice,
    "display": Connector,
    "night": Night,
    "ambient": AmbientLight,
    "thermal": Heat,
}
"""The input that each table of a panel's configuration enables. They start in this order."""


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
        self._hub = hub
        self._guard = guard
        self._context = Context(panel, backend, clock, self._on_answer)
        self._activity = ActivityDevices(panel, hub, guard, clock, open_devices)
        self._running: dict[str, Input[Any]] = {}
        self._configuring = False

    @property
    def _keys(self) -> Keys | None:
        return keys if isinstance(keys := self._running.get("keys"), Keys) else None

    @property
    def needs_devices(self) -> bool:
        return bool(self._keys or self._activity.needed)

    def configure(self) -> None:
        """Follows the panel's configuration."""
        config, running = self._panel.config, self._running
        self._configuring = True
        for key, input_class in INPUTS.items():
            table = config.inputs.get(key)
            if table and key not in running:
                running[key] = input_class(self._context)
                running[key].configure(table)
            elif table and table != running[key].config:
                running[key].configure(table)
            elif not table and key in running:
                running.pop(key).close()
        self._configuring = False
        # One of the display's two tables may have replaced the other, so neither lifts the ceiling.
        if Ceiling.DISPLAY not in config.input_ceilings:
            self._panel.set_blanked(False)
        self._on_answer()

    def close(self) -> None:
        self._panel.idle.close()
        for each in self._running.values():
            each.close()

    def retry_devices(self) -> None:
        for each in self._running.values():
            each.retry()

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
        if not self._configuring and all(each.answered for each in self._running.values()):
            self._panel.on_inputs_ready()
