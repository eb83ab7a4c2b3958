"""The LED current that a healthy board must draw at a level, calculated without the daemon's code.

This module imports nothing from ledbld, so that an error there cannot cancel out in a test. It
follows the manual and the datasheets:

    current = full current * (lowest + (highest - lowest) * curve(level))

The result is an interval, because the exact value depends on the hardware's rounding:

- A kernel backlight device gives one exact raw value.
- A PWM's high time and its period can each be off by one tick, and a DAC by one code.
- A real PWM controller's lowest light output is known only to lie between the datasheet's limit and
  the range that docs/dimming.md promises. That matters most at the lowest levels.
- Without `clock_hz`, the daemon skips some duties where it changes the period, so that no clock
  can make a higher level dimmer. That is up to three ticks of the slowest clock allowed for: one
  for the pulse on each side of the change, and one for the period.
- No duty between the longest legal pulse and 100% exists, so a level in that gap gets either end.

At level 600, most boards are within 1%. Where a period or a pulse has only a few ticks, one tick is
a large share of the current, and the interval is wide.
"""

from itertools import pairwise
from math import ceil, floor
from typing import NamedTuple

from tests.support.datasheets import DIMMING_PINS

# The current of the simulated `generic` and `kernel` boards.
GENERIC_FULL_MA = 100
# Absorbs floating-point error only.
EPSILON = 1e-9


class Interval(NamedTuple):
    low: float
    high: float

    def times(self, factor):
        return Interval(self.low * factor, self.high * factor)


class Controller(NamedTuple):
    """A row of the table of dimming ranges in docs/dimming.md.

    Each range is for a period of up to 10 ms, without and then with `clock_hz`.
    """

    usual_clock_mhz: float
    slowest_clock_mhz: float
    range_at_50_us: tuple[int, int]
    range_at_1_us: tuple[int, int]


CONTROLLERS = {
    "atmel": Controller(83, 4, (200, 200), (8646, 8646)),
    "atmel-hlcdc": Controller(166, 100, (127, 127), (255, 255)),
    "atmel-sam9x60": Controller(83, 4, (199, 200), (8058, 10000)),
    "bcm2835": Controller(10, 4, (181, 200), (7326, 10000)),
    "imx-tpm": Controller(24, 4, (198, 199), (7498, 9999)),
    "imx27": Controller(66, 4, (199, 200), (8554, 9980)),
    "mediatek": Controller(26, 4, (126, 198), (2654, 8108)),
    "meson": Controller(24, 4, (198, 198), (7497, 8570)),
    "mtk-disp": Controller(26, 4, (193, 193), (4054, 4093)),
    "mxs": Controller(24, 16, (197, 199), (6665, 9999)),
    "omap-dmtimer": Controller(24, 4, (198, 199), (7998, 9999)),
    "pca9685": Controller(25, 23, (164, 195), (4096, 4096)),
    "qcom-lpg": Controller(19.2, 19.2, (170, 170), (511, 511)),
    "rcar": Controller(66.67, 4, (162, 163), (539, 1019)),
    "rockchip": Controller(24, 4, (199, 200), (8000, 10000)),
    "rockchip-rk2928": Controller(24, 4, (198, 200), (6666, 10000)),
    "rp1": Controller(50, 4, (179, 199), (7324, 9999)),
    "samsung": Controller(66, 4, (181, 198), (7302, 10000)),
    "stm32": Controller(208.9, 4, (199, 200), (8159, 9343)),
    "stm32-32bit": Controller(208.9, 4, (199, 200), (8003, 9994)),
    "sun4i": Controller(24, 16, (182, 200), (1951, 2698)),
    "sun4i-a10": Controller(24, 16, (182, 200), (1999, 2000)),
    "tegra": Controller(48, 8, (128, 128), (256, 256)),
    "tegra186": Controller(48, 8, (85, 85), (256, 256)),
    "tiecap": Controller(100, 4, (199, 200), (8000, 10000)),
    "tiehrpwm": Controller(100, 4, (199, 199), (7797, 8911)),
}
# These lists are from the table of limitations on the same page.
WITHOUT_FULL_DUTY = ("atmel-hlcdc", "imx-tpm", "meson", "mxs", "omap-dmtimer", "rp1")
TOP_NOT_STRETCHED = ("imx27", "tiehrpwm", "mediatek", "mtk-disp", "sun4i")
# The PCA9685's period is a multiple of 4096 cycles of its oscillator.
PCA9685_PERIOD_TICK_NS = 4096 * 40
# At some periods, the prescaler leaves only half of the counter in use.
USES_HALF_THE_COUNTER = ("mtk-disp", "rcar", "sun4i")
# The A10's prescaler cannot be bypassed.
MIN_PRESCALER = {"sun4i-a10": 120}


def _curve(shape, level, max_level):
    """Returns the curve's value, scaled so that level 1 gives 0 and the highest level gives 1."""

    def luminance(percent):
        if shape == "linear":
            return percent
        if shape == "cie1931":
            return ((percent + 16) / 116) ** 3 if percent > 8 else percent * (3 / 29) ** 3
        (x0, y0), (x1, y1) = next(pair for pair in pairwise(shape) if percent <= pair[1][0])
        return y0 + (y1 - y0) * (percent - x0) / (x1 - x0)

    first, wanted, last = (luminance(100 * each / max_level) for each in (1, level, max_level))
    return (wanted - first) / (last - first)


class _Pwm:
    """What a board's PWM can produce. All attributes are duty cycles, from 0 to 1.

    `lowest` and `highest` are intervals. `top_gap` is the widest that the gap below 100% can be.
    """

    def __init__(self, config):
        pwm, name = config.pwm, config.pwm.controller
        pulse_ns = self._min_pulse_ns(config)
        shortest_ns = 1e9 / pwm.frequency_hz
        longest_ns = 1e9 / (pwm.min_frequency_hz or pwm.frequency_hz)
        best = worst = pulse_ns / longest_ns
        tick_ns = slowest_tick_ns = pwm.resolution_ns
        self._prescaled_tick = 0
        if name == "unknown":
            # The documented margin on every time, which also shortens the period.
            worst = (worst + 1 / 256 + 250 / longest_ns) / (1 - 1 / 256)
        elif name:
            row, stated = CONTROLLERS[name], bool(pwm.clock_hz)
            tick_ns, slowest_tick_ns = (
                MIN_PRESCALER.get(name, 1) * 1e9 / (pwm.clock_hz or mhz * 1e6)
                for mhz in (row.usual_clock_mhz, row.slowest_clock_mhz)
            )
            # The table's figures are rounded to whole numbers.
            range_50, range_1 = row.range_at_50_us[stated] - 0.5, row.range_at_1_us[stated] - 0.5
            # Start from the figure for 1 µs. The rest of the pulse grows as much as one of 50 µs.
            worst = 1 / range_1 + max(worst - 1e-4, 0) * 200 / range_50
            # The table includes the margin for an unknown clock, but only as a share of 10 ms.
            worst += (not stated) * slowest_tick_ns * max(1 / longest_ns - 1e-7, 0)
            # The daemon also allows for a configured tick.
            worst += pwm.resolution_ns / longest_ns
            # If the range is far below the ideal 10,000, the counter's width limits it, and is one
            # tick. Otherwise a pulse of 1 µs has two ticks or more.
            self._prescaled_tick = (1 if range_1 < 5000 else 0.5) / range_1
            self._prescaled_tick *= 2 if name in USES_HALF_THE_COUNTER else 1
            if (widest := row.range_at_1_us[True]) < 5000:
                best = max(best, 0.99 / widest)
        period_tick_ns = max(tick_ns, 2 * self._prescaled_tick * longest_ns)
        if name == "pca9685":
            period_tick_ns = PCA9685_PERIOD_TICK_NS
        self.lowest = Interval(
            max(best * longest_ns, tick_ns) / (longest_ns + period_tick_ns),
            (worst * longest_ns + tick_ns) / (longest_ns - tick_ns),
        )
        top_period_ns = shortest_ns if name in TOP_NOT_STRETCHED else longest_ns
        self.top_gap = self.lowest.high * longest_ns / top_period_ns + self._prescaled_tick
        self.highest = Interval(1, 1)
        if name in WITHOUT_FULL_DUTY:
            self.highest = Interval(1 - self.top_gap, 1 - self.lowest.low)
        self._tick_per_period = tick_ns / shortest_ns
        self._tick_per_pulse = tick_ns / pulse_ns
        margin_ns = 3 * slowest_tick_ns if name and not pwm.clock_hz else 0
        if margin_ns and name == "rp1":
            # Its tick is rounded to a nanosecond. The margin is what that costs in range.
            margin_ns = pulse_ns * (row.range_at_50_us[True] / range_50 - 1)
        self._margin_per_pulse = margin_ns / pulse_ns
        # The period changes only within this distance of 0% and of 100%.
        stretches = longest_ns > shortest_ns
        self._stretched = stretches * (pulse_ns + margin_ns) / shortest_ns

    @staticmethod
    def _min_pulse_ns(config):
        if config.chip == "generic":
            return max(1000 * config.limits.min_pulse_us if config.limits else 0, 1)
        name = f"{config.chip}-{config.dimming}" if config.dimming else config.chip
        return DIMMING_PINS[name].pulse_ns

    def _error(self, duty):
        """Returns how far the duty cycle at the pin can be from the requested one."""
        # A low duty has a longer period, of which one tick is a smaller share.
        tick = max(min(self._tick_per_period, duty * self._tick_per_pulse), self._prescaled_tick)
        shorter_phase = min(duty, 1 - duty)
        margin = self._margin_per_pulse * shorter_phase if shorter_phase < self._stretched else 0
        # The high time can be off by one tick, and so can the period.
        return tick * (1 + duty) + margin

    def rounded(self, duty):
        """Returns the duty cycles that can reach the pin if one in the interval is requested."""
        low, high = duty.low - self._error(duty.low), duty.high + self._error(duty.high)
        if high > 1 - self.top_gap:
            low = min(low, max(1 - self.top_gap, low - self.top_gap / 2))
            high += self.top_gap / 2
        if duty.low > 1 - EPSILON:
            low = 1
        return Interval(max(low, self.lowest.low), min(high, self.highest.high))


def _fraction(brightness, level, lowest, highest):
    """Returns the share of full current that the curve asks for, before any rounding."""
    rise = _curve(brightness.curve or "cie1931", level, brightness.max)

    def between(bottom, top):
        bottom = max(bottom, (brightness.floor_percent or 0) / 100)
        top = max(min(top, brightness.ceiling_percent / 100), bottom)
        return bottom + (top - bottom) * rise

    return Interval(between(lowest.low, highest.low), between(lowest.high, highest.high))


def _analog_channel_ma(config, level):
    """Returns the current of one channel of a BD658x whose ISETH pin is driven by a DAC."""
    analog = config.analog
    ma_per_v = 800 / analog.ground_kohm + 800 / analog.series_kohm
    code_ma = 0.8 * analog.step_mv / analog.series_kohm
    # Unless it has been measured, ISETH is at 0.5 to 0.7 V, and every chip must stay within limits.
    spread_ma = 0 if analog.iset_v else 0.1 * ma_per_v
    zero_code_ma = (analog.iset_v or 0.6) * ma_per_v
    excess_ma = max(zero_code_ma - min(analog.max_current_ma or 25, 25 - spread_ma), 0)
    full_ma = zero_code_ma - code_ma * ceil(excess_ma / code_ma)
    min_ma = analog.min_current_ma + spread_ma
    min_steady_ma = zero_code_ma - code_ma * floor((zero_code_ma - min_ma) / code_ma)

    pwm = config.pwm and _Pwm(config)
    lowest = (pwm.lowest if pwm else Interval(1, 1)).times(min_steady_ma / full_ma)
    wanted = _fraction(config.brightness, level, lowest, Interval(1, 1)).times(full_ma)
    if pwm and wanted.high < min_steady_ma * (1 - pwm.top_gap):
        return pwm.rounded(wanted.times(1 / min_steady_ma)).times(min_steady_ma)
    # The DAC is rounded down to a code. In the gap below 100% duty, the PWM may be rounded up.
    top_duty = pwm.highest.low if pwm else 1
    return Interval((wanted.low - code_ma) * top_duty, max(wanted.high, min_steady_ma))


def on_pins(config, level):
    """Returns the interval of currents, in mA, for a chip whose pins ledbld drives."""
    board = config.board
    ganged = board.get("channels_per_string", 1)
    channels = ganged * board.get("strings", 6 // ganged)
    if config.analog:
        return _analog_channel_ma(config, level).times(channels)
    if config.chip == "generic":
        full_ma = GENERIC_FULL_MA
    elif config.chip == "BD81A76EFV-M":
        full_ma = channels * 5000 / board.get("riset_kohm", 100)
    else:
        full_ma = channels * 20 * 24 / board.get("riseth_kohm", 24)
    pwm = _Pwm(config)
    return pwm.rounded(_fraction(config.brightness, level, pwm.lowest, pwm.highest)).times(full_ma)


def on_kernel_device(brightness, level, min_raw, max_raw, linear):
    """Returns the interval of currents, in mA, for a kernel backlight device.

    The device's current must be proportional to the raw value, from `min_raw` up. `max_raw` is
    its `max_brightness`, and `linear` is whether its `scale` is `linear`.
    """
    lowest = max(ceil((brightness.floor_percent or 0) * max_raw / 100), min_raw)
    highest = max(floor(brightness.ceiling_percent * max_raw / 100), lowest)
    shape = brightness.curve or ("cie1931" if linear else "linear")
    raw = lowest + (highest - lowest) * _curve(shape, level, brightness.max)
    return Interval(round(raw - EPSILON), round(raw + EPSILON)).times(GENERIC_FULL_MA / max_raw)
