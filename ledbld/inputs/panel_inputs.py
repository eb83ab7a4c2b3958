"""Creates, reconfigures and closes the inputs that one panel's configuration enables."""

from typing import Any

from ledbld.backend.ports import Backend, InputDevice, KeyEvent
from ledbld.base.clock import Action, WallClock
from ledbld.inputs.activity import ActivityDevices, TouchGuard
from ledbld.inputs.display import DrmConnectorInput, ModuleBacklightInput
from ledbld.inputs.hub import InputHub
from ledbld.inputs.input import Input, InputContext
from ledbld.inputs.keys import KeysInput
from ledbld.inputs.night import NightInput
from ledbld.inputs.sensors import AmbientLightInput
from ledbld.inputs.thermal import ThermalInput
from ledbld.inputs.uleds import UledsInput
from ledbld.panel.panel import Panel
from ledbld.policy.ceilings import Ceiling

INPUTS: dict[str, type[Input[Any]]] = {
    "keys": KeysInput,
    "uleds": UledsInput,
    "backlight": ModuleBacklightInput,
    "display": DrmConnectorInput,
    "night": NightInput,
    "ambient": AmbientLightInput,
    "thermal": ThermalInput,
}
"""The input that each table of a panel's configuration enables. They start in this order."""


class PanelInputs:
    """All inputs of one panel, as a subscriber of the `InputHub`.

    `open_devices` makes the hub open the devices that `wants` now selects.
    """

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
        self._context = InputContext(panel, backend, clock, self._report_if_ready)
        self._activity = ActivityDevices(panel, hub, guard, clock, open_devices)
        self._running: dict[str, Input[Any]] = {}
        self._configuring = False

    @property
    def _keys(self) -> KeysInput | None:
        return keys if isinstance(keys := self._running.get("keys"), KeysInput) else None

    @property
    def needs_devices(self) -> bool:
        return bool(self._keys or self._activity.needed)

    def configure(self) -> None:
        """Starts, reconfigures or closes each input to match the panel's configuration."""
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
        # A reload may replace [backlight] with [display], or the reverse. So the ceiling that they
        # share is lifted here, and not when either input closes.
        if Ceiling.DISPLAY not in config.input_ceilings:
            self._panel.set_blanked(False)
        self._report_if_ready()

    def close(self) -> None:
        self._panel.idle.close()
        for each in self._running.values():
            each.close()

    def retry_devices(self) -> None:
        for each in self._running.values():
            each.retry()

    def wants(self, device: InputDevice) -> bool:
        return any(each and each.wants(device) for each in (self._keys, self._activity))

    def on_input(self, device: InputDevice, keys: list[KeyEvent]) -> None:
        own_keys = keys if self._keys and self._keys.wants(device) else []
        if self._keys:
            for event in own_keys:
                self._keys.on_key(device, event)
        if own_keys or self._activity.wants(device):
            self._activity.on_input(device, only_down={event.key for event in own_keys} == {"down"})
        if self._guard.waiting:
            self._guard.update()

    def on_devices_changed(self) -> None:
        if self._keys:
            self._keys.on_devices_changed(self._hub.devices)
        self._activity.on_devices_changed()

    def _report_if_ready(self) -> None:
        if not self._configuring and all(each.ready for each in self._running.values()):
            self._panel.on_inputs_ready()
