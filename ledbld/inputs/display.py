"""The display's blanking, and with the kernel module its backlight class device too."""

from functools import partial
from typing import Any

from ledbld.backend.device_wait import DeviceWarning
from ledbld.backend.ports import BacklightEvent, DeviceError, ModuleBacklightPort
from ledbld.base.clock import MS, Timer
from ledbld.config import schema
from ledbld.inputs.input import Context, Input


def _missing_display(user: Input[Any], outcome: str) -> DeviceWarning:
    """Makes the warning for a display that does not come. The panel is lit when it is given."""
    light = partial(user.panel.set_blanked, False)
    return DeviceWarning(
        user.clock, user.board.udev_is_busy, f"{user.panel.name}: {outcome}", light
    )


def _scaled(level: int, highest: int, new_highest: int) -> int:
    """Returns a level on another scale. Only 0 becomes 0."""
    return max(round(level * new_highest / highest), 1) if level else 0


class ClassDevice(Input[schema.Backlight]):
    """The module's backlight device. If it is missing, the panel is lit with a warning."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._device: ModuleBacklightPort | None = None
        self._brightness = self._max_brightness = 0
        self._awaited = self._found_lit = False
        self._warning = _missing_display(self, "going on with no backlight device")
        self.panel.listeners.append(self._show)

    def configure(self, config: schema.Backlight) -> None:
        self._let_go()
        self.config = config
        self.retry()

    def retry(self) -> None:
        if self._device:
            return
        try:
            self._device = self.board.open_module_backlight(self.config.name)
        except DeviceError as error:
            self._warning.report(error)
            if self._warning.pending:
                self.panel.wait_for_display()
            return
        self._warning.clear()
        self._device.listen(self._on_event)

    def close(self) -> None:
        self._let_go()
        self.panel.listeners.remove(self._show)

    def _let_go(self) -> None:
        self._warning.clear()
        if self._device:
            self._device.close()
        self._device, self._max_brightness = None, 0

    def _on_event(self, event: BacklightEvent) -> None:
        panel = self.panel
        self._brightness, self._max_brightness = event.brightness, event.max_brightness
        if event.requested and event.max_brightness:
            panel.set_level(_scaled(event.brightness, event.max_brightness, panel.max_level))
        self._awaited = event.awaiting_display and not self._found_lit
        if self._awaited:
            panel.wait_for_display()
        else:
            panel.set_blanked(event.blank and not event.awaiting_display)
        self._show()

    def _show(self) -> None:
        """Shows the level on the device. The daemon keeps its own, finer level."""
        if not (self._device and (highest := self._max_brightness)):
            return
        if self._awaited and self.panel.actual_level:
            # A driver that takes a lit display over from the bootloader may never unblank it.
            self._awaited, self._found_lit = False, True
            self._device.report_already_on()
        level, max_level = self.panel.adjustable_level, self.panel.max_level
        # Where the device's range is the longer, what was written stays as it is.
        if _scaled(self._brightness, highest, max_level) == level:
            return
        if (brightness := _scaled(level, max_level, highest)) != self._brightness:
            self._brightness = brightness
            self._device.publish(brightness)


class Connector(Input[schema.Display]):
    """A display's connector. Nothing announces a change of its dpms, so it is polled."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._timer = Timer(self.clock, self._read)
        self._warning = _missing_display(self, "stays lit until its display is there")

    def configure(self, config: schema.Display) -> None:
        self.config = config
        self._read()

    def close(self) -> None:
        self._timer.cancel()
        self._warning.clear()

    def _read(self) -> None:
        self._timer.start(self.config.interval_ms * MS)
        try:
            blank = self.board.display_is_blank(self.config.connector)
        except DeviceError as error:
            self._warning.report(error)
            if self._warning.pending:
                self.panel.wait_for_display()
        else:
            self._warning.clear()
            self.panel.set_blanked(blank)
