"""Properties of the PWM controllers, derived from the simulator's models and not the daemon."""

from contextlib import suppress
from fractions import Fraction
from functools import cache
from math import ceil

from ledbld.backend.sim.pwm.driver import RejectedError
from ledbld.backend.sim.pwm.models import MODELS

MHZ = 1_000_000
# The clock ranges for which the manual promises legal pulses without `clock_hz`.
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
# 100% duty does not give a constant high output.
WITHOUT_FULL_DUTY = ("atmel-hlcdc", "imx-tpm", "meson", "mxs", "omap-dmtimer", "rp1")
# These cannot turn the backlight off through an external inverter.
NO_OFF_IF_INVERTED = ("meson", "omap-dmtimer")
RATIO_ONLY = ("cros-ec", "rpi-touchscreen-v2")
WITH_REAL_TIMES = [name for name in MODELS if name not in RATIO_ONLY]
# An erratum leaves these two no period from 0.13 to 10 ms, which most dimming pins need.
FOR_EVERY_CHIP = [name for name in WITH_REAL_TIMES if not name.startswith("atmel-hlcdc-")]
# The kernel versions between which the drivers differ.
LINUX_VERSIONS = ((5, 10), (6, 1), (6, 12), (7, 3))


def model_output(controller, clock_hz, linux=(6, 12)):
    """Returns a function from a written period and duty to the actual period and high time."""
    model = MODELS[controller](None, clock_hz)
    model.linux = linux
    return lambda period_ns, duty_ns: model.cycle(model.program(period_ns, duty_ns))


@cache
def widest_range(controller, clock_hz, pulse_ns):
    """Returns the best dimming range that the controller can reach with pulses of `pulse_ns`.

    It tries periods from 0.2 to 10 ms in increments of 0.25%, and assumes that 100% duty works.
    """
    model, widest = MODELS[controller](None, clock_hz), 0
    period_ns = 10_020_000
    while period_ns > max(200_000, 0.99 * widest * pulse_ns):
        with suppress(RejectedError):
            divider, ticks, _ = model.program(period_ns, period_ns // 2)
            tick_ns = Fraction(divider) * 10**9 / model.clock_hz
            if ticks * tick_ns <= 10**7:
                widest = max(widest, ticks / ceil(pulse_ns / tick_ns))
        period_ns -= period_ns // 400
    return widest


def share_of_widest(controller, pin, clock_is_stated):
    """Returns the minimum fraction of `widest_range` that ledbld must reach."""
    # A driver that rounded down would need one tick more, and 1 µs is only a few ticks here.
    exceptions = {("mediatek", False): 0.3, ("meson", True): 0.85} if pin.pulse_ns == 1000 else {}
    return exceptions.get((controller, clock_is_stated), 0.95 if clock_is_stated else 0.5)
