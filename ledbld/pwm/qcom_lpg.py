"""The Light Pulse Generator (LPG) in Qualcomm's power management chips.

- It has only a few periods, derived from fixed clocks, so `clock_hz` has no effect. The driver
  chooses the longest that does not exceed the written period, and does not scale the duty.
- A period has 511 ticks. Linux 6.1 calculates with 512, Linux 7.3 may choose 63, and some channels
  have up to 32,767. ledbld requests only periods on which all of these agree.
- Each write takes effect immediately, even in the middle of a cycle.
- It cannot invert its output.
"""

from functools import lru_cache

from ledbld.base.clock import SECOND
from ledbld.policy.waveform import Bounds, Interval, Waveform
from ledbld.pwm.base import Controller, Counts, PeriodChange

CLOCK_HZ = 19_200_000
CLOCKS_HZ = (1024, 32_768, CLOCK_HZ)
PRESCALERS = [factor << shift for factor in (1, 3, 5, 6) for shift in range(8)]
# For each driver version: the period lengths in ticks and the clock rates that it chooses from.
VERSIONS = (
    ((511,), CLOCKS_HZ),
    ((512,), CLOCKS_HZ),
    ((63, 511), CLOCKS_HZ),
    (tuple((1 << bits) - 1 for bits in range(8, 16)), (*CLOCKS_HZ, 4 * CLOCK_HZ)),
)
COMMON_PERIODS_NS = [-(-512 * prescaler * SECOND // CLOCK_HZ) for prescaler in PRESCALERS]


@lru_cache(maxsize=256)
def _choices(period_ns: int) -> list[tuple[int, int, int]]:
    """Returns each version's (ticks, clock rate, prescaler), or [] if any rejects the period."""

    def real_ns(choice: tuple[int, int, int]) -> int:
        ticks, clock_hz, prescaler = choice
        return -(-ticks * prescaler * SECOND // clock_hz)

    chosen = []
    for sizes, clocks_hz in VERSIONS:
        options = ((ticks, hz, each) for ticks in sizes for hz in clocks_hz for each in PRESCALERS)
        if not (fitting := [choice for choice in options if real_ns(choice) <= period_ns]):
            return []
        chosen.append(max(fitting, key=real_ns))
    return chosen


class QcomLpg(Controller):
    """The leds-qcom-lpg driver."""

    NAME = "qcom-lpg"
    DRIVERS = ("qcom-spmi-lpg",)
    BINDS_TO = ("qcom,pm*-lpg", "qcom,pm*-pwm")
    USUAL_CLOCK_HZ = CLOCK_HZ
    CLOCKS_HZ = Interval(CLOCK_HZ, CLOCK_HZ)
    PERIOD_CHANGE = PeriodChange.STOPS
    INVERTS = False
    GLITCH = "takes effect in the middle of a cycle"

    def counts(self, written: Waveform, clock_hz: int) -> list[Counts]:
        return [
            Counts(
                prescaler * clock_hz / source_hz,
                ticks - (ticks == 512),
                written.duty_ns * source_hz // (prescaler * SECOND),
            )
            for ticks, source_hz, prescaler in _choices(written.period_ns)
        ]

    def nearest_period(self, period_ns: int) -> int:
        return min(COMMON_PERIODS_NS, key=lambda ns: abs(ns - period_ns))

    def at_any_clock(self, written: Waveform) -> Bounds | None:
        return self.at_clocks(written, CLOCK_HZ)
