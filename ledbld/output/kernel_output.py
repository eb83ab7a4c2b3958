"""A panel's light through the kernel's own backlight device, which other programs write too."""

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
from ledbld.output.external_writes import ExternalWrites, Standing
from ledbld.output.output import ExternalOff, Output, OutputEvents, TimedSequence
from ledbld.output.usable_range import usable_range
from ledbld.policy.raw_levels import RawLevels, RawRange
from ledbld.policy.waveform import Waveform

DARKNESS_OF = {Power.DOWN_BY_ANOTHER: ExternalOff.POWER_DOWN, Power.BLANKED: ExternalOff.BLANK}


class KernelOutput(Output):
    """Shows levels on the kernel's backlight device.

    `BacklightState` knows what the device shows, and `ExternalWrites` says when ledbld may change that.
    After each of its timers, `clock` has to call `poll` and `show`.
    """

    # The device's own driver and the display see to that.
    MUST_BE_OFF_FOR_SUSPEND = False

    def __init__(
        self, name: str, chip: Chip, board: Board, clock: Clock, events: OutputEvents
    ) -> None:
        super().__init__(clock, events)
        self._chip = chip
        self._board = board
        self._brightness = chip.config.brightness
        self._news = Timer(clock, partial(events.reconcile, None))
        self._claims: PortSet[KernelBacklight] = PortSet(
            {
                Role.DEVICE: partial(
                    board.open_kernel_backlight,
                    chip.config.device_name,
                    partial(self._news.start, 0),
                )
            }
        )
        self._device: BacklightState | None = None
        """None while the device is missing. One that only refuses writes is still followed."""
        self._others = ExternalWrites(clock, events)
        self._owes_a_write = False
        """From a failed write until one has succeeded."""
        self._last_level = 0
        self._warn = WarnOnce(name)
        highest = self._brightness.max
        self._use(RawRange(1, highest, highest, linear=True))

    @property
    def in_reset(self) -> bool:
        return self.connected and not self.is_on

    @property
    def may_stay_on(self) -> bool:
        can_be_dark = self.connected and self._device and self._device.can_be_dark
        return not can_be_dark or self._others.standing is Standing.OVERRIDING

    @property
    def external_off(self) -> ExternalOff:
        by_power = self._device and DARKNESS_OF.get(self._device.power)
        by_step = self._others.standing is Standing.DARKENED and ExternalOff.ZERO
        return (by_power or ExternalOff.NONE) | (by_step or ExternalOff.NONE)

    @property
    def overridden(self) -> bool:
        return self._others.overridden

    @property
    def settled(self) -> bool:
        return super().settled and not (self._device and self._others.awaits_announcement)

    @property
    def duty(self) -> float:
        return self.waveform.fraction or 1

    @property
    def waveform(self) -> Waveform:
        if not (self._device and (table := self._device.port.info.table)):
            return Waveform(0, 0)
        return Waveform(table.period_ns, table.high_ns(self._device.light) if self.is_on else 0)

    @property
    def levels(self) -> RawLevels:
        return self._levels

    @property
    def min_tick_ns(self) -> int:
        return self._device.port.write_interval_ns if self._device else 0

    def rescale(self, brightness: Brightness) -> None:
        if brightness != self._brightness:
            self._brightness, self._others.chosen = brightness, None
            self._use(self._usable)

    def _use(self, usable: RawRange) -> None:
        self._usable = usable
        self._levels = RawLevels(usable, self._brightness)

    def connect(self, likely_level: int) -> None:
        if self.connected:
            return
        if errors := self._claims.reopen():
            self._device = None
            raise errors[0]
        port = self._claims.ports[Role.DEVICE]
        if not (self._device and self._device.port is port):
            self._open(port, likely_level)
        self.connected = True

    def _open(self, port: KernelBacklight, likely_level: int) -> None:
        usable, warnings = usable_range(self._chip, port.info)
        self._use(usable)
        for warning in warnings:
            self._warn(warning)
        self._device = device = BacklightState(
            port, partial(self._display_is_off, port), self._warn
        )
        self._others.on_new_device(device)
        if self._others.standing is not Standing.DARKENED:
            device.take_over_from_a_stop()
        # The step may have been chosen for this level before a restart, or before an install.
        lit = not device.is_dark_step(device.step)
        if lit and self._levels.level_of(device.step) == likely_level:
            self._others.chosen = likely_level, device.step
        self._follow_light()

    def _display_is_off(self, port: KernelBacklight) -> bool:
        if display := self._chip.config.display:
            with suppress(DeviceError):
                return self._board.display_is_blank(display.connector)
        return port.display_is_off()

    def check(self) -> None:
        if self._device:
            try:
                self._claims.check()
            except DeviceError:
                self._lose_device()
                raise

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
            self._others.poll(self._device, self._levels)
        except DeviceError:
            self._lose_device()
            # That gives the better message for a device that has gone.
            self._claims.check()
            raise
        self._follow_light()

    def cancel_external_off(self) -> None:
        if self._device:
            self._others.cancel_external_off(self._device)
            self._device.take_over_power_down()
            # The driver may have lost the level, as some do at an unblank.
            self._device.needs_write = True
        else:
            self._others.standing = Standing.OWN

    def restore_external_zero(self) -> None:
        self._others.standing = Standing.DARKENED

    def read_level(self, likely: int) -> int:
        # Under another's darkness, the step in the file is what will show when that ends.
        if not self._device or ExternalOff.ZERO in self.external_off:
            return likely if self._device else 0
        return self._level_at(
            self._device.step if self.external_off else self._device.light, likely
        )

    def actual_level(self, level: int) -> int | None:
        if not self._device:
            return None
        # After a failed write, the level before it is still the best name for the light.
        self._last_level = self._level_at(self._device.light, level, self._last_level)
        return self._last_level

    def _level_at(self, step: int, *likely: int) -> int:
        """Returns the first of the likely levels that has this step, or else the step's own."""
        for level in likely:
            if step == self._step_for(level):
                return level
            if step == self._usable.lowest and not level:
                # This is the dimmest light of a device that cannot be dark.
                return 1
        return self._levels.level_of(step)

    def same_output(self, level: float, other: float) -> bool:
        return self._step_for(level) == self._step_for(other)

    def _step_for(self, level: float) -> int:
        return self._levels.raw_for(level, self._others.chosen)

    def set_level(self, level: float, user_level: float) -> None:
        if not (self.connected and self._device and self.settled):
            return
        wanted, device = self._step_for(level), self._device
        held = wanted < self._step_for(user_level)
        if 0 < level < user_level and self._usable.lowest == self._usable.highest:
            self._warn(
                f"{device.port.info.name!r} has only one lit step, so no ceiling can dim it."
            )
        if not self._others.may_write(wanted, device.step, round(user_level), held):
            # That writes only what has failed before, or ends a power-down of ledbld's own.
            self._write(partial(device.show, device.step))
        elif wanted:
            self._write(partial(device.show, wanted))
        else:
            self._write(partial(device.darken, self._usable.lowest))

    def restart(self) -> bool:
        self.poll()
        if not (self.connected and self._device and self._device.can_be_dark) or self.external_off:
            return False
        self._run(self._switch_off_for_a_moment(self._device))
        return True

    def close(self) -> None:
        for timer in (self._timer, self._news):
            timer.cancel()
        self._others.close()
        self._claims.close()
        self.connected, self._device = False, None

    def _switch_off_for_a_moment(self, device: BacklightState) -> TimedSequence:
        """The next `show` switches it on again."""
        self._others.standing = Standing.OWN
        self._write(partial(device.darken, self._usable.lowest))
        yield self._clock.now_ns() + self._chip.reset_ns

    def _write(self, write: Action) -> None:
        try:
            write()
            self._owes_a_write = False
        except DeviceError:
            # A panel that is off is no fault. The write is made again when it is on.
            if self._owes_a_write or not (self._device and self._device.may_refuse_writes):
                self._owes_a_write = True
                self._disconnect()
                raise
        finally:
            self._follow_light()

    def _follow_light(self) -> None:
        self.is_on = bool(self._device and self._device.light)
        if not self.is_on:
            self._events.on_off()

    def _lose_device(self) -> None:
        self._device = None
        self._disconnect()

    def _disconnect(self) -> None:
        self._timer.cancel()
        self._sequence = None
        self.connected = False
