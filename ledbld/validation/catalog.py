"""The design review of each chip family."""

from collections.abc import Iterator
from typing import Any

from ledbld.chips.bd81a76 import Bd81a76
from ledbld.chips.bd658x import Bd658x
from ledbld.chips.chip import Chip
from ledbld.chips.generic import Generic, Kernel
from ledbld.config.schema import Timing
from ledbld.validation.bd81a76 import Bd81a76Design
from ledbld.validation.bd658x import Bd658xDesign
from ledbld.validation.design import Design, Order, Problem, Review

KEEPS_PINS = 'the kernel\'s driver keeps the pins with chip = "kernel"'


class GenericDesign(Design[Generic]):
    def problems(self) -> Iterator[Problem]:
        return iter(())

    def review(self) -> Review:
        unchecked = {} if self.config.limits else {"pulse-limits": ["limits.min_pulse_us"]}
        return Review(not_checked=unchecked)

    def order(self) -> Order:
        return Order()


class KernelDesign(GenericDesign):
    def problems(self) -> Iterator[Problem]:
        config = self.config
        unused = ["pwm"] * bool(config.pwm)
        unused += [f"pins.{role}" for role in config.pins if role != "fault"]
        unused += [
            f"timing.{key}"
            for key in ("supply_on_ms", "supply_off_ms", "pwm_delay_ms")
            if getattr(config.timing, key) != getattr(Timing(), key)
        ]
        for key in unused:
            yield Problem(
                key, f"{KEEPS_PINS}; remove it, or name the chip that ledbld should drive"
            )


_DESIGNS: dict[type[Chip], type[Design[Any]]] = {
    Bd658x: Bd658xDesign,
    Bd81a76: Bd81a76Design,
    Generic: GenericDesign,
    Kernel: KernelDesign,
}


def design_of(chip: Chip) -> Design[Any]:
    return _DESIGNS[type(chip)](chip)
