"""MediaTek's general-purpose PWM controller.

- The counter has 13 bits, so a tick is over 1 µs at 100 Hz.
- The driver rejects a period that needs a prescaler over 128, as a long one does with a fast clock.
- The prescaler and the counts are not updated atomically.
- Linux 7.3 rounds down, and earlier kernels round to nearest.
- With Linux 5.10 the hardware adds a tick to both times, so the channel must be disabled to turn
  the backlight off.
- It cannot invert its output.
"""

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import (
    MHZ,
    Controller,
    Counts,
    PeriodChange,
    divided_down,
    nearest,
    whole_cycles,
)

PRESCALERS = [1 << shift for shift in range(8)]


def _to_nearest(written: Waveform, clock_hz: int, max_ticks: int) -> Counts | None:
    """Rounds to nearest with the smallest prescaler that fits the period in `max_ticks`."""
    for prescaler in PRESCALERS:
        tick_ps = 1000 * SECOND // clock_hz * prescaler
        period, high = (nearest(1000 * time_ns, tick_ps) for time_ns in written)
        if period <= max_ticks:
            return Counts(prescaler, period, high)
    return None


class Mediatek(Controller):
    """The pwm-mediatek driver."""

    NAME = "mediatek"
    DRIVERS = ("pwm-mediatek",)
    BINDS_TO = ("mediatek,mt????-pwm",)
    USUAL_CLOCK_HZ = 26 * MHZ
    CLOCKS_HZ = Interval(4 * MHZ, 160 * MHZ)
    COUNTER_TICKS = 1 << 13
    ROUNDING = Interval(-1, 1.5)
    # The driver truncates the clock period to whole picoseconds.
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
