"""The waveforms that one chip gets from its PWM."""

from dataclasses import replace
from functools import lru_cache

from ledbld.base.clock import SECOND, US
from ledbld.chips.chip import Chip
from ledbld.config.constants import GENERIC
from ledbld.policy.dimmer import Mixer
from ledbld.policy.modulator import Modulator
from ledbld.policy.pulses import Pulses, first_where
from ledbld.policy.waveform import NoWaveformError, PulseLimits, Waveform
from ledbld.pwm_controllers.catalog import controller_for
from ledbld.pwm_controllers.controller import Controller

NO_LIMITS = PulseLimits(min_frequency_hz=1, max_frequency_hz=1e8, min_pulse_ns=1)

# The ratio of one period to the next shorter, where a change does not disturb the running cycle.
FINE_RATIO = 1.25
SEARCH_RATIO = 1.015
# Periods whose dimmest light is within this factor of the best count as equal. The shortest of
# them is used, since it flickers least.
RANGE_SLACK = 1.001
# Taken off the longest period. A change of prescaler can double a cycle, which must stay legal.
HEADROOM_NS = 20 * US
# A halved period must be at least this many shortest pulses long. The brightest levels cannot use
# a longer one, so the step up to full light is one shortest pulse in this period.
PULSES_IN_A_FIXED_TOP = 10


# Chooses the periods at which a panel runs.
#
# They are few and fixed. With an unknown clock, each period is rounded differently. A higher level
# is sure to give more light only if neighbouring periods are well apart.
def nearest_usable(pulses: Pulses, frequency_hz: float) -> int:
    """Returns the period nearest to a frequency at which the chip can be dimmed."""
    wanted_ns = int(SECOND / frequency_hz)
    # A period that comes out a tick too long would miss a frequency chosen against flicker.
    while (nominal := pulses.nominal(Waveform(wanted_ns, 0))) and (
        0 < nominal.period.most - SECOND / frequency_hz < wanted_ns / 1000
    ):
        wanted_ns -= max(int(nominal.period.most - SECOND / frequency_hz), 1)

    def made(offset_ns: int) -> int:
        return pulses.hardware.nearest_period(wanted_ns + offset_ns)

    def usable(offset_ns: int) -> bool:
        return wanted_ns + offset_ns > 0 and bool(pulses.duties(made(offset_ns)))

    if usable(0):
        return made(0)
    reach_ns = 1
    while not (usable(reach_ns) or usable(-reach_ns)):
        reach_ns += max(reach_ns // 2, 1)
        if reach_ns > SECOND / pulses.limits.min_frequency_hz:
            raise NoWaveformError
    direction = 1 if usable(reach_ns) else -1
    return made(direction * first_where(lambda far: usable(direction * far), 1, reach_ns))


def choose_periods(
    pulses: Pulses, frequency_hz: float, min_frequency_hz: float | None
) -> list[int]:
    """Returns the periods to use, from the shortest up.

    The dimming range matters more than the frequency. So the list starts from the period that dims
    furthest, and goes toward the configured one only as far as a running PWM can change.
    """
    shortest_ns = nearest_usable(pulses, frequency_hz)
    longest_ns = nearest_usable(pulses, min_frequency_hz or frequency_hz)
    if longest_ns <= shortest_ns:
        return [shortest_ns]
    factor = pulses.hardware.rescaling(_half(longest_ns), longest_ns)
    if factor and factor.most > 1:
        longest_ns = max(longest_ns - HEADROOM_NS, shortest_ns)
    periods = [_dimming_furthest(pulses, shortest_ns, longest_ns)]
    while shorter_ns := _next_shorter(pulses, periods[-1], shortest_ns):
        periods.append(shorter_ns)
    return periods[::-1]


def _half(period_ns: int) -> int:
    """Returns a little over half of a period, so that the whole has at most twice its cycles."""
    return period_ns // 2 + 1 * US


def _dimming_furthest(pulses: Pulses, shortest_ns: int, longest_ns: int) -> int:
    """Returns the period with the dimmest legal light.

    That is not always the longest, which may have a coarser tick.
    """
    best_ns, least_share = longest_ns, 1.0
    trial_ns = longest_ns
    while pulses.limits.min_pulse_ns / trial_ns <= least_share * RANGE_SLACK:
        period_ns = pulses.hardware.nearest_period(trial_ns)
        share = pulses.shares(period_ns, pulses.shortest_duty(period_ns)).most
        if share <= least_share * RANGE_SLACK:
            best_ns, least_share = period_ns, min(share, least_share)
        if trial_ns == shortest_ns:
            break
        trial_ns = max(int(trial_ns / SEARCH_RATIO), shortest_ns)
    return best_ns if pulses.duties(best_ns) else shortest_ns


def _next_shorter(pulses: Pulses, period_ns: int, shortest_ns: int) -> int | None:
    """Returns the next shorter period that a running PWM can change to, or None.

    Where each change scales one cycle, it halves the period, to make few changes.
    """
    fine_ns = max(int(period_ns / FINE_RATIO), shortest_ns)
    half_ns = max(_half(period_ns), shortest_ns)
    if (
        not pulses.seamless(period_ns, half_ns)
        # Such a change needs a low written duty. On an inverted PWM, that is a bright flash.
        and not pulses.inverted
        and half_ns >= PULSES_IN_A_FIXED_TOP * pulses.limits.min_pulse_ns
        and pulses.duties(half_ns)
        and pulses.duty_limits_for_change(period_ns, half_ns)
        and pulses.duty_limits_for_change(half_ns, period_ns)
    ):
        return half_ns
    if fine_ns < period_ns and pulses.seamless(period_ns, fine_ns) and pulses.duties(fine_ns):
        return fine_ns
    return None


class NoRealTimesError(NoWaveformError):
    """The PWM's times are only a ratio, so nobody can tell what the chip would get."""

    def __init__(self, chip: Chip, controller: Controller) -> None:
        super().__init__(
            f"the {controller.NAME} controller takes only the ratio of duty to period, so the "
            f"pulse limits of the {chip.config.chip} cannot be kept; use another PWM"
        )


def configured_controller(chip: Chip) -> Controller:
    """Returns the controller as the file names it, at the polarity that it will be given."""
    pwm = chip.config.pwm
    assert pwm
    controller = controller_for(pwm)
    return controller.with_polarity(pwm.inverted and controller.INVERTS)


def configured_mixer(chip: Chip) -> Mixer:
    if not chip.config.pwm:
        return Mixer(None, chip.dac)
    controller = configured_controller(chip)
    return Mixer(modulator_for(chip, controller, inverts_in_software(chip, controller)), chip.dac)


def inverts_in_software(chip: Chip, controller: Controller) -> bool:
    pwm = chip.config.pwm
    return bool(pwm and controller.inversed != pwm.inverted)


def modulator_for(chip: Chip, controller: Controller, inverted: bool) -> Modulator:
    """Returns a chip's modulator.

    With `inverted`, the duty that is written is the time for which the pin is low.
    """
    pwm = chip.config.pwm
    assert pwm
    limits = chip.limits
    if not controller.HAS_REAL_TIMES:
        if chip.config.chip != GENERIC:
            raise NoRealTimesError(chip, controller)
        limits = NO_LIMITS
    if controller.SHARES_PERIOD and chip.neighbours:
        pulses = Pulses(replace(controller, shared=True), limits, inverted)
        if not pulses.duties(period_ns := _shared_ns(chip, controller)):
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
    return Modulator(pulses, choose_periods(pulses, frequency_hz, min_frequency_hz))


def _shared_ns(chip: Chip, controller: Controller) -> int:
    """Returns the longest period that every panel on the controller allows."""
    chips = (chip, *chip.neighbours)
    limits = PulseLimits(
        max(each.limits.min_frequency_hz for each in chips),
        min(each.limits.max_frequency_hz for each in chips),
        max(each.limits.min_pulse_ns for each in chips),
    )
    pwms = [each.config.pwm for each in chips if each.config.pwm]
    frequency_hz = max(pwm.min_frequency_hz or pwm.frequency_hz for pwm in pwms)
    return nearest_usable(Pulses(controller.with_polarity(False), limits, False), frequency_hz)
