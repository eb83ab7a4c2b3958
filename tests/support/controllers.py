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
    **dict.fromkeys(("atmel-hlcdc", "atmel-hlcdc-sam9x5", "atmel-hlcdc-sama5d3"), (100, 200)),
    "bcm2835": (4, 100),
    "mediatek": (4, 160),
    "mxs": (16, 32),
    "omap-dmtimer": (4, 40),
    "qcom-lpg": (19.2, 19.2),
    "samsung": (4, 100),
    "pca9685": (23, 27),
    "rp1": (4, 100),
    "sun4i": (16, 32),
    "sun4i-a10": (16, 32),
    "tegra": (8, 200),
    "tegra186": (8, 200),
}
CLOCKS_HZ = {name: [round(mhz * MHZ) for mhz in _CLOCKS_MHZ.get(name, (4, 400))] for name in MODELS}
WITHOUT_STEADY_TOP = ("atmel-hlcdc", "imx-tpm", "meson", "mxs", "omap-dmtimer", "rp1")
NO_DARK_IF_INVERTED = ("meson", "omap-dmtimer")
RATIO_ONLY = ("cros-ec", "rpi-touchscreen-v2")
WITH_REAL_TIMES = [name for name in MODELS if name not in RATIO_ONLY]
# An erratum leaves these two no period from 0.13 to 10 ms, which most dimming pins need.
FOR_EVERY_CHIP = [name for name in WITH_REAL_TIMES if not name.startswith("atmel-hlcdc-")]
# The kernels whose drivers differ.
LINUX_VERSIONS = ((5, 10), (6, 1), (6, 12), (7, 3))


def made_by(controller, clock_hz, linux=(6, 12)):
    """Gives the real period and high time for a written period and duty."""
    model = MODELS[controller](None, clock_hz)
    model.linux = linux
    return lambda period_ns, duty_ns: model.cycle(model.program(period_ns, duty_ns))


@cache
def widest_range(controller, clock_hz, pulse_ns):
    """Over every period from 0.2 to 10 ms, in steps of 0.25%, and taking 100% for granted."""
    model, widest = MODELS[controller](None, clock_hz), 0
    period_ns = 10_020_000
    while period_ns > max(200_000, 0.99 * widest * pulse_ns):
        with suppress(RefusedError):
            divider, ticks, _ = model.program(period_ns, period_ns // 2)
            tick_ns = Fraction(divider) * 10**9 / model.clock_hz
            if ticks * tick_ns <= 10**7:
                widest = max(widest, ticks / ceil(pulse_ns / tick_ns))
        period_ns -= period_ns // 400
    return widest


def share_of_widest(controller, pin, clock_is_stated):
    """Returns the least share of the widest range that ledbld has to reach."""
    # A driver that rounded down would need one tick more, and 1 µs is only a few ticks here.
    costly = {("mediatek", False): 0.3, ("meson", True): 0.85} if pin.pulse_ns == 1000 else {}
    return costly.get((controller, clock_is_stated), 0.95 if clock_is_stated else 0.5)
