"""Warnings about the limitations of dimming a chip with a given PWM controller."""

from collections.abc import Iterator

from ledbld.base.clock import SECOND
from ledbld.chips.chip import Chip
from ledbld.output.modulation import configured_controller, configured_mixer, inverts_in_software
from ledbld.policy.dimmer import Mixer
from ledbld.pwm.base import Controller, PeriodChange
from ledbld.pwm.unknown import Unknown

# The thresholds for a warning, as ratios.
MIN_DIMMING_RANGE = 20
NOTABLE_FREQUENCY_RATIO = 1.3
NOTABLE_OVERSHOOT = 1.1
# Leaves room for a pulse that is rounded up.
FLOOR_MARGIN = 0.8


def configured_warnings(chip: Chip) -> Iterator[str]:
    """Yields the warnings for the controller that the configuration names."""
    if chip.config.pwm:
        controller = configured_controller(chip)
        inverted = inverts_in_software(chip, controller)
        yield from dimming_warnings(chip, controller, configured_mixer(chip), inverted)


def dimming_warnings(
    chip: Chip, controller: Controller, mixer: Mixer, inverted: bool
) -> Iterator[str]:
    """Yields the warnings for this controller. `inverted` means inverted in software."""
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
            actual_hz = SECOND / period_ns
            yield f"That driver has refused a period, so every level runs at {actual_hz:.0f} Hz."
    elif not controller.HAS_REAL_TIMES:
        if chip.config.limits:
            yield f"The {controller.NAME} controller makes its own pulses, so [limits] is not kept."
    elif controller.DRIVERS:
        yield from _controller_warnings(chip, controller, mixer)
        yield from _overshoot_warnings(controller, mixer, inverted)
    ratio = mixer.light(mixer.drive(1)).fraction / mixer.light(mixer.drive(0)).fraction
    set_by_floor = ratio * (chip.config.brightness.floor_percent or 0) >= 100
    if (
        round(ratio, 6) < MIN_DIMMING_RANGE * (0.95 if controller.DRIVERS else 1)
        and not set_by_floor
    ):
        yield (
            f"This frequency leaves a dimming range of only {ratio:.3g}:1. Lower "
            "pwm.frequency_hz, or let the period stretch with pwm.min_frequency_hz."
        )


def _overshoot_warnings(controller: Controller, mixer: Mixer, inverted: bool) -> Iterator[str]:
    """Yields a warning if a period change can make one cycle noticeably too bright."""
    modulator = mixer.modulator
    if inverted or not modulator:
        return
    overshoots = [
        max(state.fraction for state in modulator.plan_writes(below, above) or [above])
        / above.fraction
        for below, above in modulator.period_changes()
    ]
    if (worst := max(overshoots, default=1)) > NOTABLE_OVERSHOOT:
        yield (
            f"Where a low level changes the period, the {controller.NAME} controller can give "
            f"{worst:.2g} times the light for a cycle: its new prescaler acts at once, and only a "
            "longer pulse stays legal then. Remove pwm.min_frequency_hz if that shows."
        )


def _controller_warnings(chip: Chip, controller: Controller, mixer: Mixer) -> Iterator[str]:
    """Yields warnings about glitches, an unusable inverter, and a frequency that is not met."""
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
    actual_hz = modulator.light(modulator.waveform(0.5)).frequency_hz or pwm.frequency_hz
    if 1 / NOTABLE_FREQUENCY_RATIO < actual_hz / pwm.frequency_hz < NOTABLE_FREQUENCY_RATIO:
        return
    if controller.SHARES_PERIOD and chip.neighbours:
        cause = "has one period for all its panels. Give each a PWM chip of its own"
    elif controller.PERIOD_CHANGE is not PeriodChange.LATCHED and (
        actual_hz < pwm.frequency_hz > (pwm.min_frequency_hz or pwm.frequency_hz)
    ):
        cause = (
            "cannot get from there to the period that dims furthest while the panel is lit. To "
            "trade range for less flicker, raise or remove pwm.min_frequency_hz"
        )
        floor = (chip.config.brightness.floor_percent or 0) / 100
        max_hz = min(FLOOR_MARGIN * floor * SECOND / chip.limits.min_pulse_ns, pwm.frequency_hz)
        if max_hz > actual_hz:
            cause += f". With this floor_percent, {max_hz:.0f} costs no range"
    else:
        cause = "cannot make that frequency. Set pwm.frequency_hz to one that it can"
    yield (
        f"Most levels run at {actual_hz:.0f} Hz and not {pwm.frequency_hz:g} Hz: the {name} "
        f"controller {cause}."
    )
