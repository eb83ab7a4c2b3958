"""Drives an LED driver chip through its pins, with the start and stop sequences of all chips.

The reset pin is RSTB or EN. The strap pins, such as FAILSEL and LEDEN1, keep a fixed level while
the chip runs. A stage is skipped if the host does not drive its pin. The start sequence is:

1. Pull the reset pin low, and hold the PWM outputs low.
2. Turn the supply on. Wait for `timing.supply_on_ms`, and for the rest of the reset time.
3. Write the DAC. Set the PWM's period with its pin still low, and wait until the PWM controller
   has latched that.
4. Start the SYNC clock, and set the strap pins.
5. Release the reset pin, and wait for `timing.pwm_delay_ms`.
6. Write the duty cycle, which turns the backlight on.

The stop sequence does stage 1, pulls the strap pins low, waits, and turns the supply off.

With `timing.enable_delay_ms`, the order is that of the kernel's pwm-backlight driver instead. The
start is the PWM, the supply, that delay, and the enable pin. The stop is the enable pin,
`timing.supply_off_ms`, the supply, and the PWM.

A reset is the start sequence, after the stop sequence if it is to cycle the supply. On a board with
no reset pin, the PWM stays low for the reset time.
"""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from math import ceil

from ledbld.backend.ports import DeviceError, OutputBoard, PwmUser
from ledbld.base.clock import MS, Clock, Timer
from ledbld.chips.chip import Chip
from ledbld.config.constants import Role
from ledbld.config.schema import Brightness
from ledbld.output.output import Output, OutputEvents, TimedSequence
from ledbld.output.pins import Pins
from ledbld.output.pwm_channel import PwmChannelOutput
from ledbld.policy.dimmer import Dimmer, Drive
from ledbld.policy.waveform import Waveform

log = logging.getLogger(__name__)

_START_TRIES = 3
# The datasheets give no time for a power cycle. This lets the supply's capacitors discharge.
_SUPPLY_OFF_NS = 200 * MS


class PinOutput(Output):
    """Drives the chip's GPIO lines, PWM channels and DAC.

    While it is not `connected`, level 0 still puts the chip into reset if that is possible. It also
    implements `PwmUser`, for PWM controllers whose channels share one period.
    """

    def __init__(
        self, name: str, chip: Chip, board: OutputBoard, clock: Clock, events: OutputEvents
    ) -> None:
        super().__init__(clock, events)
        self._name = name
        self._chip = chip
        self._pins = Pins(name, chip, board, clock)
        self._pwm_first = chip.config.timing.enable_delay_ms is not None
        self._brightness = chip.config.brightness
        self._dimmer = Dimmer(self._pins.mixer, self._brightness)
        self._level: float = 0
        self._requested_drive: Drive | None = None
        self._duty_cache: tuple[Waveform | None, float] = None, 1
        """The last waveform for which `duty` was computed, and the result."""
        self._reset_began_ns = self._supply_rose_ns = self._supply_off_until_ns = 0
        self._stopped = False
        """Whether the stop sequence has begun since the last start or `connect`."""
        self._pwm_users = board.pwm_users(chip.config.pwm) if chip.config.pwm else []
        self._pwm_users.append(self)
        self._resume_timer = Timer(clock, partial(events.reconcile, self._start_at_new_period))

    @property
    def period_ns(self) -> int:
        """The period that is set on the PWM channel, or 0 if there is none or it is paused."""
        pwm = self._pins.pwm
        return pwm.written.period_ns if pwm and not self._resume_timer.pending else 0

    @property
    def in_reset(self) -> bool:
        return self._pins.level(self._chip.RESET_PIN) is False

    @property
    def duty(self) -> float:
        """The duty after the PWM controller's rounding, which is what the chip's timers count."""
        waveform, modulator = self._pins.drive.waveform, self._pins.mixer.modulator
        if waveform != self._duty_cache[0] and waveform and modulator:
            self._duty_cache = waveform, modulator.light(waveform).fraction or waveform.fraction
        return self._duty_cache[1]

    @property
    def waveform(self) -> Waveform:
        return self._pins.drive.waveform or Waveform(0, 0)

    @property
    def levels(self) -> Dimmer:
        if self._dimmer.mixer is not self._pins.mixer:
            self.rescale(self._brightness)
        return self._dimmer

    def rescale(self, brightness: Brightness) -> None:
        self._brightness = brightness
        self._dimmer = Dimmer(self._pins.mixer, brightness)

    def check(self) -> None:
        if self.connected:
            try:
                self._pins.check()
            except Exception:
                self._disconnect()
                raise

    def connect(self, likely_level: int) -> None:
        """Takes over a running chip without changing its pins. Any other chip is put into reset."""
        if not self.connected:
            # It is not known how long the pins have had their levels, so count from now.
            self._reset_began_ns = self._supply_rose_ns = self._clock.now_ns()
            try:
                self._pins.open()
            except DeviceError:
                # Even if another port has failed, the GPIO lines may show that the chip is off.
                if not self._lines_enable_chip():
                    with suppress(DeviceError):
                        self._take_over_stopped_chip()
                raise
            if self._found_running():
                self._pins.hold()
                self.is_on, self._requested_drive = True, self._pins.drive
                self._level = self.read_level(likely_level)
            else:
                self._level = 0
                self._take_over_stopped_chip()
                if (pwm := self._pins.pwm) and pwm.controller.HOLDS_PERIOD_WHILE_EXPORTED:
                    # Set a period now. The driver may reject the first period once another panel
                    # has exported its channel.
                    self._reset_and_hold_pwms_low()
            self.connected, self._stopped = True, False

    def read_level(self, likely: int) -> int:
        return self.levels.level_of(self._pins.drive, likely) if self.is_on else 0

    def set_level(self, level: float, user_level: float) -> None:
        """Starts or stops the chip, or changes its brightness.

        The first call after `connect` completes the take-over. During a start sequence, a nonzero
        level is only stored, and the sequence applies it. The chip is restarted if the new waveform
        cannot be reached while it runs.
        """
        if not self.connected:
            if not level:
                with suppress(DeviceError):
                    self._enter_reset()
            return
        previous_level, self._level = self._level, level
        if not level:
            if not self._stopped:
                self._run(self._stop())
        elif not self.is_on:
            if not previous_level:
                self._run(self._start())
        elif (drive := self.levels.drive(level)) != self._requested_drive:
            try:
                applied = self._apply(drive)
            except Exception:
                self._disconnect()
                raise
            if not applied:
                self._run(self._start())

    def restart(self, power_cycle: bool) -> bool:
        """Resets the chip, unless the level is 0."""
        if self.connected and self._level:
            self._run(self._reset(power_cycle))
        return self.connected

    def close(self) -> None:
        self._timer.cancel()
        self._resume_timer.cancel()
        self._pins.close()
        self.connected = False
        if self in self._pwm_users:
            self._pwm_users.remove(self)

    @contextmanager
    def paused_for_period_change(self) -> Iterator[None]:
        """Stops the chip and its PWM channel while another panel changes the shared period."""
        assert self._pins.pwm
        self._timer.cancel()
        self._sequence = None
        self._resume_timer.start(0)
        self._enter_reset()
        with self._pins.pwm.released():
            yield

    def _start_at_new_period(self) -> None:
        """Resumes after `paused_for_period_change`."""
        self.check()
        if self.connected:
            self._run(self._start() if self._level else self._stop())

    def _period_sharers(self) -> list[PwmUser]:
        """Returns the other panels that have set a period which this PWM channel has to share."""
        if not (self._pins.pwm and self._pins.pwm.controller.SHARES_PERIOD):
            return []
        return [user for user in self._pwm_users if user is not self and user.period_ns]

    def _set_start_period(self, pwm: PwmChannelOutput, waveform: Waveform) -> None:
        """Sets the period at which the chip will start, with the PWM pin held low.

        If that changes a shared period, the other panels are paused, and then restart.
        """
        modulator, sharers = self._pins.mixer.modulator, self._period_sharers()
        # A panel that is on keeps its period, as long as this waveform can be reached from it.
        for active_period_ns in (user.period_ns for user in sharers if user.is_on):
            low = Waveform(active_period_ns, 0).inverted(pwm.inverted)
            if modulator and modulator.plan_writes(low, waveform) is not None:
                pwm.park(active_period_ns)
                return
        with ExitStack() as others:
            if any(user.period_ns != waveform.period_ns for user in sharers):
                for user in sharers:
                    others.enter_context(user.paused_for_period_change())
            pwm.park(waveform.period_ns)

    def _start(self) -> TimedSequence:
        """The start sequence; see the module's docstring."""
        self._stopped = False
        yield from self._start_pwm_first() if self._pwm_first else self._start_pwm_last()

    def _start_pwm_first(self) -> TimedSequence:
        yield from self._disable_ahead_of_pwm()
        self._reset_and_hold_pwms_low()
        yield self._supply_off_until_ns
        yield from self._prepare_drive()
        self._apply(self.levels.drive(self._level))
        supply_ready_ns = self._turn_supply_on()
        delay_ms = self._chip.config.timing.enable_delay_ms or 0
        yield max(self._clock.now_ns() + delay_ms * MS, supply_ready_ns)
        # The level may have changed during the delay.
        if not self._apply(self.levels.drive(self._level)):
            yield from self._start_pwm_first()
        self._pins.set(self._chip.RESET_PIN, True)
        self.is_on = True

    def _disable_ahead_of_pwm(self) -> TimedSequence:
        """Pulls the enable pin low, and leaves a running PWM on for `timing.supply_off_ms`."""
        self._enter_reset()
        if self._pins.drive.duty:
            yield self._reset_began_ns + self._chip.config.timing.supply_off_ms * MS

    def _turn_supply_on(self) -> float:
        """Turns the supply on, if there is a line for it. Returns the time when it is stable."""
        if self._pins.set(Role.SUPPLY, True):
            self._supply_rose_ns = self._clock.now_ns()
        if not self._pins.level(Role.SUPPLY):
            return 0
        return self._supply_rose_ns + self._chip.config.timing.supply_on_ms * MS

    def _prepare_drive(self) -> TimedSequence:
        """Waits for the end of the reset time, and sets the DAC and the PWM's period."""
        # In integers, since a float loses the last nanoseconds of a long uptime.
        yield self._reset_began_ns + ceil(self._chip.reset_ns)
        pins, drive = self._pins, self.levels.drive(self._level)
        pins.set_current(drive.dac_code)
        if pins.pwm and drive.waveform:
            self._set_start_period(pins.pwm, drive.waveform)
            yield pins.pwm.latched_ns

    def _start_pwm_last(self, tries: int = _START_TRIES) -> TimedSequence:
        """Runs `tries` times at most."""
        pins, timing = self._pins, self._chip.config.timing
        self._reset_and_hold_pwms_low()
        yield self._supply_off_until_ns
        yield self._turn_supply_on()
        yield from self._prepare_drive()
        if pins.sync and (sync := self._chip.sync_waveform):
            pins.sync.park(sync.period_ns)
            pins.sync.apply([sync.inverted(pins.sync.inverted)])
        for role, high in self._chip.straps.items():
            pins.set(role, high)
        released_ns = self._clock.now_ns()
        pins.set(self._chip.RESET_PIN, True)
        yield self._clock.now_ns() + timing.pwm_delay_ms * MS

        self._apply(self.levels.drive(self._level))
        self.is_on = True
        yield from self._restart_if_pulse_was_late(self._clock.now_ns() - released_ns, tries - 1)

    def _restart_if_pulse_was_late(self, low_ns: int, tries: int) -> TimedSequence:
        """Repeats the start sequence if the first pulse came late enough to latch the chip off.

        `low_ns` is the time from the release of the reset pin to that pulse, and `tries` is the
        number of attempts that remain. This cannot be left to the watchdog: a board may have no
        fault detection, and the watchdog's resets are for real faults.
        """
        if low_ns <= self._chip.latches_after_low_ns:
            return
        if tries:
            yield from self._start_pwm_last(tries)
        else:
            log.warning(
                "%s: the first pulse came %d ms after the reset, so the chip may have latched off. "
                "If the backlight is off, run `ledblctl reset`.",
                self._name,
                low_ns / MS,
            )

    def _apply(self, drive: Drive) -> bool:
        """Writes the waveform and the DAC code. Returns False if that needs a chip restart."""
        self._requested_drive = drive
        return self._pins.apply(drive)

    def _reset(self, power_cycle: bool) -> TimedSequence:
        """The reset sequence; see the module's docstring."""
        pins = self._pins
        self._enter_reset()
        # A lost output looks like a chip fault, and a reset alone would not drive it again.
        pins.check()
        if power_cycle and pins.level(Role.SUPPLY):
            yield from self._power_down()
            self._supply_off_until_ns = self._clock.now_ns() + _SUPPLY_OFF_NS
        if pins.pwm and pins.level(self._chip.RESET_PIN) is None:
            self._reset_and_hold_pwms_low()
            self._reset_began_ns = max(self._clock.now_ns(), pins.pwm.latched_ns)
        yield from self._start()

    def _stop(self) -> TimedSequence:
        """The stop sequence; see the module's docstring."""
        self._stopped = True
        yield from self._power_down()

    def _power_down(self) -> TimedSequence:
        pins = self._pins
        if self._pwm_first:
            yield from self._disable_ahead_of_pwm()
            pins.set(Role.SUPPLY, False)
        self._reset_and_hold_pwms_low()
        for role in self._chip.STRAP_PINS:
            pins.set(role, False)
        if pins.level(Role.SUPPLY):
            # Some PWM controllers finish the running period first, and no pin may be high once
            # the supply is off.
            wait_ns = max(self._chip.config.timing.supply_off_ms * MS, self.waveform.period_ns)
            yield max(self._clock.now_ns() + wait_ns, pins.pwm.latched_ns if pins.pwm else 0)
            pins.set(Role.SUPPLY, False)

    def _reset_and_hold_pwms_low(self) -> None:
        # The reset comes first, for three reasons: only a reset re-arms the soft start, holding
        # PWMPOW low can latch a running chip off, and SYNC must run until the converter stops.
        self._enter_reset()
        self._pins.hold_pwms_low(next((user.period_ns for user in self._period_sharers()), None))

    def _take_over_stopped_chip(self) -> None:
        """Starts driving the GPIO lines of a chip that was found off.

        If its supply is off, the strap pins are driven low too. A pull-up must not keep a pin of an
        unpowered chip high.
        """
        self._enter_reset()
        if self._pins.level(Role.SUPPLY) is False:
            for role in (*self._chip.STRAP_PINS, Role.SUPPLY):
                self._pins.set(role, False)

    def _enter_reset(self) -> None:
        if self._pins.set(self._chip.RESET_PIN, False):
            self._reset_began_ns = self._clock.now_ns()
        self.is_on = False
        self._events.on_off()

    def _lines_enable_chip(self) -> bool:
        """Returns whether each GPIO line that the host drives has the level of a running chip."""
        levels = {Role.SUPPLY: True, self._chip.RESET_PIN: True, **self._chip.straps}
        return all(self._pins.level(role) in (None, high) for role, high in levels.items())

    def _found_running(self) -> bool:
        """Returns whether the chip is enabled, with a nonzero duty and the correct SYNC clock."""
        pins = self._pins
        return (
            self._lines_enable_chip()
            and pins.drive.duty > 0
            and (not pins.sync or pins.sync.waveform == self._chip.sync_waveform)
        )

    def _disconnect(self) -> None:
        self._timer.cancel()
        self._pins.resync()
        # A backlight that is on stays on, but a half-started chip must not stay out of reset.
        if self._sequence or (self.is_on and not self._pins.drive.duty):
            with suppress(DeviceError):
                self._abort_start()
        self._sequence = None
        self.connected = False
        self.is_on &= not self.in_reset

    def _abort_start(self) -> None:
        """Puts a half-started chip into reset. If that fails, starts its PWM instead."""
        try:
            self._enter_reset()
        except DeviceError:
            # No chip may keep running with its PWM low, so the start has to be completed.
            if not (self.in_reset or self._pins.drive.duty):
                self._apply(self.levels.drive(self._level or 1))
                self.is_on = True
