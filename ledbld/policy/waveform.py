"""Waveforms, and a chip's limits on them."""

from dataclasses import dataclass
from typing import NamedTuple


class Waveform(NamedTuple):
    """A period and a duty. They are the pin's, unless a name says "written" for sysfs."""

    period_ns: int
    duty_ns: int

    @property
    def fraction(self) -> float:
        return self.duty_ns / self.period_ns if self.period_ns else 0.0

    @property
    def steady(self) -> bool:
        return self.duty_ns in (0, self.period_ns)

    def inverted(self, really: bool = True) -> "Waveform":
        return Waveform(self.period_ns, self.period_ns - self.duty_ns) if really else self


@dataclass(frozen=True)
class PulseLimits:
    min_frequency_hz: float
    max_frequency_hz: float
    min_pulse_ns: int


class NoWaveformError(Exception):
    """The PWM makes no pulses that the chip allows."""


class Light(NamedTuple):
    """What a waveform really gives. `frequency_hz` is None for steady light."""

    share: float
    frequency_hz: float | None
