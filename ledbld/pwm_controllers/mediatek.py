"""MediaTek's general-purpose PWM.

- The counter has 13 bits, so a tick is over 1 µs at 100 Hz.
- It refuses a prescaler over 128, which a fast clock needs for a long period.
- The prescaler and the counts are written one by one.
- Linux 7.3 rounds down, and earlier kernels to nearest.
- With Linux 5.10 the hardware adds a tick to both times, so dark is a disabled channel.
- It cannot invert.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm_controllers.controller import (
    MHZ,
    Controller,
    Counts,
    PeriodChange,
    divided_down,
    nearest,
    whole_cycles,
)

PRESCALERS = [1 << shift for shift in range(8)]


def _to_nearest(written: Waveform, clock_hz: int, most_ticks: int) -> Counts | None:
    for prescaler in PRESCALERS:
        tick_ps = 1000 * SECOND // clock_hz * prescaler
        period, high = (nearest(1000 * time_ns, tick_ps) for time_ns in written)
        if period <= most_ticks:
            return Counts(prescaler, period, high)
    return None


class Mediatek(Controller):
    NAME = "mediatek"
    DRIVERS = ("pwm-mediatek",)
    BINDS_TO = ("mediatek,mt????-pwm",)
    USUAL_CLOCK_HZ = 26 * MHZ
    CLOCKS_HZ = Interval(4 * MHZ, 160 * MHZ)
    COUNTER_TICKS = 1 << 13
    ROUNDING = Interval(-1, 1.5)
    # The driver cuts the clock's cycle to whole picoseconds.
    SCALE = Interval(1, 1.0002)
    PERIOD_CHANGE = PeriodChange.RESCALES
    INVERTS = False
    SWAPS_TO_INVERT = True
    HOLDS_LOW = False

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        nominal = _to_nearest(written, clock_hz, self.COUNTER_TICKS)
        oldest = _to_nearest(written, clock_hz, self.COUNTER_TICKS - 1)
        if not (nominal and oldest):
            return []
        cycles = whole_cycles(written.period_ns, clock_hz)
        shift = (cycles // self.COUNTER_TICKS).bit_length() if cycles > self.COUNTER_TICKS else 0
        return [
            nominal,
            Counts(oldest.prescaler, oldest.period + 1, oldest.high + 1),
            divided_down(written, clock_hz, 1 << shift),
        ]
