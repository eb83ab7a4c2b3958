"""TI's Enhanced Capture (eCAP) module in PWM mode.

- The driver rounds down to a tick of a 32-bit counter.
"""

from ledbld.policy.waveform import Waveform
from ledbld.pwm.base import MHZ, Controller, Counts, divided_down


class TiEcap(Controller):
    """The pwm-tiecap driver."""

    NAME = "tiecap"
    DRIVERS = ("ecap",)
    BINDS_TO = ("ti,am33*-ecap",)
    USUAL_CLOCK_HZ = 100 * MHZ

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        return [divided_down(written, clock_hz, 1)]
