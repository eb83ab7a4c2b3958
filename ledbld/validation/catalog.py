"""Maps each chip family to its design review, and defines those of `generic` and `kernel`."""

from collections.abc import Iterator
from typing import Any

from ledbld.chips.bd81a76 import Bd81a76
from ledbld.chips.bd658x import Bd658x
from ledbld.chips.chip import Chip
from ledbld.chips.generic import Generic, Kernel
from ledbld.config.constants import Role
from ledbld.config.schema import Timing
from ledbld.validation.bd81a76 import Bd81a76Design
from ledbld.validation.bd658x import Bd658xDesign
from ledbld.validation.design import Design, PinRules, Problem, Review

KERNEL_OWNS_PINS = 'the kernel driver controls the pins with chip = "kernel"'


class GenericDesign(Design[Generic]):
    """A chip with no known datasheet, whose only limits are those in `[limits]`."""

    def problems(self) -> Iterator[Problem]:
        return iter(())

    def review(self) -> Review:
        unchecked = {} if self.config.limits else {"pulse-limits": ["limits.min_pulse_us"]}
        return Review(not_checked=unchecked)

    def pin_rules(self) -> PinRules:
        return PinRules()


class KernelDesign(GenericDesign):
    """A kernel backlight device. Keys that configure output pins are rejected."""

    def problems(self) -> Iterator[Problem]:
        config = self.config
        unused = ["pwm"] * bool(config.pwm)
        unused += [f"pins.{role}" for role in config.pins if role != Role.FAULT]
        unused += [
            f"timing.{key}"
            for key in ("supply_on_ms", "supply_off_ms", "pwm_delay_ms")
            if getattr(config.timing, key) != getattr(Timing(), key)
        ]
        for key in unused:
            yield Problem(
                key, f"{KERNEL_OWNS_PINS}; remove it, or name the chip that ledbld should drive"
            )


_DESIGNS: dict[type[Chip], type[Design[Any]]] = {
    Bd658x: Bd658xDesign,
    Bd81a76: Bd81a76Design,
    Generic: GenericDesign,
    Kernel: KernelDesign,
}


def design_of(chip: Chip) -> Design[Any]:
    """Returns the design review for the chip's family."""
    return _DESIGNS[type(chip)](chip)
