"""An LED driver that has the configured limits. Any fault stops it, and latches until EN falls."""

from math import ceil
from typing import ClassVar

from ledbld.backend.sim.model import ChipModel
from ledbld.base.clock import US, Clock
from ledbld.config.constants import GENERIC
from ledbld.config.schema import Limits, PanelConfig

FULL_CURRENT_MA = 100.0


class GenericModel(ChipModel):
    PARTS: ClassVar[tuple[str, ...]] = (GENERIC,)
    INPUTS = ("en", "pwm")

    def __init__(self, config: PanelConfig, clock: Clock) -> None:
        super().__init__(config, clock)
        self._limits = config.limits or Limits()
        self._latches = "en" in config.pins and config.pins["en"].tied is None
        self._latched = False
        self.evolve()

    def strapped_high(self, role: str) -> bool:
        return role == "en"

    @property
    def _enabled(self) -> bool:
        return self.high("supply") and self.high("en")

    def judge(self) -> None:
        if self._enabled:
            limits = self._limits
            pulse_ns = ceil(round(limits.min_pulse_us * US, 3))
            self.judge_pulses("pwm", pulse_ns, limits.min_frequency_hz, limits.max_frequency_hz)

    def evolve(self) -> None:
        self._latched = self._enabled and (bool(self.causes) or (self._latched and self._latches))
        self.outputs = {"fault": self._latched}
        lit = self._enabled and not self._latched
        self.led_current_ma = FULL_CURRENT_MA * self.pins["pwm"].duty if lit else 0.0
