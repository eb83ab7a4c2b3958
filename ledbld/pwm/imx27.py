"""The PWM controller of NXP's i.MX 27 to 8M.

- The duty goes through a FIFO, one entry per period, but the period and the prescaler take effect
  immediately.
- A write sleeps for one period when the FIFO is full.
"""

from ledbld.policy.waveform import Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, PeriodChange, divided_down, whole_cycles


class Imx27(Controller):
    """The pwm-imx27 driver."""

    NAME = "imx27"
    DRIVERS = ("pwm-imx27",)
    BINDS_TO = ("fsl,imx27-pwm",)
    USUAL_CLOCK_HZ = 66 * MHZ
    COUNTER_TICKS = 1 << 16
    PERIOD_CHANGE = PeriodChange.RESCALES

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        prescaler = whole_cycles(written.period_ns, clock_hz) // self.COUNTER_TICKS + 1
        return [divided_down(written, clock_hz, prescaler)]
