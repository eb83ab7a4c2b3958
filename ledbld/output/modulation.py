"""Chooses the PWM periods for a chip on its PWM controller, and builds its `Modulator`.

A panel uses a small, fixed set of periods. If the controller's clock is unknown, each period is
rounded differently, so brightness is only guaranteed to rise with the level if adjacent periods are
well apart.
"""

from dataclasses import replace
from functools import lru_cache

from ledbld.base.clock import SECOND, US
from ledbld.chips.chip import Chip
from ledbld.config.constants import GENERIC
from ledbld.policy.dimmer import Mixer
from ledbld.policy.modulator import Modulator
from ledbld.policy.pulses import Pulses, first_where
from ledbld.policy.waveform import NoWaveformError, PulseLimits, Waveform
from ledbld.pwm.base import Controller
from ledbld.pwm.catalog import controller_for

NO_LIMITS = PulseLimits(min_frequency_hz=1, max_frequency_hz=1e8, min_pulse_ns=1)

# The ratio between adjacent periods, if a period change does not disturb the running cycle.
FINE_RATIO = 1.25
# The ratio between the candidates in the search for the period with the widest dimming range.
SEARCH_RATIO = 1.015
# Periods whose minimum brightness is within this factor of the lowest count as equal. The shortest
# of them is used, because it flickers least.
RANGE_TOLERANCE = 1.001
# Subtracted from the longest period: a prescaler change can double a cycle, which must stay legal.
HEADROOM_NS = 20 * US
# A halved period must be at least this many minimum pulse widths long. The brightest levels cannot
# use a longer period, so the jump to full brightness is one minimum pulse width in this period.
MIN_PULSES_PER_HALVED_PERIOD = 10


def _usable_period(pulses: Pulses, frequency_hz: float) -> int:
    """Returns the period nearest to `frequency_hz` that has legal duty cycles."""
    wanted_ns = int(SECOND / frequency_hz)
    # A period that is rounded up by a tick would fall below a frequency chosen to avoid flicker.
    while (nominal := pulses.nominal(Waveform(wanted_ns, 0))) and (
        0 < nominal.period.max - SECOND / frequency_hz < wanted_ns / 1000
    ):
        wanted_ns -= max(int(nominal.period.max - SECOND / frequency_hz), 1)

    def supported(offset_ns: int) -> int:
        return pulses.hardware.nearest_period(wanted_ns + offset_ns)

    def usable(offset_ns: int) -> bool:
        return wanted_ns + offset_ns > 0 and bool(pulses.duties(supported(offset_ns)))

    if usable(0):
        return supported(0)
    distance_ns = 1
    while not (usable(distance_ns) or usable(-distance_ns)):
        distance_ns += max(distance_ns // 2, 1)
        if distance_ns > SECOND / pulses.limits.min_frequency_hz:
            raise NoWaveformError
    direction = 1 if usable(distance_ns) else -1
    return supported(direction * first_where(lambda ns: usable(direction * ns), 1, distance_ns))


def _choose_periods(
    pulses: Pulses, frequency_hz: float, min_frequency_hz: float | None
) -> list[int]:
    """Returns the periods to use, shortest first.

    The dimming range matters more than the frequency. So the search starts at the period with the
    widest range, and approaches the configured period only as far as a running PWM can switch.
    """
    shortest_ns = _usable_period(pulses, frequency_hz)
    longest_ns = _usable_period(pulses, min_frequency_hz or frequency_hz)
    if longest_ns <= shortest_ns:
        return [shortest_ns]
    factor = pulses.hardware.rescaling(_half(longest_ns), longest_ns)
    if factor and factor.max > 1:
        longest_ns = max(longest_ns - HEADROOM_NS, shortest_ns)
    periods = [_period_with_widest_range(pulses, shortest_ns, longest_ns)]
    while shorter_ns := _next_shorter(pulses, periods[-1], shortest_ns):
        periods.append(shorter_ns)
    return periods[::-1]


def _half(period_ns: int) -> int:
    """Returns slightly more than half a period, so that the clock count at most doubles back."""
    return period_ns // 2 + 1 * US


def _period_with_widest_range(pulses: Pulses, shortest_ns: int, longest_ns: int) -> int:
    """Returns the period that allows the lowest legal brightness.

    That is not always the longest period, which may have a coarser tick.
    """
    best_ns, min_fraction = longest_ns, 1.0
    trial_ns = longest_ns
    while pulses.limits.min_pulse_ns / trial_ns <= min_fraction * RANGE_TOLERANCE:
        period_ns = pulses.hardware.nearest_period(trial_ns)
        fraction = pulses.fraction_bounds(period_ns, pulses.shortest_duty(period_ns)).max
        if fraction <= min_fraction * RANGE_TOLERANCE:
            best_ns, min_fraction = period_ns, min(fraction, min_fraction)
        if trial_ns == shortest_ns:
            break
        trial_ns = max(int(trial_ns / SEARCH_RATIO), shortest_ns)
    return best_ns if pulses.duties(best_ns) else shortest_ns


def _next_shorter(pulses: Pulses, period_ns: int, shortest_ns: int) -> int | None:
    """Returns the next shorter period that a running PWM can change to, or None.

    If every period change distorts one cycle, the period is halved to keep the changes few.
    """
    fine_ns = max(int(period_ns / FINE_RATIO), shortest_ns)
    half_ns = max(_half(period_ns), shortest_ns)
    if (
        not pulses.seamless(period_ns, half_ns)
        # Such a change needs a low written duty. On an inverted PWM, that is a bright flash.
        and not pulses.inverted
        and half_ns >= MIN_PULSES_PER_HALVED_PERIOD * pulses.limits.min_pulse_ns
        and pulses.duties(half_ns)
        and pulses.duty_limits_for_change(period_ns, half_ns)
        and pulses.duty_limits_for_change(half_ns, period_ns)
    ):
        return half_ns
    if fine_ns < period_ns and pulses.seamless(period_ns, fine_ns) and pulses.duties(fine_ns):
        return fine_ns
    return None


class NoRealTimesError(NoWaveformError):
    """The controller uses only the ratio of duty to period, so the pulse widths are unknown."""

    def __init__(self, chip: Chip, controller: Controller) -> None:
        super().__init__(
            f"the {controller.NAME} controller takes only the ratio of duty to period, so the "
            f"pulse limits of the {chip.config.chip} cannot be kept; use another PWM"
        )


def configured_controller(chip: Chip) -> Controller:
    """Returns the controller named in the configuration, with the polarity that it will get."""
    pwm = chip.config.pwm
    assert pwm
    controller = controller_for(pwm)
    return controller.with_polarity(pwm.inverted and controller.INVERTS)


def configured_mixer(chip: Chip) -> Mixer:
    """Returns the mixer for the configured controller, without accessing the hardware."""
    if not chip.config.pwm:
        return Mixer(None, chip.dac)
    controller = configured_controller(chip)
    return Mixer(modulator_for(chip, controller, inverts_in_software(chip, controller)), chip.dac)


def inverts_in_software(chip: Chip, controller: Controller) -> bool:
    """Returns whether ledbld must invert the duty because the controller's polarity does not."""
    pwm = chip.config.pwm
    return bool(pwm and controller.inversed != pwm.inverted)


def modulator_for(chip: Chip, controller: Controller, inverted: bool) -> Modulator:
    """Returns the modulator for a chip on this controller.

    If `inverted` is true, the duty written to sysfs is the time for which the chip's pin is low.
    """
    pwm = chip.config.pwm
    assert pwm
    limits = chip.drive_limits
    if not controller.HAS_REAL_TIMES:
        if chip.config.chip != GENERIC:
            raise NoRealTimesError(chip, controller)
        limits = NO_LIMITS
    if controller.SHARES_PERIOD and chip.neighbours:
        pulses = Pulses(replace(controller, shared=True), limits, inverted)
        if not pulses.duties(period_ns := _shared_period_ns(chip, controller)):
            raise NoWaveformError
        return Modulator(pulses, [period_ns])
    return _cached_modulator(controller, limits, inverted, pwm.frequency_hz, pwm.min_frequency_hz)


@lru_cache(maxsize=32)
def _cached_modulator(
    controller: Controller,
    limits: PulseLimits,
    inverted: bool,
    frequency_hz: float,
    min_frequency_hz: float | None,
) -> Modulator:
    pulses = Pulses(controller, limits, inverted)
    return Modulator(pulses, _choose_periods(pulses, frequency_hz, min_frequency_hz))


def _shared_period_ns(chip: Chip, controller: Controller) -> int:
    """Returns the longest period that every panel on the controller allows."""
    chips = (chip, *chip.neighbours)
    limits = PulseLimits(
        max(each.drive_limits.min_frequency_hz for each in chips),
        min(each.drive_limits.max_frequency_hz for each in chips),
        max(each.drive_limits.min_pulse_ns for each in chips),
    )
    pwms = [each.config.pwm for each in chips if each.config.pwm]
    frequency_hz = max(pwm.min_frequency_hz or pwm.frequency_hz for pwm in pwms)
    return _usable_period(Pulses(controller.with_polarity(False), limits, False), frequency_hz)
