"""Calculates the figures and collects the warnings for one panel of a valid configuration."""

from collections.abc import Iterator
from dataclasses import replace

from ledbld.base.clock import MS
from ledbld.chips.catalog import chips_for
from ledbld.chips.chip import Chip
from ledbld.config.constants import KERNEL
from ledbld.config.schema import Config, PanelConfig
from ledbld.output.dimming_warnings import configured_warnings
from ledbld.output.modulation import configured_mixer
from ledbld.policy.curve import level_at_percent
from ledbld.policy.dimmer import Dimmer
from ledbld.policy.raw_levels import RawLevels, RawRange
from ledbld.policy.waveform import Light
from ledbld.pwm.catalog import controller_for
from ledbld.validation.catalog import design_of
from ledbld.validation.design import Review

# Flicker thresholds of IEEE 1789-2015, for 100% modulation.
LOW_RISK_HZ = 1250
NO_EFFECT_HZ = 3000
# The range of a kernel backlight device is not known here, so its figures assume a fine one.
ASSUMED_MAX_RAW = 100_000


def levels(config: Config, name: str) -> list[Light]:
    """Returns the light output of each level, starting at level 1.

    It uses the PWM controller's configured clock, or else its most common one. The list is empty
    for a `kernel` panel, whose output depends on the kernel backlight device.
    """
    if config.panel[name].chip == KERNEL:
        return []
    mixer = configured_mixer(chips_for(config)[name])
    dimmer = Dimmer(mixer, config.panel[name].brightness)
    return [mixer.light(dimmer.drive(level)) for level in range(1, dimmer.max_level + 1)]


def warnings(config: Config, name: str) -> list[str]:
    """Returns the same warnings as `review`, without calculating the output of every level."""
    chip = chips_for(config)[name]
    return _setup_warnings(config, name, chip) + design_of(chip).review().warnings


def review(config: Config, name: str) -> Review:
    """Returns all figures and warnings for the panel called `name`."""
    chip, figures = chips_for(config)[name], {}
    if outputs := levels(config, name):
        low_risk = sum((level.frequency_hz or LOW_RISK_HZ) >= LOW_RISK_HZ for level in outputs)
        figures = {
            "dimming_range": outputs[-1].fraction / outputs[0].fraction,
            "distinct_levels": len({level.fraction for level in outputs}),
            "low_flicker_percent": 100 * low_risk / len(outputs),
        }
    if chip.has_reset_pin:
        figures["reset_low_ms"] = chip.reset_ns / MS
    design = design_of(chip).review()
    all_warnings = _setup_warnings(config, name, chip) + design.warnings
    figures |= design.figures | _ceiling_figures(config.panel[name], outputs)
    return replace(design, figures=figures, warnings=all_warnings)


def _ceiling_figures(panel: PanelConfig, outputs: list[Light]) -> dict[str, float]:
    """Returns the percentage of the full LED current that each configured ceiling allows.

    The current of a kernel backlight device is known only if its `scale` is linear. For any other,
    a second figure gives the percentage of its highest raw value.
    """
    brightness, thermal = panel.brightness, panel.thermal
    percents = {
        "max": 100 if brightness.ceiling_percent < 100 else None,
        "thermal": thermal.min_percent if thermal else None,
        "failed": thermal.failed_percent if thermal else None,
        "night": panel.night.ceiling_percent if panel.night else None,
        "idle": panel.idle.dim_percent if panel.idle else None,
    }
    figures = {}
    for name, percent in percents.items():
        if not percent:
            continue
        level = level_at_percent(percent, brightness.max)
        if outputs:
            figures[f"{name}_current_percent"] = 100 * outputs[level - 1].fraction
            continue
        for unit, linear in (("current", True), ("raw", False)):
            device = RawLevels(RawRange(1, ASSUMED_MAX_RAW, ASSUMED_MAX_RAW, linear), brightness)
            figures[f"{name}_{unit}_percent"] = 100 * device.light(level)
    return figures


def _setup_warnings(config: Config, name: str, chip: Chip) -> list[str]:
    return [
        *configured_warnings(chip),
        *_sharing_warnings(config, name),
        *_touch_warnings(config, name),
    ]


def _touch_warnings(config: Config, name: str) -> Iterator[str]:
    """Warns if this panel watches all input devices while another panel never idles."""
    idle = config.panel[name].idle
    no_idle = [other for other, panel in config.panel.items() if not panel.idle]
    if idle and idle.devices == ["*"] and no_idle:
        yield (
            f"Any touch may be meant for panel.{no_idle[0]}, which has no [idle], so touches pass "
            "through this panel while that one is lit. Name its touchscreen in idle.devices."
        )


def _sharing_warnings(config: Config, name: str) -> Iterator[str]:
    """Warns if another channel of the same PWM chip may need a different period."""
    if not (pwm := config.panel[name].pwm):
        return
    controller = controller_for(pwm)
    if controller.DRIVERS and not controller.SHARES_PERIOD:
        return
    stretches = (pwm.min_frequency_hz or pwm.frequency_hz) < pwm.frequency_hz
    for other_name, panel in config.panel.items():
        for key, other in (("pwm", panel.pwm), ("sync", panel.sync)):
            # On a controller that is known to share its period, the panels use a common one.
            agreed = controller.SHARES_PERIOD and key == "pwm"
            shares = other and other is not pwm and other.chip == pwm.chip and not agreed
            if other and shares and (stretches or other.frequency_hz != pwm.frequency_hz):
                yield (
                    f"panel.{other_name}.{key} uses PWM chip {pwm.chip!r} at another period. If "
                    "its channels share one period, expect io-error or a wrong waveform: use "
                    "one fixed frequency, or another chip."
                )
                return
