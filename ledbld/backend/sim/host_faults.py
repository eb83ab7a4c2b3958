"""Injected faults of the host's own devices, as opposed to those of the LED driver chip."""

from collections.abc import Callable, Sequence
from functools import partial

from ledbld.backend.sim.ports import SimDevice, SimOutput
from ledbld.backend.sim.pwm.port import SimPwm
from ledbld.base.clock import MS, Clock, Timer
from ledbld.base.dbus_api import NotSupportedError

HOST_FAULT_KINDS = ("io-error", "line-lost", "pwm-lost", "vout-sensor")


class HostFaults:
    """Injects `HOST_FAULT_KINDS` into one board.

    `writable` is every device that `io-error` affects. `pwm` and `adc` are None if the board has no
    such device.
    """

    def __init__(
        self,
        clock: Clock,
        writable: Sequence[SimDevice],
        lines: Sequence[SimOutput],
        pwm: SimPwm | None,
        adc: SimDevice | None,
    ) -> None:
        self._writable, self._lines, self._pwm, self._adc = writable, lines, pwm, adc
        self._write_timer = Timer(clock, partial(self._set_writable, True))
        self._adc_timer = Timer(clock, partial(self._set_adc_present, True))

    def inject(self, kind: str, duration_ms: int) -> None:
        """Injects a fault. One that has a duration lasts until `clear` if that is 0."""
        if kind == "io-error":
            self._fail(self._set_writable, self._write_timer, duration_ms)
        elif kind == "vout-sensor" and self._adc:
            self._fail(self._set_adc_present, self._adc_timer, duration_ms)
        elif kind == "pwm-lost" and self._pwm:
            self._pwm.lose()
        elif kind == "line-lost" and self._lines:
            for line in self._lines:
                line.lose()
        else:
            needed = {"vout-sensor": "[vout]", "pwm-lost": "[pwm]"}.get(kind, "an output in [pins]")
            raise NotSupportedError(f"{kind} needs a panel with {needed}; inject another fault")

    def clear(self) -> None:
        """Ends the faults that have a duration. Only the daemon restores a lost line or PWM."""
        self._set_writable(True)
        self._set_adc_present(True)

    @staticmethod
    def _fail(set_working: Callable[[bool], None], timer: Timer, duration_ms: int) -> None:
        set_working(False)
        timer.cancel()
        if duration_ms:
            timer.start(duration_ms * MS)

    def _set_writable(self, writable: bool) -> None:
        for device in self._writable:
            device.writable = writable

    def _set_adc_present(self, present: bool) -> None:
        if self._adc:
            self._adc.present = present
