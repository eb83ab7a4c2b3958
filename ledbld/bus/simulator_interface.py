"""The D-Bus interface org.ledbld1.Simulator."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ledbld.backend.sim.backend import SimBoard
from ledbld.backend.sim.backlight_device import SimKernelBacklight
from ledbld.base.clock import Clock
from ledbld.base.dbus_api import SIMULATOR, InvalidArgsError, NotSupportedError
from ledbld.bus.connection import Connection
from ledbld.bus.interface import Interface
from ledbld.panel.panel import Panel


def _check_range(value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise InvalidArgsError(f"{value:g} is out of range; use {low:.0f} to {high:.0f}")
    return value


class SimulatorInterface(Interface):
    """Lets a client inject faults and input into a simulated board, and read its state."""

    NAME = SIMULATOR

    def __init__(self, connection: Connection, panel: Panel, board: SimBoard, clock: Clock) -> None:
        self._board = board
        super().__init__(connection, panel, clock)
        self.methods = {
            "InjectFault": lambda _, kind, duration_ms: board.inject(kind, duration_ms),
            "SendInput": lambda _, key, phase: board.send_input(key, phase),
            "ClearFaults": lambda _: board.clear_faults(),
        }
        self.setters = {
            "AmbientLux": self._set_lux,
            "TemperatureC": self._set_temperature,
            "DisplayBlanked": self._set_blanked,
            "NightLine": self._set_night_line,
            "DeviceBrightness": partial(self._set_on_device, SimKernelBacklight.write_externally),
            "DevicePower": partial(self._set_on_device, SimKernelBacklight.set_power_externally),
            "DeviceDriver": partial(self._set_on_device, SimKernelBacklight.replace_driver),
        }
        for listeners in (board.model.listeners, panel.listeners):
            connection.listen(listeners, lambda: self.signal_changes(during_fade=panel.fading))

    def values(self) -> dict[str, Any]:
        model, device = self._board.model, self._board.kernel_device
        return {
            "LedCurrentMa": model.led_current_ma,
            "Violations": [f"{rule}: {detail}" for rule, detail in model.violations.items()],
            "AmbientLux": self._board.ambient_lux,
            "TemperatureC": self._board.temperature_c,
            "DisplayBlanked": self._board.display.blank,
            "NightLine": self._board.night_line.active,
            "DeviceBrightness": device.raw if device else 0,
            "DevicePower": device.kernel.props.power if device else 0,
            "DeviceDriver": device.driver_name if device else "",
        }

    def _set_lux(self, lux: float) -> None:
        self._board.ambient_lux = _check_range(lux, 0, 1e6)
        self.signal_changes(during_fade=False)

    def _set_temperature(self, temperature_c: float) -> None:
        self._board.temperature_c = _check_range(temperature_c, -273, 1000)
        self.signal_changes(during_fade=False)

    def _set_blanked(self, blanked: bool) -> None:
        self._board.display.set_blank(blanked)
        self.signal_changes(during_fade=False)

    def _set_on_device(self, setter: Callable[[SimKernelBacklight, Any], None], value: Any) -> None:
        if not self._board.kernel_device:
            raise NotSupportedError('the panel has no kernel backlight device; use chip = "kernel"')
        setter(self._board.kernel_device, value)
        self.signal_changes(during_fade=False)

    def _set_night_line(self, active: bool) -> None:
        self._board.night_line.set_active(active)
        self.signal_changes(during_fade=False)
