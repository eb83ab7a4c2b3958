"""The panel as an LED class device, for brightnessctl, logind and KDE."""

from functools import partial

from ledbld.backend.device_wait import DeviceWarning
from ledbld.backend.ports import DeviceError, Led
from ledbld.config import schema
from ledbld.inputs.input import Input, InputContext
from ledbld.panel.changes import Cause


class UledsInput(Input[schema.Uleds]):
    """Creates an LED through uleds, applies writes to it, and publishes the level on it."""

    def __init__(self, context: InputContext) -> None:
        super().__init__(context)
        self._led: Led | None = None
        outcome = f"{self.panel.name}: desktops cannot control this panel"
        self._warning = DeviceWarning(self.clock, self.backend.udev_is_busy, outcome)
        self.panel.listeners.append(self._publish)

    def configure(self, config: schema.Uleds) -> None:
        if self._led:
            self._led.close()
        self.config, self._led = config, None
        self.retry()

    def retry(self) -> None:
        if not self._led:
            panel = self.panel
            # KDE treats an LED as a backlight if its name contains "lcd".
            name = self.config.name or f"ledbld-{panel.name}::lcd"
            try:
                self._led = self.backend.open_led(
                    name, panel.max_level, partial(self._on_write, name)
                )
            except DeviceError as error:
                self._warning.report(error)
        self._publish()

    def close(self) -> None:
        self._warning.clear()
        self.panel.listeners.remove(self._publish)
        if self._led:
            self._led.close()

    def _on_write(self, name: str, level: int) -> None:
        with self.panel.reconcile(Cause.REQUEST, name):
            self.panel.set_level(level)

    def _publish(self) -> None:
        if not self._led:
            return
        try:
            self._led.publish(self.panel.adjustable_level)
        except DeviceError as error:
            self._warning.report(error)
        else:
            self._warning.clear()
