"""The Timer/PWM Module (TPM) of NXP's i.MX 7ULP, 8ULP and 9.

- The driver rejects a new prescaler while the channel runs, and any new period once a second
  channel is exported.
- The high time is scaled to one tick less than the period, so 100% duty is not a constant level.
- With Linux 5.10 the period is one tick longer instead.
- Each write busy-waits until the period ends.
- The period reads as 0 at boot, even if a bootloader has left the channel running.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Bounds, Interval, Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, PeriodChange, divided_down, nearest

MAX_PRESCALER = 128


class ImxTpm(Controller):
    """The pwm-imx-tpm driver."""

    NAME = "imx-tpm"
    DRIVERS = ("imx7ulp-tpm-pwm",)
    BINDS_TO = ("fsl,imx7ulp-pwm",)
    USUAL_CLOCK_HZ = 24 * MHZ
    COUNTER_TICKS = 1 << 16
    PERIOD_CHANGE = PeriodChange.KEEPS_PRESCALER
    HOLDS_HIGH = False
    SHARES_PERIOD = HOLDS_PERIOD_WHILE_EXPORTED = True

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        cycles = nearest(written.period_ns * clock_hz, SECOND)
        prescaler = 1 << max(cycles.bit_length() - 16, 0)
        if not cycles or prescaler > MAX_PRESCALER:
            return []
        period = nearest(cycles, prescaler)
        real_ns = nearest(period * prescaler * SECOND, clock_hz)
        return [
            Counts(prescaler, period, nearest((period - 1) * written.duty_ns, real_ns)),
            Counts(prescaler, period + 1, nearest(period * written.duty_ns, real_ns)),
            divided_down(written, clock_hz, prescaler),
        ]

    def errors(self, written: Waveform) -> tuple[Interval, Interval]:
        # The period is rounded twice. The high time loses up to a tick, and half a nanosecond.
        fraction = written.fraction
        return Interval(-1, 1.75), Interval(min(-0.5 - 1.25 * fraction, -1), 0.5 + 0.25 * fraction)

    def transition(self, before_change: Waveform, period_ns: int) -> Bounds | None:
        # The driver does not write a duty that reads back unchanged, and then times out waiting
        # for the new count. Near 50% duty, a new period changes that count for the same duty.
        shorter_ns, longer_ns = sorted((before_change.period_ns, period_ns))
        if 0.49 * shorter_ns < before_change.duty_ns < 0.51 * longer_ns:
            return None
        return super().transition(before_change, period_ns)
