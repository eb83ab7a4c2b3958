"""Model of a generic LED driver chip."""

from math import ceil
from typing import ClassVar

from ledbld.backend.sim.model import ChipModel
from ledbld.base.clock import MS, US, Clock
from ledbld.config.constants import GENERIC, Role
from ledbld.config.schema import Limits, PanelConfig

FULL_CURRENT_MA = 100.0


class GenericModel(ChipModel):
    """A chip with the configured pulse limits.

    Any fault stops it. If the host controls EN, the fault latches until EN goes low.
    """

    PARTS: ClassVar[tuple[str, ...]] = (GENERIC,)
    INPUTS = (Role.EN, Role.PWM)

    def __init__(self, config: PanelConfig, clock: Clock) -> None:
        super().__init__(config, clock)
        self._limits = config.limits or Limits()
        self._latches = "en" in config.pins and config.pins["en"].tied is None
        self._latched = False
        self._ready_since_ns = 0
        self.update_state()

    def strapped_high(self, role: Role) -> bool:
        return role == Role.EN

    @property
    def _enabled(self) -> bool:
        return self.high(Role.SUPPLY) and self.high(Role.EN)

    def check_rules(self) -> None:
        if self.rose(Role.PWM) or self.rose(Role.SUPPLY):
            self._ready_since_ns = self.clock.now_ns()
        if self.rose(Role.EN) and (delay_ms := self.config.timing.enable_delay_ms) is not None:
            ready = self.high(Role.PWM) and self.high(Role.SUPPLY)
            if not ready or self.clock.now_ns() - self._ready_since_ns < delay_ms * MS:
                self.violate("start-order", "EN rises too soon after the PWM and the supply")
        if self._enabled:
            limits = self._limits
            pulse_ns = ceil(round(limits.min_pulse_us * US, 3))
            self.check_pulses(Role.PWM, pulse_ns, limits.min_frequency_hz, limits.max_frequency_hz)

    def update_state(self) -> None:
        self._latched = self._enabled and (bool(self.faults) or (self._latched and self._latches))
        self.outputs = {Role.FAULT: self._latched}
        leds_on = self._enabled and not self._latched
        self.led_current_ma = FULL_CURRENT_MA * self.pins[Role.PWM].duty if leds_on else 0.0
