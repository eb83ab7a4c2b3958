"""Puts waveforms on a pin through a PWM port, by legal states only."""

import logging
from contextlib import suppress

from ledbld.backend.ports import DeviceError, Pwm
from ledbld.policy.route import as_written, route
from ledbld.policy.waveform import Modulator, Waveform

log = logging.getLogger(__name__)


class PwmOutput:
    """`modulator` is None for a clock, whose only states are parked and running."""

    def __init__(self, port: Pwm, board_inverts: bool, modulator: Modulator | None) -> None:
        self._port = port
        self._board_inverts = board_inverts
        self._modulator = modulator
        self._polarity_tried = self._enabled = self._inverted = False
        self._read()

    @property
    def waveform(self) -> Waveform | None:
        """None while the channel is disabled, as the pin then has no defined level."""
        return as_written(self._written, self._inverted) if self._enabled else None

    def show(self, waveform: Waveform) -> None:
        # A steady level has no frequency. Keeping the period gets there in one write.
        if waveform.steady:
            period_ns = self._written.period_ns
            waveform = Waveform(period_ns, period_ns if waveform.duty_ns else 0)
        self._move_to(waveform)

    def darken(self) -> None:
        if self._enabled:
            self.show(Waveform(self._written.period_ns, 0))

    def park(self, period_ns: int) -> None:
        """From any state to enabled and low, at this period. For a chip that is in reset."""
        self._read()
        if self._inverted and not self._polarity_tried:
            self._ask_for_polarity(period_ns)
        if self._enabled:
            self.darken()
            self._move_to(Waveform(period_ns, 0))
            return
        self._set_period_while_disabled(period_ns)
        self._write(as_written(Waveform(period_ns, 0), self._inverted))
        self._port.write_enabled(True)
        self._enabled = True

    def _read(self) -> None:
        state = self._port.read()
        self._written = Waveform(state.period_ns, state.duty_ns)
        self._enabled = state.enabled and state.period_ns > 0
        self._inverted = state.inversed != self._board_inverts

    def _ask_for_polarity(self, period_ns: int) -> None:
        """Some drivers take a polarity only while disabled, and some never do."""
        if self._enabled:
            self._port.write_enabled(False)
            self._enabled = False
        self._set_period_while_disabled(period_ns)
        self._polarity_tried = True
        with suppress(DeviceError):
            self._port.write_inversed(self._board_inverts)
            # Others take it while disabled, and refuse it only when they have to apply it.
            self._write(Waveform(period_ns, 0))
            try:
                self._port.write_enabled(True)
            except DeviceError:
                self._port.write_inversed(not self._board_inverts)
        self._read()
        if self._inverted and self._modulator and self._modulator.stretches:
            log.warning(
                "The PWM driver cannot invert its output, so a change of period can flash for "
                "one cycle. Remove pwm.min_frequency_hz if that shows."
            )

    def _set_period_while_disabled(self, period_ns: int) -> None:
        # Older kernels refuse a duty above the period, and any write before a period, even now.
        if self._written.duty_ns > period_ns:
            self._write(Waveform(self._written.period_ns, 0))
        self._write(Waveform(period_ns, self._written.duty_ns))

    def _move_to(self, waveform: Waveform) -> None:
        end = as_written(waveform, self._inverted)
        longest_duty_ns = 0
        if modulator := self._modulator:
            # Where a tick is no whole number of nanoseconds, a difference can fall short of one.
            nearest = modulator.counter.nearest
            if not end.steady:
                end = Waveform(end.period_ns, nearest(end.duty_ns))
            shorter_ns = min(self._written.period_ns, end.period_ns)
            longest_duty_ns = nearest(shorter_ns - modulator.dimmest.duty_ns)
        for state in route(self._written, end, self._legal, longest_duty_ns, self._inverted):
            self._write(state)

    def _legal(self, state: Waveform) -> bool:
        """The limits are the same for on and off times, so inversion does not matter."""
        if not self._modulator:
            return state.steady
        return self._modulator.limits.allow(Waveform(*map(self._modulator.counter.rounded, state)))

    def _write(self, state: Waveform) -> None:
        """`state` differs from the present one in one of its times at most."""
        if state.period_ns != self._written.period_ns:
            self._port.write_period(state.period_ns)
        elif state.duty_ns != self._written.duty_ns:
            self._port.write_duty(state.duty_ns)
        self._written = state
