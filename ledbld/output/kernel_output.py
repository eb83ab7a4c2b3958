"""The output for `chip = "kernel"`: a kernel backlight device that other programs may write too."""

from contextlib import suppress
from functools import partial

from ledbld.backend.port_set import PortSet
from ledbld.backend.ports import Board, DeviceError, KernelBacklight
from ledbld.base.clock import Action, Clock, Timer
from ledbld.base.warn_once import WarnOnce
from ledbld.chips.chip import Chip
from ledbld.config.constants import Role
from ledbld.config.schema import Brightness
from ledbld.output.backlight_state import BacklightState, Power
from ledbld.output.external_writes import ExternalWrites, Ownership
from ledbld.output.output import ExternalOff, Output, OutputEvents, TimedSequence
from ledbld.output.usable_range import usable_range
from ledbld.policy.raw_levels import RawLevels, RawRange
from ledbld.policy.waveform import Waveform

_EXTERNAL_OFF_BY_POWER = {
    Power.DOWN_EXTERNALLY: ExternalOff.POWER_DOWN,
    Power.BLANKED: ExternalOff.BLANK,
}


class KernelOutput(Output):
    """Sets levels by writing raw values to a kernel backlight device.

    `BacklightState` tracks the device's state and makes the writes. `ExternalWrites` tracks who
    owns the current raw value, and decides when ledbld may overwrite it.

    Write notifications and the timers of `ExternalWrites` only call `events.reconcile`. The work is
    done in `poll` and `set_level`, which the panel then calls.
    """

    # The kernel driver and the display turn the backlight off for a suspend.
    MUST_BE_OFF_FOR_SUSPEND = False

    def __init__(
        self, name: str, chip: Chip, board: Board, clock: Clock, events: OutputEvents
    ) -> None:
        super().__init__(clock, events)
        self._chip = chip
        self._board = board
        self._brightness = chip.config.brightness
        self._write_notification = Timer(clock, partial(events.reconcile, None))
        """Started with no delay when the kernel notifies ledbld of another program's write."""
        self._ports: PortSet[KernelBacklight] = PortSet(
            {
                Role.DEVICE: partial(
                    board.open_kernel_backlight,
                    chip.config.device_name,
                    partial(self._write_notification.start, 0),
                )
            }
        )
        self._device: BacklightState | None = None
        """None while the device is missing. A device that only rejects writes is still polled."""
        self._external = ExternalWrites(clock, events)
        self._write_failed = False
        """Whether a write has raised an error, and none has succeeded since."""
        self._last_level = 0
        self._wants_off = False
        """Whether ledbld's own level is 0, whatever another program has written."""
        self._floor: float = 0
        self._warn = WarnOnce(name)
        # A placeholder, until the device is open and its range is known.
        highest = self._brightness.max
        self._set_usable_range(RawRange(1, highest, highest, linear=True))

    @property
    def in_reset(self) -> bool:
        return self.connected and not self.is_on

    @property
    def may_stay_on(self) -> bool:
        goes_black = self.connected and self._device and not self._device.stays_visible
        return not goes_black or self._external.ownership is Ownership.OVERRIDING

    @property
    def external_off(self) -> ExternalOff:
        by_power = self._device and _EXTERNAL_OFF_BY_POWER.get(self._device.power)
        by_raw = self._external.zero is not None and ExternalOff.ZERO
        return (by_power or ExternalOff.NONE) | (by_raw or ExternalOff.NONE)

    @property
    def overridden(self) -> bool:
        return self._external.overridden

    @property
    def settled(self) -> bool:
        """Whether no reset is in progress, and no write notification is awaited."""
        return super().settled and not (self._device and self._external.awaits_notification)

    @property
    def duty(self) -> float:
        return self.waveform.fraction or 1

    @property
    def waveform(self) -> Waveform:
        if not (self._device and (table := self._device.port.info.table)):
            return Waveform(0, 0)
        high_ns = table.high_ns(self._device.effective_raw) if self.is_on else 0
        return Waveform(table.period_ns, high_ns)

    @property
    def levels(self) -> RawLevels:
        return self._levels

    @property
    def min_tick_ns(self) -> int:
        return self._device.port.write_interval_ns if self._device else 0

    def rescale(self, brightness: Brightness) -> None:
        if brightness != self._brightness:
            self._brightness, self._external.chosen = brightness, None
            self._set_usable_range(self._usable)

    def _set_usable_range(self, usable: RawRange) -> None:
        self._usable = usable
        self._levels = RawLevels(usable, self._brightness)

    def connect(self, likely_level: int) -> None:
        if self.connected:
            return
        if errors := self._ports.reopen():
            self._device = None
            raise errors[0]
        port = self._ports.ports[Role.DEVICE]
        if not (self._device and self._device.port is port):
            self._open(port, likely_level)
        self.connected = True

    def _open(self, port: KernelBacklight, likely_level: int) -> None:
        """Starts tracking a device that has just been opened."""
        usable, warnings = usable_range(self._chip, port.info)
        self._set_usable_range(usable)
        for warning in warnings:
            self._warn(warning)
        display_is_off = partial(self._display_is_off, port)
        device = BacklightState(port, display_is_off, bool(self._chip.config.display), self._warn)
        self._device = device
        self._external.on_new_device(device, held=bool(self._floor))
        if self._external.zero is None:
            device.take_over_power_down_after_stop()
        # Keep a raw value that matches the level. Another program may have chosen it before the
        # daemon restarted, or before ledbld was installed.
        means_on = not device.means_off(device.raw)
        if means_on and self._levels.level_of(device.raw) == likely_level:
            self._external.chosen = likely_level, device.raw
        self._update_is_on()

    def _display_is_off(self, port: KernelBacklight) -> bool:
        """Returns whether the display is blanked, by the connector in `[display]` if possible."""
        if display := self._chip.config.display:
            with suppress(DeviceError):
                return self._board.display_is_blank(display.connector)
        return port.display_is_off()

    def check(self) -> None:
        if not self._device:
            return
        try:
            self._ports.check()
        except DeviceError:
            self._on_device_lost()
            raise
        # The light cannot be read back, so a write is the only way to make sure of it. This is not
        # done after an input event, which is when the other program is likely to write again.
        if self._external.should_repeat(self._device, self._wants_off):
            self._device.needs_write = True
            self._events.reconcile(None)

    def has_unseen_changes(self) -> bool:
        try:
            return bool(self._device and self._device.has_unseen_changes())
        except DeviceError:
            return True

    def poll(self) -> None:
        if not self._device:
            return
        try:
            self._device.read_power()
            self._external.poll(self._device, self._levels)
        except DeviceError:
            self._on_device_lost()
            # If the device has disappeared, this raises an error with a clearer message.
            self._ports.check()
            raise
        self._update_is_on()

    def cancel_external_off(self) -> None:
        # A program may have chosen a raw value that is invisible, for example while fading out.
        if self._external.chosen and self._external.chosen[1] < self._levels.raw_value(1):
            self._external.chosen = None
        if self._device:
            self._external.cancel_external_off(self._device)
            self._device.take_over_power_down()
            # Some drivers lose the brightness when the display is unblanked.
            self._device.needs_write = True
        else:
            self._external.ownership, self._external.zero = Ownership.OWN, None

    def restore_external_zero(self) -> None:
        self._external.zero = 0

    def set_floor(self, level: float) -> None:
        self._floor = level

    def read_level(self, likely: int) -> int:
        # While the backlight is externally off, return the level that it will have afterwards.
        if not self._device or ExternalOff.ZERO in self.external_off:
            return likely if self._device else 0
        raw = self._device.raw if self.external_off else self._device.effective_raw
        return self._level_at(raw, likely)

    def actual_level(self, level: float) -> int | None:
        if not self._device:
            return None
        # After a failed write, the device still has the raw value of the previous level.
        self._last_level = self._level_at(self._device.effective_raw, level, self._last_level)
        return self._last_level

    def _level_at(self, raw: int, *likely: float) -> int:
        """Returns the first `likely` level that maps to `raw`, or else the level for `raw`."""
        for level in likely:
            if raw == self._raw_for(level):
                return max(round(level), 1) if level else 0
            if raw == self._usable.lowest and not level:
                # A device that cannot be turned off is at its minimum brightness.
                return 1
        return self._levels.level_of(raw)

    def same_output(self, level: float, other: float) -> bool:
        return self._raw_for(level) == self._raw_for(other)

    def _raw_for(self, level: float) -> int:
        return self._levels.raw_for(level, self._external.chosen)

    def set_level(self, level: float, user_level: float) -> None:
        if not (self.connected and self._device and self.settled):
            return
        wanted, device = self._raw_for(level), self._device
        forced, self._wants_off = wanted != self._raw_for(user_level), not wanted
        if self._floor:
            device.take_over_power_down()
        if (zero := self._external.zero) is not None:
            wanted, forced = self._raw_for(self._floor) or zero, bool(self._floor)
        if 0 < level < user_level and self._usable.lowest == self._usable.highest:
            self._warn(
                f"{device.port.info.name!r} can only be on or off, so no ceiling can dim it."
            )
        if not self._external.may_write(wanted, device.raw, round(user_level), forced):
            # Keep the raw value. This only retries a failed write, or clears ledbld's power-down.
            self._write(partial(device.set_raw, device.raw))
        elif wanted or zero is not None:
            self._write(partial(device.set_raw, wanted))
        else:
            self._write(partial(device.turn_off, self._usable.lowest))

    def restart(self, power_cycle: bool) -> bool:
        self.poll()
        if not (self.connected and self._device and self._device.can_turn_off):
            return False
        if self.external_off & ~ExternalOff.ZERO if self._floor else self.external_off:
            return False
        self._run(self._reset_sequence(self._device))
        return True

    def close(self) -> None:
        for timer in (self._timer, self._write_notification):
            timer.cancel()
        self._external.close()
        self._ports.close()
        self.connected, self._device = False, None

    def _reset_sequence(self, device: BacklightState) -> TimedSequence:
        """Turns the backlight off for the reset time. The next `set_level` turns it on again."""
        self._external.ownership = Ownership.OWN
        self._write(partial(device.turn_off, self._usable.lowest))
        yield self._clock.now_ns() + self._chip.reset_ns

    def _write(self, write: Action) -> None:
        """Calls `write`, disconnects if its failure is a fault, and updates `is_on`."""
        try:
            write()
            self._write_failed = False
        except DeviceError:
            # A write that is rejected while the panel is off is not a fault, unless an earlier
            # failure is outstanding. It is retried when the panel is on again.
            if self._write_failed or not (self._device and self._device.may_reject_writes):
                self._write_failed = True
                self._disconnect()
                raise
        finally:
            self._update_is_on()

    def _update_is_on(self) -> None:
        self.is_on = bool(self._device and self._device.effective_raw)
        if not self.is_on:
            self._events.on_off()

    def _on_device_lost(self) -> None:
        self._device = None
        self._disconnect()

    def _disconnect(self) -> None:
        self._timer.cancel()
        self._sequence = None
        self.connected = False
