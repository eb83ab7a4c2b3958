"""The panel as an LED class device, for brightnessctl, logind and KDE."""

from ledbld.backend.ports import Backend, DeviceError, Led
from ledbld.base.clock import Clock
from ledbld.config import schema
from ledbld.inputs.device_warning import DeviceWarning
from ledbld.panel.panel import Panel


class DesktopLed:
    def __init__(self, config: schema.Uleds, panel: Panel, backend: Backend, clock: Clock) -> None:
        self.config = config
        self._panel = panel
        self._backend = backend
        self._led: Led | None = None
        self._warning = DeviceWarning(
            clock, backend.udev_is_busy, f"{panel.name}: desktops cannot follow this panel"
        )
        panel.listeners.append(self._show)
        self.retry()

    def reconfigure(self, config: schema.Uleds) -> None:
        if self._led:
            self._led.close()
        self.config, self._led = config, None
        self.retry()

    def retry(self) -> None:
        if not self._led:
            panel = self._panel
            # KDE takes an LED for a backlight if its name holds "lcd".
            name = self.config.name or f"ledbld-{panel.name}::lcd"
            try:
                self._led = self._backend.open_led(name, panel.max_level, panel.set_level)
            except DeviceError as error:
                self._warning.report(error)
        self._show()

    def close(self) -> None:
        self._warning.clear()
        self._panel.listeners.remove(self._show)
        if self._led:
            self._led.close()

    def _show(self) -> None:
        if not self._led:
            return
        try:
            self._led.show(self._panel.adjustable_level)
        except DeviceError as error:
            self._warning.report(error)
        else:
            self._warning.clear()
