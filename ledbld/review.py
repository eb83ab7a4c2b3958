"""What can be said about a configuration without hardware."""

from collections.abc import Iterator
from typing import NamedTuple

from ledbld.chips.catalog import chip_for
from ledbld.chips.chip import Chip, Review
from ledbld.clock import MS, SECOND
from ledbld.config.schema import Config, PanelConfig

NARROW_RANGE = 20
# IEEE 1789-2015, for fully modulated light.
LOW_RISK_HZ = 1250
NO_EFFECT_HZ = 3000


class Level(NamedTuple):
    """`frequency_hz` is None for steady light."""

    light: float
    frequency_hz: float | None


def levels(config: PanelConfig) -> list[Level]:
    """From level 1 up."""
    dimmer = chip_for(config).dimmer()

    def at(level: int) -> Level:
        waveform = dimmer.drive(level).waveform
        frequency_hz = SECOND / waveform.period_ns if waveform and not waveform.steady else None
        return Level(dimmer.light(level), frequency_hz)

    return [at(level) for level in range(1, dimmer.max_level + 1)]


def warnings(config: Config, name: str) -> list[str]:
    chip = chip_for(config.panel[name])
    return [*_range_warnings(chip), *_sharing_warnings(config, name), *chip.review().warnings]


def review(config: Config, name: str) -> Review:
    chip, lit = chip_for(config.panel[name]), levels(config.panel[name])
    low_risk = sum((level.frequency_hz or LOW_RISK_HZ) >= LOW_RISK_HZ for level in lit)
    figures = {
        "dimming_range": lit[-1].light / lit[0].light,
        "distinct_levels": len({level.light for level in lit}),
        "low_flicker_percent": 100 * low_risk / len(lit),
        "reset_low_ms": chip.reset_ns / MS,
    }
    return Review(figures | chip.review().figures, warnings(config, name))


def _range_warnings(chip: Chip) -> Iterator[str]:
    mixer = chip.mixer()
    reach = 1 / mixer.light(mixer.drive(0))
    if chip.config.pwm and round(reach, 6) < NARROW_RANGE:
        yield (
            f"This frequency leaves a dimming range of only {reach:.3g}:1. Lower "
            "pwm.frequency_hz, or let the period stretch with pwm.min_frequency_hz."
        )


def _sharing_warnings(config: Config, name: str) -> Iterator[str]:
    if not (pwm := config.panel[name].pwm):
        return
    stretches = (pwm.min_frequency_hz or pwm.frequency_hz) < pwm.frequency_hz
    for other_name, panel in config.panel.items():
        for key, other in (("pwm", panel.pwm), ("sync", panel.sync)):
            shares = other and other is not pwm and other.chip == pwm.chip
            if other and shares and (stretches or other.frequency_hz != pwm.frequency_hz):
                yield (
                    f"panel.{other_name}.{key} uses PWM chip {pwm.chip!r} at another period. If "
                    "its channels share one period, expect io-error or a wrong waveform: use "
                    "one fixed frequency, or another chip."
                )
                return
