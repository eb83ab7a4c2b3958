"""One PWM channel: its polarity, its dark state, and the pace of its writes."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from math import ceil

from ledbld.backend.ports import DeviceError, Pwm, RefusedWriteError
from ledbld.base.clock import SECOND, US, Clock
from ledbld.config.schema import PwmChannel
from ledbld.policy.waveform import PulseLimits, Waveform
from ledbld.pwm_controllers.catalog import controller_for
from ledbld.pwm_controllers.controller import Controller, PeriodChange
from ledbld.pwm_controllers.unknown import FEWEST_TICKS, Unknown

# The deepest queue of duties that a controller has, and the cycle that is running.
MOST_PENDING_CYCLES = 5
# A real period over the written one.
LONGEST_ROUNDING = 1.1

MOST_DOUBLINGS = 20


def _other_periods(wanted_ns: int, found_ns: int, limits: PulseLimits) -> Iterator[int]:
    """Yields the wanted period, the one that the driver reported, and then ever further ones."""
    scaled = (
        round(wanted_ns * 2.0 ** (sign * power))
        for power in range(1, MOST_DOUBLINGS)
        for sign in (-1, 1)
    )
    for period_ns in (wanted_ns, found_ns, *scaled):
        if period_ns * limits.min_frequency_hz <= SECOND <= period_ns * limits.max_frequency_hz:
            yield period_ns


def try_driver(
    controller: Unknown,
    run_at: Callable[[Waveform], None],
    periods_ns: list[int],
    found_ns: int,
    limits: PulseLimits,
) -> Unknown:
    """Returns the controller with what its driver refuses.

    `run_at` enables the channel with a waveform. `periods_ns` are those that the panel would use,
    with the configured one first.
    """

    def takes(period_ns: int, duty_ns: int) -> bool:
        try:
            run_at(Waveform(period_ns, duty_ns))
        except RefusedWriteError:
            return False
        return True

    def takes_period(period_ns: int) -> bool:
        # The pulse is kept short, since a chip with no enable line shows it.
        return takes(period_ns, 0) or takes(period_ns, 2 * period_ns // FEWEST_TICKS + 1)

    period_ns: int | None = periods_ns[0]
    if not all(map(takes_period, periods_ns)):
        others = _other_periods(periods_ns[0], found_ns, limits)
        period_ns = next(filter(takes_period, others), None)
        controller = replace(controller, only_period_ns=period_ns)
    if not period_ns:
        raise RefusedWriteError(
            "the PWM's driver has refused each period that was tried; see the kernel's log, and "
            "set pwm.frequency_hz to a frequency that it takes"
        )
    return replace(controller, refuses_zero=not takes(period_ns, 0))


class PwmChannelOutput:
    """One PWM channel.

    `written` is the state in sysfs, and the pin shows it by `latched_ns`. `untried` is true for an
    unknown driver until `try_out` has been called.
    """

    def __init__(self, port: Pwm, config: PwmChannel, clock: Clock, latched_ns: int = 0) -> None:
        self._port = port
        self._clock = clock
        self._board_inverts = config.inverted
        self.controller: Controller = controller_for(config, port.driver)
        self._wants_inversed = config.inverted and self.controller.INVERTS
        self._polarity_tried = False
        self._holds_period = self.controller.HOLDS_PERIOD_WHILE_EXPORTED
        self.untried = isinstance(self.controller, Unknown)
        self.latched_ns = latched_ns
        self.warnings: list[str] = []
        named = controller_for(config)
        if config.controller and named.DRIVERS != self.controller.DRIVERS:
            self.warnings.append(
                f"pwm.controller is {named.NAME}, but the kernel's driver is that of "
                f"{self.controller.NAME}, which ledbld follows. Correct the key, and any clock_hz."
            )
        self._read()
        if self._enabled and self.controller.PERIOD_CHANGE is PeriodChange.RESCALES:
            # The last writes of an earlier daemon, or of the first light, may still be queued.
            queued_ns = MOST_PENDING_CYCLES * ceil(self.written.period_ns * LONGEST_ROUNDING)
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
        return Waveform(self.written.period_ns, 0) if self._dark_when_disabled else None

    @property
    def polarity_is_final(self) -> bool:
        return self._inversed == self._wants_inversed or self._polarity_tried

    @property
    def _dark_when_disabled(self) -> bool:
        """Whether dark is a disabled channel. On other controllers it is duty 0."""
        return not (self.controller.holds_low or self._inversed or self._board_inverts)

    def follow(self, states: Iterable[Waveform]) -> None:
        """Writes each state in turn, on a channel that has been parked or found running."""
        rescales = self.controller.PERIOD_CHANGE is PeriodChange.RESCALES
        for state in states:
            if rescales and state.period_ns != self.written.period_ns:
                # The route is legal only if the duty before it is what the counter has.
                self._clock.sleep(self.latched_ns - self._clock.now_ns())
            self._write(state)
        self._enable(True)

    def try_out(self, periods_ns: list[int], limits: PulseLimits) -> None:
        """Learns what an unknown driver refuses, and leaves it disabled. For a chip in reset."""

        def run_at(waveform: Waveform) -> None:
            self._enable(False)
            self._set_times(waveform)
            self._enable(True)

        assert isinstance(self.controller, Unknown)
        found_ns = self.written.period_ns
        self.controller = try_driver(self.controller, run_at, periods_ns, found_ns, limits)
        self.untried = False
        self._enable(False)

    def rest(self, period_ns: int) -> None:
        """Makes the pin low, from any state. It uses `period_ns` if the channel has no period."""
        self._read()
        if not self.polarity_is_final:
            self._ask_for_polarity(period_ns)
        # A period that the driver holds has to stay in sysfs, since that is how it is seen.
        held = self._enabled or self._holds_period
        self.park(self.written.period_ns if held and self.written.period_ns else period_ns)

    def park(self, period_ns: int) -> None:
        """Makes the pin low at this period. The chip must be in reset."""
        controller, running_ns = self.controller, self.written.period_ns
        if self._enabled and not running_ns:
            self._stop_unseen(period_ns)
        elif self._dark_when_disabled:
            self._enable(False)
        elif self._enabled:
            self._write(Waveform(running_ns, 0).inverted(self.inverted))
            locked = controller.PERIOD_CHANGE is PeriodChange.KEEPS_PRESCALER
            if locked and not controller.rescaling(running_ns, period_ns):
                self._enable(False)
        self._set_times(Waveform(period_ns, 0).inverted(self.inverted))
        self._enable(not self._dark_when_disabled)

    @contextmanager
    def released(self) -> Iterator[None]:
        """Lets another channel change the period that both share. For a chip that is in reset."""
        self._enable(False)
        if self.controller.HOLDS_PERIOD_WHILE_EXPORTED:
            with self._port.unexported():
                yield
            self._holds_period = False
            self._read()
        else:
            yield

    def _stop_unseen(self, period_ns: int) -> None:
        """Stops a channel that runs at a period which its driver does not report.

        The driver takes no write but one with the running prescaler, so that has to be found.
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

    def _ask_for_polarity(self, period_ns: int) -> None:
        """Tries to invert in hardware.

        Some drivers take a polarity only while disabled, and some never do.
        """
        if self._enabled and not self.written.period_ns:
            self._stop_unseen(period_ns)
        self._enable(False)
        self._set_times(Waveform(period_ns, 0))
        if self.controller.DRIVERS:
            self._port.write_inversed(self._wants_inversed)
        else:
            self._try_polarity()
        self._polarity_tried = True
        self._read()

    def _try_polarity(self) -> None:
        with suppress(DeviceError):
            self._port.write_inversed(self._wants_inversed)
            # Others take it while disabled, and refuse it only when they have to apply it.
            try:
                self._port.write_enabled(True)
            except DeviceError:
                self._port.write_inversed(not self._wants_inversed)

    def _set_times(self, state: Waveform) -> None:
        """Writes both times.

        Older kernels refuse a duty above the period, and any write before a period.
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
        """Writes a state that differs from the present one in one time at most."""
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
                *(ceil(ns * LONGEST_ROUNDING) for ns in (running_ns, state.period_ns))
            )

    def _expect_latch(self, old_ns: int, new_ns: int) -> None:
        now_ns = self._clock.now_ns()
        if self.controller.PERIOD_CHANGE is not PeriodChange.RESCALES:
            self.latched_ns = now_ns + max(old_ns, new_ns)
            return
        # A slower tick can stretch the running cycle to twice the new period.
        cycle_ns = 2 * new_ns if new_ns > old_ns else old_ns
        queued_ns = min(
            max(self.latched_ns, now_ns) + cycle_ns, now_ns + MOST_PENDING_CYCLES * cycle_ns
        )
        self.latched_ns = max(self.latched_ns, queued_ns)
