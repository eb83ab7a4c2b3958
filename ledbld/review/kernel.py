"""What a panel on the kernel's own backlight device cannot have."""

from collections.abc import Iterator

from ledbld.config.schema import Timing
from ledbld.review.design import Problem
from ledbld.review.generic import GenericDesign

KEEPS_PINS = 'the kernel\'s driver keeps the pins with chip = "kernel"'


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
