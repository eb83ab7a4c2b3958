"""LED drivers for which ledbld has no datasheet values. Their limits come from `[limits]`."""

from collections.abc import Mapping, Set
from math import ceil
from typing import ClassVar

from ledbld.base.clock import MS, US
from ledbld.chips.chip import Chip, FaultPin, Wait
from ledbld.config.constants import GENERIC, KERNEL, Role
from ledbld.config.schema import Limits, PanelConfig
from ledbld.policy.waveform import PulseLimits


class Generic(Chip):
    """Any LED driver with a PWM input, and optionally an enable pin and a fault pin."""

    PARTS: ClassVar[tuple[str, ...]] = (GENERIC,)
    RESET_PIN = Role.EN
    NEEDS_RESET_PIN = False
    STRAP_PINS = ()
    FAULT_PINS: ClassVar = {Role.FAULT: FaultPin("no-output", active_low=False)}
    OPTIONAL_KEYS = ("limits",)
    BOARD_KEYS: ClassVar = {}

    def __init__(self, config: PanelConfig) -> None:
        super().__init__(config)
        self._configured = config.limits or Limits()

    @property
    def dimming_pin(self) -> Role:
        return Role.PWM

    @property
    def limits(self) -> PulseLimits:
        configured = self._configured
        # With a pulse width of 0, a nonzero level would turn the backlight off.
        pulse_ns = max(ceil(round(configured.min_pulse_us * US, 3)), 1)
        return PulseLimits(configured.min_frequency_hz, configured.max_frequency_hz, pulse_ns)

    @property
    def straps(self) -> Mapping[Role, bool]:
        return {}

    @property
    def startup(self) -> Wait:
        return Wait(self.config.timing.startup_ms * MS)

    @property
    def latch_delay_ns(self) -> float:
        return self._configured.fault_delay_ms * MS

    def time_to_recur(self, faults: Set[str]) -> Wait:
        return Wait(self.latch_delay_ns)

    def explain(self, fault: str, together: Set[str]) -> str:
        return "the driver's fault line is active; its datasheet has the causes"


class Kernel(Generic):
    """An LED driver that is controlled through a kernel backlight device."""

    PARTS = (KERNEL,)

    @property
    def has_reset_pin(self) -> bool:
        """Always true: the kernel driver switches the chip off at raw value 0."""
        return True
