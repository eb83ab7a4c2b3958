"""Drives one PWM channel: sets its polarity, holds it low, and orders and times its writes.

A driver that ledbld does not know is first probed for the periods and duties that it rejects.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import ceil

from ledbld.backend.ports import DeviceError, Pwm, PwmState, RejectedWriteError
from ledbld.base.clock import SECOND, US, Clock
from ledbld.config.schema import PwmChannel
from ledbld.policy.waveform import PulseLimits, Waveform
from ledbld.pwm.base import Controller, PeriodChange
from ledbld.pwm.catalog import controller_for
from ledbld.pwm.unknown import MIN_COUNTER_TICKS, Unknown

# The depth of the deepest duty FIFO in any controller, plus the running cycle.
MAX_PENDING_CYCLES = 5
# The maximum ratio of the actual period to the written one.
MAX_PERIOD_ROUNDING = 1.1
# How many times a rejected period is halved and doubled in the search for an accepted one.
MAX_DOUBLINGS = 20


def _fallback_periods(wanted_ns: int, reported_ns: int, limits: PulseLimits) -> Iterator[int]:
    """Yields the wanted period, the reported one, and then ever more distant ones, if legal."""
    scaled = (
        round(wanted_ns * 2.0 ** (sign * power))
        for power in range(1, MAX_DOUBLINGS)
        for sign in (-1, 1)
    )
    for period_ns in (wanted_ns, reported_ns, *scaled):
        if period_ns * limits.min_frequency_hz <= SECOND <= period_ns * limits.max_frequency_hz:
            yield period_ns


def _probe_driver(
    controller: Unknown,
    run_at: Callable[[Waveform], None],
    periods_ns: list[int],
    reported_ns: int,
    limits: PulseLimits,
) -> Unknown:
    """Returns `controller`, updated with the periods and duties that its driver rejects.

    `run_at` enables the channel with a waveform. `periods_ns` are the periods that the panel would
    use, with the configured one first. `reported_ns` is the period that sysfs showed before the
    probe.
    """

    def accepts(period_ns: int, duty_ns: int) -> bool:
        try:
            run_at(Waveform(period_ns, duty_ns))
        except RejectedWriteError:
            return False
        return True

    def accepts_period(period_ns: int) -> bool:
        # Keep the pulse short, because it is visible on a chip with no enable line.
        return accepts(period_ns, 0) or accepts(period_ns, 2 * period_ns // MIN_COUNTER_TICKS + 1)

    period_ns: int | None = periods_ns[0]
    if not all(map(accepts_period, periods_ns)):
        others = _fallback_periods(periods_ns[0], reported_ns, limits)
        period_ns = next(filter(accepts_period, others), None)
        controller = replace(controller, only_period_ns=period_ns)
    if not period_ns:
        raise RejectedWriteError(
            "the PWM's driver has refused each period that was tried; see the kernel's log, and "
            "set pwm.frequency_hz to a frequency that it takes"
        )
    return replace(controller, refuses_zero=not accepts(period_ns, 0))


class PwmChannelOutput:
    """One PWM channel.

    `written` is the state in sysfs, and `latched_ns` is the time by which it has reached the pin.
    `inverted` is true if the written duty is the low time at the chip's pin. `needs_probe` is true
    for an unknown driver until `probe` has been called.
    """

    def __init__(self, port: Pwm, config: PwmChannel, clock: Clock, latched_ns: int = 0) -> None:
        self._port = port
        self._clock = clock
        self._name = f"channel {config.channel} of PWM chip {config.chip!r}"
        self._board_inverts = config.inverted
        self.controller: Controller = controller_for(config, port.driver)
        self._wants_inversed = config.inverted and self.controller.INVERTS
        self._polarity_tried = False
        self._holds_period = self.controller.HOLDS_PERIOD_WHILE_EXPORTED
        self.needs_probe = isinstance(self.controller, Unknown)
        self.latched_ns = latched_ns
        self.warnings: list[str] = []
        configured = controller_for(config)
        if config.controller and configured.DRIVERS != self.controller.DRIVERS:
            self.warnings.append(
                f"pwm.controller is {configured.NAME}, but the kernel driver is for "
                f"{self.controller.NAME}, so ledbld uses that. Correct pwm.controller, and "
                "pwm.clock_hz if it is set."
            )
        self._read()
        if self._enabled and self.controller.PERIOD_CHANGE is PeriodChange.RESCALES:
            # The last writes of a previous daemon or of the first light script may be queued.
            queued_ns = MAX_PENDING_CYCLES * ceil(self.written.period_ns * MAX_PERIOD_ROUNDING)
            self.latched_ns = max(latched_ns, clock.now_ns() + queued_ns)

    def _read(self) -> None:
        state = self._port.read()
        self.written = Waveform(state.period_ns, state.duty_ns)
        self._enabled, self._inversed = state.enabled, state.inversed
        self.inverted = state.inversed != self._board_inverts
        self.controller = self.controller.with_polarity(state.inversed)

    @property
    def waveform(self) -> Waveform | None:
        """The waveform at the pin, or None while its level is not known."""
        if self._enabled and self.written.period_ns:
            return self.written.inverted(self.inverted)
        return Waveform(self.written.period_ns, 0) if self._disable_for_low else None

    @property
    def polarity_is_final(self) -> bool:
        """Whether the channel has the wanted polarity, or setting it has already been tried."""
        return self._inversed == self._wants_inversed or self._polarity_tried

    @property
    def _disable_for_low(self) -> bool:
        """Whether the pin is held low by disabling the channel, instead of with a duty of 0."""
        return not (self.controller.holds_low or self._inversed or self._board_inverts)

    def check(self) -> None:
        """Raises DeviceError if the channel is not in the state that was last written."""
        found = self._port.read()
        if found != PwmState(*self.written, self._enabled, self._inversed):
            change = "disabled" if self._enabled and not found.enabled else "changed"
            raise DeviceError(
                f"{self._name} has been {change} by another program or its driver; stop any "
                "program that uses it"
            )

    def apply(self, states: Iterable[Waveform]) -> None:
        """Writes each state in order. The channel must have been parked or found running."""
        rescales = self.controller.PERIOD_CHANGE is PeriodChange.RESCALES
        for state in states:
            if rescales and state.period_ns != self.written.period_ns:
                # The period change is legal only once the previous duty has been latched.
                self._clock.sleep(self.latched_ns - self._clock.now_ns())
            self._write(state)
        self._enable(True)

    def probe(self, periods_ns: list[int], limits: PulseLimits) -> None:
        """Finds what an unknown driver rejects, then disables it. The chip must be in reset."""

        def run_at(waveform: Waveform) -> None:
            self._enable(False)
            self._set_times(waveform)
            self._enable(True)

        assert isinstance(self.controller, Unknown)
        reported_ns = self.written.period_ns
        self.controller = _probe_driver(self.controller, run_at, periods_ns, reported_ns, limits)
        self.needs_probe = False
        self._enable(False)

    def hold_low(self, period_ns: int) -> None:
        """Drives the pin low from any state. `period_ns` is used if no period has to be kept."""
        self._read()
        if not self.polarity_is_final:
            self._set_polarity(period_ns)
        # Keep a period that the driver has locked, because sysfs is the only record of it.
        held = self._enabled or self._holds_period
        self.park(self.written.period_ns if held and self.written.period_ns else period_ns)

    def park(self, period_ns: int) -> None:
        """Drives the pin low and sets the period. The chip must be in reset."""
        controller, running_ns = self.controller, self.written.period_ns
        if self._enabled and not running_ns:
            self._stop_at_unknown_period(period_ns)
        elif self._disable_for_low:
            self._enable(False)
        elif self._enabled:
            self._write(Waveform(running_ns, 0).inverted(self.inverted))
            locked = controller.PERIOD_CHANGE is PeriodChange.KEEPS_PRESCALER
            if locked and not controller.rescaling(running_ns, period_ns):
                self._enable(False)
        self._set_times(Waveform(period_ns, 0).inverted(self.inverted))
        self._enable(not self._disable_for_low)

    @contextmanager
    def released(self) -> Iterator[None]:
        """Lets another channel change the period that both share. The chip must be in reset."""
        self._enable(False)
        if self.controller.HOLDS_PERIOD_WHILE_EXPORTED:
            with self._port.unexported():
                yield
            self._holds_period = False
            self._read()
        else:
            yield

    def _stop_at_unknown_period(self, period_ns: int) -> None:
        """Stops a channel that is running at a period which its driver does not report.

        The driver only accepts a write that keeps the running prescaler, so this searches for such
        a period.
        """
        guess_ns, next_ns = period_ns, max(self.written.duty_ns, 10 * US)
        while True:
            try:
                self._write(Waveform(guess_ns, self.written.duty_ns))
                self._enable(False)
                return
            except DeviceError:
                if next_ns > SECOND:
                    raise
            guess_ns, next_ns = next_ns, 2 * next_ns

    def _set_polarity(self, period_ns: int) -> None:
        """Tries to set the wanted polarity in hardware.

        Some drivers accept a polarity change only while disabled, and some never do.
        """
        if self._enabled and not self.written.period_ns:
            self._stop_at_unknown_period(period_ns)
        self._enable(False)
        self._set_times(Waveform(period_ns, 0))
        if self.controller.DRIVERS:
            self._port.write_inversed(self._wants_inversed)
        else:
            self._try_polarity()
        self._polarity_tried = True
        self._read()

    def _try_polarity(self) -> None:
        """Sets the polarity on an unknown driver, and reverts it if the driver rejects it."""
        with suppress(DeviceError):
            self._port.write_inversed(self._wants_inversed)
            # Some drivers accept the polarity while disabled, and reject it only when enabled.
            try:
                self._port.write_enabled(True)
            except DeviceError:
                self._port.write_inversed(not self._wants_inversed)

    def _set_times(self, state: Waveform) -> None:
        """Writes the period and the duty in an order that every kernel accepts.

        Older kernels reject a duty above the period, and any write before a period has been set.
        """
        if self.written.period_ns and self.written.duty_ns > state.period_ns:
            self._write(Waveform(self.written.period_ns, state.duty_ns))
        self._write(Waveform(state.period_ns, self.written.duty_ns))
        self._write(state)

    def _enable(self, enabled: bool) -> None:
        if enabled != self._enabled:
            self._port.write_enabled(enabled)
            self._enabled = enabled

    def _write(self, state: Waveform) -> None:
        """Writes a state that differs from `written` in the period or the duty, but not both."""
        running_ns = self.written.period_ns
        if state.period_ns != running_ns:
            self._port.write_period(state.period_ns)
        elif state.duty_ns != self.written.duty_ns:
            self._port.write_duty(state.duty_ns)
        else:
            return
        self.written = state
        if self._enabled:
            self._expect_latch(
                *(ceil(ns * MAX_PERIOD_ROUNDING) for ns in (running_ns, state.period_ns))
            )

    def _expect_latch(self, old_ns: int, new_ns: int) -> None:
        """Updates `latched_ns` after a write, given the maximum period before and after it."""
        now_ns = self._clock.now_ns()
        if self.controller.PERIOD_CHANGE is not PeriodChange.RESCALES:
            # The running cycle completes first. It has the old period, or an even earlier one.
            self.latched_ns = max(self.latched_ns, now_ns + max(old_ns, new_ns))
            return
        # A slower tick can stretch the running cycle to twice the new period.
        cycle_ns = 2 * new_ns if new_ns > old_ns else old_ns
        queued_ns = min(
            max(self.latched_ns, now_ns) + cycle_ns, now_ns + MAX_PENDING_CYCLES * cycle_ns
        )
        self.latched_ns = max(self.latched_ns, queued_ns)
