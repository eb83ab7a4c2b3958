"""The waveforms that one chip gets from its PWM."""

from dataclasses import replace
from functools import lru_cache

from ledbld.chips.chip import Chip
from ledbld.config.constants import GENERIC
from ledbld.controllers.catalog import controller_for
from ledbld.controllers.controller import Controller
from ledbld.policy.dimmer import Mixer
from ledbld.policy.modulator import Modulator
from ledbld.policy.periods import choose_periods, nearest_usable
from ledbld.policy.pulses import Pulses
from ledbld.policy.waveform import NoWaveformError, PulseLimits

NO_LIMITS = PulseLimits(min_frequency_hz=1, max_frequency_hz=1e8, min_pulse_ns=1)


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
