"""What a user should know about the way that a PWM dims a chip."""

from collections.abc import Iterator

from ledbld.base.clock import SECOND
from ledbld.chips.chip import Chip
from ledbld.output.modulation import configured_controller, configured_mixer, inverts_in_software
from ledbld.policy.dimmer import Mixer
from ledbld.pwm_controllers.controller import Controller, PeriodChange
from ledbld.pwm_controllers.unknown import Unknown

NARROW_RANGE = 20
NOTABLE_FREQUENCY_RATIO = 1.3
NOTABLE_OVERSHOOT = 1.1
# Leaves room for a pulse that is rounded up.
FLOOR_MARGIN = 0.8


def configured_warnings(chip: Chip) -> Iterator[str]:
    if chip.config.pwm:
        controller = configured_controller(chip)
        inverted = inverts_in_software(chip, controller)
        yield from dimming_warnings(chip, controller, configured_mixer(chip), inverted)


def dimming_warnings(
    chip: Chip, controller: Controller, mixer: Mixer, inverted: bool
) -> Iterator[str]:
    if not (pwm := chip.config.pwm):
        return
    if inverted and mixer.modulator and mixer.modulator.stretches:
        yield (
            "The PWM is inverted in software, so a change of period can flash for one "
            "cycle. Remove pwm.min_frequency_hz if that shows."
        )
    if isinstance(controller, Unknown):
        yield (
            f"The driver of PWM chip {pwm.chip!r} is not one that ledbld knows, so the margin on "
            "its pulses is a guess. Prove them with a capture and `ledbld verify`. If it works "
            "like a known one, set pwm.controller; otherwise pwm.resolution_ns sets the margin."
        )
        if period_ns := controller.only_period_ns:
            made_hz = SECOND / period_ns
            yield f"That driver has refused a period, so every level runs at {made_hz:.0f} Hz."
    elif not controller.HAS_REAL_TIMES:
        if chip.config.limits:
            yield f"The {controller.NAME} controller makes its own pulses, so [limits] is not kept."
    elif controller.DRIVERS:
        yield from _controller_warnings(chip, controller, mixer)
        yield from _overshoot_warnings(controller, mixer, inverted)
    reach = mixer.light(mixer.drive(1)).share / mixer.light(mixer.drive(0)).share
    asked_for = reach * chip.config.brightness.floor_percent >= 100
    if round(reach, 6) < NARROW_RANGE * (0.95 if controller.DRIVERS else 1) and not asked_for:
        yield (
            f"This frequency leaves a dimming range of only {reach:.3g}:1. Lower "
            "pwm.frequency_hz, or let the period stretch with pwm.min_frequency_hz."
        )


def _overshoot_warnings(controller: Controller, mixer: Mixer, inverted: bool) -> Iterator[str]:
    modulator = mixer.modulator
    if inverted or not modulator:
        return
    overshoots = [
        max(state.fraction for state in modulator.route(below, above) or [above]) / above.fraction
        for below, above in modulator.period_changes()
    ]
    if (worst := max(overshoots, default=1)) > NOTABLE_OVERSHOOT:
        yield (
            f"Where a low level changes the period, the {controller.NAME} controller can give "
            f"{worst:.2g} times the light for a cycle: its new prescaler acts at once, and only a "
            "longer pulse stays legal then. Remove pwm.min_frequency_hz if that shows."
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
    if pwm.inverted and not (controller.HOLDS_LOW if controller.INVERTS else controller.HOLDS_HIGH):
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
        floor = chip.config.brightness.floor_percent / 100
        free_hz = min(FLOOR_MARGIN * floor * SECOND / chip.limits.min_pulse_ns, pwm.frequency_hz)
        if free_hz > made_hz:
            cause += f". With this floor_percent, {free_hz:.0f} costs no range"
    else:
        cause = "cannot make that frequency. Set pwm.frequency_hz to one that it can"
    yield (
        f"Most levels run at {made_hz:.0f} Hz and not {pwm.frequency_hz:g} Hz: the {name} "
        f"controller {cause}."
    )
