"""The PWM controller of Rockchip's SoCs.

- The driver rounds to the nearest tick of a 32-bit counter. Linux 7.3 rounds down.
"""

from ledbld.policy.waveform import Interval, Waveform
from ledbld.pwm.base import (
    MHZ,
    ROUNDS_DOWN_OR_TO_NEAREST,
    Controller,
    Counts,
    divided_down,
    divided_to_nearest,
)


class Rockchip(Controller):
    """The pwm-rockchip driver."""

    NAME = "rockchip"
    DRIVERS = ("rockchip-pwm",)
    BINDS_TO = (
        "rockchip,rk2928-pwm",
        "rockchip,rk3288-pwm",
        "rockchip,rk3328-pwm",
        "rockchip,vop-pwm",
    )
    USUAL_CLOCK_HZ = 24 * MHZ
    ROUNDING = ROUNDS_DOWN_OR_TO_NEAREST
    PRESCALER = 1

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        return [
            divide(written, clock_hz, self.PRESCALER)
            for divide in (divided_to_nearest, divided_down)
        ]

    def ticks_ns(self, period_ns: int) -> Interval:
        return Interval(*(self.PRESCALER * tick_ns for tick_ns in super().ticks_ns(period_ns)))


class Rk2928(Rockchip):
    """The older block, which halves its clock and cannot invert."""

    NAME = "rockchip-rk2928"
    COMPATIBLE = ("rockchip,rk2928-pwm",)
    PRESCALER = 2
    INVERTS = False
