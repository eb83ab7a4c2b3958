"""The controllers as the simulator's models have them. Nothing here asks the daemon's policy."""

from contextlib import suppress
from fractions import Fraction
from functools import cache
from math import ceil

from ledbld.backend.sim.pwm.driver import RefusedError
from ledbld.backend.sim.pwm.models import MODELS

MHZ = 1_000_000
# The clocks for which the manual promises legal pulses with no clock_hz.
_CLOCKS_MHZ = {
    "mediatek": (4, 160),
    "pca9685": (23, 27),
    "rp1": (4, 100),
    "sun4i": (16, 32),
    "sun4i-a10": (16, 32),
    "tegra": (8, 200),
    "tegra186": (8, 200),
}
CLOCKS_HZ = {name: [mhz * MHZ for mhz in _CLOCKS_MHZ.get(name, (4, 400))] for name in MODELS}
WITHOUT_STEADY_TOP = ("imx-tpm", "meson", "rp1")


def made_by(controller, clock_hz):
    """Gives the real period and high time for a written period and duty."""
    model = MODELS[controller](None, clock_hz)
    return lambda period_ns, duty_ns: model.cycle(model.program(period_ns, duty_ns))


@cache
def widest_range(controller, clock_hz, pulse_ns):
    """Over every period from 0.2 to 10 ms, in steps of 0.25%, and taking 100% for granted."""
    model, widest = MODELS[controller](None, clock_hz), 0
    period_ns = 10_020_000
    while period_ns > max(200_000, 0.99 * widest * pulse_ns):
        with suppress(RefusedError):
            divider, ticks, _ = model.program(period_ns, 0)
            tick_ns = Fraction(divider * 10**9, model.clock_hz)
            if ticks * tick_ns <= 10**7:
                widest = max(widest, ticks / ceil(pulse_ns / tick_ns))
        period_ns -= period_ns // 400
    return widest
