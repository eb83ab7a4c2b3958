"""The panel as an LED class device, for brightnessctl, logind and KDE."""

import logging

from ledbld.backend.ports import Backend, DeviceError, Led
from ledbld.base.clock import Clock, Timer
from ledbld.config import schema
from ledbld.inputs.hub import UDEV_PATIENCE_NS
from ledbld.panel.panel import Panel

log = logging.getLogger(__name__)


class DesktopLed:
    def __init__(self, config: schema.Uleds, panel: Panel, backend: Backend, clock: Clock) -> None:
        self.config = config
        self._panel = panel
        self._backend = backend
        self._led: Led | None = None
        self._error: DeviceError | None = None
        self._complaint = Timer(clock, self._complain)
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
                self._fail(error)
        self._show()

    def close(self) -> None:
        self._complaint.cancel()
        self._panel.listeners.remove(self._show)
        if self._led:
            self._led.close()

    def _show(self) -> None:
        if not self._led:
            return
        try:
            self._led.show(self._panel.target_level)
        except DeviceError as error:
            self._fail(error)
        else:
            self._error = None
            self._complaint.cancel()

    def _fail(self, error: DeviceError) -> None:
        if not self._error:
            self._complaint.start(UDEV_PATIENCE_NS)
        self._error = error

    def _complain(self) -> None:
        log.warning("%s: desktops cannot follow this panel: %s", self._panel.name, self._error)
