"""Inputs that turn the backlight off while the display is blanked.

The blanking is read either from the backlight class device of the ledbld_bl kernel module, which
also carries the brightness, or from a DRM connector.
"""

from functools import partial
from typing import Any

from ledbld.backend.device_wait import DeviceWarning
from ledbld.backend.ports import BacklightEvent, DeviceError, ModuleBacklightPort
from ledbld.base.clock import MS, Timer
from ledbld.config import schema
from ledbld.inputs.input import Input, InputContext
from ledbld.panel.changes import Cause
from ledbld.panel.suspend_tracker import Announcer


def _missing_display_warning(source: Input[Any], outcome: str) -> DeviceWarning:
    """Creates the warning for a missing display. Logging it also unblanks the panel."""
    unblank = partial(source.panel.set_blanked, False)
    return DeviceWarning(
        source.clock, source.board.udev_is_busy, f"{source.panel.name}: {outcome}", unblank
    )


def _scaled(level: int, old_max: int, new_max: int) -> int:
    """Converts a level to a scale with another maximum. Only 0 becomes 0."""
    return max(round(level * new_max / old_max), 1) if level else 0


class ModuleBacklightInput(Input[schema.Backlight]):
    """Connects the panel to the backlight class device of the ledbld_bl kernel module.

    The panel follows the device's blanking, any write to its `brightness`, and the module's notice
    of a suspend. The device shows the panel's level. If the device is missing, the backlight is
    turned on with a warning.
    """

    def __init__(self, context: InputContext) -> None:
        super().__init__(context)
        self._device: ModuleBacklightPort | None = None
        self._brightness = self._max_brightness = 0
        self._awaiting_display = self._found_on = self._suspending = False
        self._warning = _missing_display_warning(self, "continuing without a backlight device")
        self.panel.listeners.append(self._reply)

    def configure(self, config: schema.Backlight) -> None:
        self._close_device()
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
        self._close_device()
        self.panel.listeners.remove(self._reply)

    def _close_device(self) -> None:
        self._warning.clear()
        if self._device:
            self._device.close()
        self._device, self._max_brightness = None, 0
        self._set_suspending(False)

    def _on_event(self, event: BacklightEvent) -> None:
        cause = Cause.REQUEST if event.requested else Cause.DISPLAY
        if event.suspending != self._suspending:
            cause = Cause.SUSPEND
        # One event can cover several changes, and the backlight must not flash between them.
        with self.panel.reconcile(cause, self.config.name or "ledbld_bl"):
            self._apply(event)
            self._set_suspending(event.suspending)
        self._reply()

    def _set_suspending(self, suspending: bool) -> None:
        if suspending != self._suspending:
            self._suspending = suspending
            (self.panel.suspend if suspending else self.panel.resume)(Announcer.MODULE)

    def _apply(self, event: BacklightEvent) -> None:
        panel = self.panel
        self._brightness, self._max_brightness = event.brightness, event.max_brightness
        if event.requested and event.max_brightness:
            panel.set_level(_scaled(event.brightness, event.max_brightness, panel.max_level))
        self._awaiting_display = event.awaiting_display and not self._found_on
        if self._awaiting_display:
            panel.wait_for_display()
        else:
            panel.set_blanked(event.blank and not event.awaiting_display)

    def _reply(self) -> None:
        self._publish()
        # The stop sequence must end before the panel loses power or the system suspends.
        if self._device and self.panel.output_settled:
            self._device.acknowledge()

    def _publish(self) -> None:
        """Publishes the level as the device's raw value. The daemon keeps its own, finer level."""
        if not (self._device and (max_raw := self._max_brightness)):
            return
        if self._awaiting_display and self.panel.actual_level:
            # A driver that takes over a running display from the bootloader may never unblank it.
            self._awaiting_display, self._found_on = False, True
            self._device.report_already_on()
        level, max_level = self.panel.adjustable_level, self.panel.max_level
        # If the device has the finer scale, several raw values give this level. Keep the one that
        # was written.
        if _scaled(self._brightness, max_raw, max_level) == level:
            return
        if (brightness := _scaled(level, max_level, max_raw)) != self._brightness:
            self._brightness = brightness
            self._device.publish(brightness)


class DrmConnectorInput(Input[schema.Display]):
    """Polls the `dpms` attribute of a DRM connector, whose changes the kernel does not announce."""

    def __init__(self, context: InputContext) -> None:
        super().__init__(context)
        self._timer = Timer(self.clock, self._poll)
        self._warning = _missing_display_warning(self, "stays on until its display appears")
        self.panel.idle.before_sleep.append(self._poll)

    def configure(self, config: schema.Display) -> None:
        self.config = config
        self._poll()

    def close(self) -> None:
        self.panel.idle.before_sleep.remove(self._poll)
        self._timer.cancel()
        self._warning.clear()

    def _poll(self) -> None:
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
