"""The waveforms that one chip gets from its PWM, and what a user should know about them."""

from collections.abc import Iterator
from functools import lru_cache

from ledbld.chips.chip import Chip
from ledbld.controllers.catalog import controller_for
from ledbld.controllers.controller import Controller, PeriodChange
from ledbld.controllers.unknown import Unknown
from ledbld.policy.dimmer import Mixer
from ledbld.policy.ideal import IdealModulator
from ledbld.policy.ladder import Ladder
from ledbld.policy.periods import choose_periods, nearest_usable
from ledbld.policy.pulses import Pulses
from ledbld.policy.waveform import Modulator, NoWaveformError, PulseLimits

NARROW_RANGE = 20
NOTABLE_FREQUENCY_RATIO = 1.3


def configured_controller(chip: Chip) -> Controller | None:
    """As the file names it, at the polarity that it will be given."""
    if not (pwm := chip.config.pwm) or not (controller := controller_for(pwm)):
        return None
    return controller.with_polarity(pwm.inverted and controller.INVERTS)


def configured_mixer(chip: Chip) -> Mixer:
    if not chip.config.pwm:
        return Mixer(None, chip.dac)
    controller = configured_controller(chip)
    return Mixer(modulator_for(chip, controller, _inverted(chip, controller)), chip.dac)


def _inverted(chip: Chip, controller: Controller | None) -> bool:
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


def configured_warnings(chip: Chip) -> Iterator[str]:
    controller = configured_controller(chip)
    return dimming_warnings(chip, controller, configured_mixer(chip), _inverted(chip, controller))


def dimming_warnings(
    chip: Chip, controller: Controller | None, mixer: Mixer, inverted: bool
) -> Iterator[str]:
    if not (pwm := chip.config.pwm):
        return
    if inverted and mixer.modulator and mixer.modulator.stretches:
        yield (
            "The PWM driver cannot invert its output, so a change of period can flash for one "
            "cycle. Remove pwm.min_frequency_hz if that shows."
        )
    if isinstance(controller, Unknown):
        yield (
            f"The driver of PWM chip {pwm.chip!r} is not one that ledbld knows, so pulses get a "
            "safe margin. If it works like a known one, set pwm.controller; otherwise "
            "pwm.resolution_ns narrows the margin to one tick."
        )
    elif controller:
        yield from _controller_warnings(chip, controller, mixer)
    reach = mixer.light(mixer.drive(1)).share / mixer.light(mixer.drive(0)).share
    if round(reach, 6) < NARROW_RANGE * (0.95 if controller else 1):
        yield (
            f"This frequency leaves a dimming range of only {reach:.3g}:1. Lower "
            "pwm.frequency_hz, or let the period stretch with pwm.min_frequency_hz."
        )


def _controller_warnings(chip: Chip, controller: Controller, mixer: Mixer) -> Iterator[str]:
    pwm, modulator, name = chip.config.pwm, mixer.modulator, controller.NAME
    assert pwm
    assert modulator
    if controller.GLITCH:
        yield (
            f"Each write to the {name} controller {controller.GLITCH}, so a change of level can "
            "glitch for one cycle, and no order of writes avoids that. brightness.fade_ms = 0 "
            "makes the fewest writes."
        )
    if pwm.inverted and not controller.INVERTS and not controller.HOLDS_HIGH:
        yield (
            f"The {name} controller cannot hold its output high, so behind an inverter the chip "
            "gets pulses of one tick as it starts. Remove the inverter."
        )
    made_hz = modulator.light(modulator.waveform(0.5)).frequency_hz or pwm.frequency_hz
    if 1 / NOTABLE_FREQUENCY_RATIO < made_hz / pwm.frequency_hz < NOTABLE_FREQUENCY_RATIO:
        return
    if controller.SHARES_PERIOD and chip.neighbours:
        cause = "has one period for all its panels. Give each a PWM chip of its own"
    elif controller.PERIOD_CHANGE is not PeriodChange.LATCHED and (
        made_hz < pwm.frequency_hz > (pwm.min_frequency_hz or pwm.frequency_hz)
    ):
        cause = (
            "cannot get from there to the period that dims furthest while the panel is lit. To "
            "trade range for less flicker, raise or remove pwm.min_frequency_hz"
        )
    else:
        cause = "cannot make that frequency. Set pwm.frequency_hz to one that it can"
    yield (
        f"Most levels run at {made_hz:.0f} Hz and not {pwm.frequency_hz:g} Hz: the {name} "
        f"controller {cause}."
    )
