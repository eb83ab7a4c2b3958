"""NXP's i.MX 27 to 8M.

- The duty passes a FIFO, one entry each period, while the period and the prescaler act at once.
- A write sleeps for a period when the FIFO is full.
"""

from ledbld.policy.waveform import Waveform
from ledbld.pwm_controllers.controller import (
    MHZ,
    Controller,
    Counts,
    PeriodChange,
    divided_down,
    whole_cycles,
)


class Imx27(Controller):
    NAME = "imx27"
    DRIVERS = ("pwm-imx27",)
    BINDS_TO = ("fsl,imx27-pwm",)
    USUAL_CLOCK_HZ = 66 * MHZ
    COUNTER_TICKS = 1 << 16
    PERIOD_CHANGE = PeriodChange.RESCALES

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        prescaler = whole_cycles(written.period_ns, clock_hz) // self.COUNTER_TICKS + 1
        return [divided_down(written, clock_hz, prescaler)]
