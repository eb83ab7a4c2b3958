"""The waveforms that one chip gets from its PWM."""

from functools import lru_cache

from ledbld.chips.chip import Chip
from ledbld.controllers.catalog import controller_for
from ledbld.controllers.controller import Controller
from ledbld.policy.dimmer import Mixer
from ledbld.policy.ideal import IdealModulator
from ledbld.policy.ladder import Ladder
from ledbld.policy.periods import choose_periods, nearest_usable
from ledbld.policy.pulses import Pulses
from ledbld.policy.waveform import Modulator, NoWaveformError, PulseLimits


def configured_controller(chip: Chip) -> Controller | None:
    """As the file names it, at the polarity that it will be given."""
    if not (pwm := chip.config.pwm) or not (controller := controller_for(pwm)):
        return None
    return controller.with_polarity(pwm.inverted and controller.INVERTS)


def configured_mixer(chip: Chip) -> Mixer:
    if not chip.config.pwm:
        return Mixer(None, chip.dac)
    controller = configured_controller(chip)
    return Mixer(modulator_for(chip, controller, inverts_in_software(chip, controller)), chip.dac)


def inverts_in_software(chip: Chip, controller: Controller | None) -> bool:
    pwm = chip.config.pwm
    return bool(pwm and controller and controller.inversed != pwm.inverted)


def modulator_for(chip: Chip, controller: Controller | None, inverted: bool) -> Modulator:
    """With `inverted`, the duty that is written is the time for which the pin is low."""
    pwm = chip.config.pwm
    assert pwm
    rates_hz = pwm.frequency_hz, pwm.min_frequency_hz
    if not controller:
        return IdealModulator(chip.limits, *rates_hz, pwm.resolution_ns, inverted)
    if controller.SHARES_PERIOD and chip.neighbours:
        pulses, period_ns = Pulses(controller, chip.limits, inverted), _shared_ns(chip, controller)
        if not pulses.duties(period_ns):
            raise NoWaveformError
        return Ladder(pulses, [period_ns])
    return _ladder(controller, chip.limits, inverted, *rates_hz)


@lru_cache(maxsize=32)
def _ladder(
    controller: Controller,
    limits: PulseLimits,
    inverted: bool,
    frequency_hz: float,
    min_frequency_hz: float | None,
) -> Ladder:
    pulses = Pulses(controller, limits, inverted)
    return Ladder(pulses, choose_periods(pulses, frequency_hz, min_frequency_hz))


def _shared_ns(chip: Chip, controller: Controller) -> int:
    """The longest that every panel on the controller allows. Each comes to the same answer."""
    chips = (chip, *chip.neighbours)
    limits = PulseLimits(
        max(each.limits.min_frequency_hz for each in chips),
        min(each.limits.max_frequency_hz for each in chips),
        max(each.limits.min_pulse_ns for each in chips),
    )
    pwms = [each.config.pwm for each in chips if each.config.pwm]
    frequency_hz = max(pwm.min_frequency_hz or pwm.frequency_hz for pwm in pwms)
    return nearest_usable(Pulses(controller.with_polarity(False), limits, False), frequency_hz)
