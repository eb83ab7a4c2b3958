"""MediaTek's display backlight PWM controller.

- The counter has 12 bits, so a tick is about 2.5 µs at 100 Hz.
- On most SoCs the prescaler and the counts are not updated atomically.
- It cannot invert its output.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, PeriodChange, divided_down, whole_cycles

MAX_PRESCALER = 1024


class MtkDisp(Controller):
    """The pwm-mtk-disp driver."""

    NAME = "mtk-disp"
    DRIVERS = ("mediatek-disp-pwm",)
    BINDS_TO = ("mediatek,mt????-disp-pwm",)
    USUAL_CLOCK_HZ = 26 * MHZ
    COUNTER_TICKS = 1 << 12
    PERIOD_CHANGE = PeriodChange.RESCALES
    INVERTS = False

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        prescaler = whole_cycles(written.period_ns, clock_hz) // self.COUNTER_TICKS + 1
        return [divided_down(written, clock_hz, prescaler)] if prescaler <= MAX_PRESCALER else []

    def ticks_ns(self, period_ns: int) -> Interval:
        # The prescaler can be any integer, so a tick is at most one clock cycle longer than needed.
        finest, coarsest = super().ticks_ns(period_ns)
        closest_ns = period_ns / self.COUNTER_TICKS + SECOND / self.CLOCKS_HZ.min
        return Interval(finest, min(coarsest, closest_ns))
