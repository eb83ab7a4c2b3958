"""Waveforms, a chip's limits on them, and what turns a share of the light into one."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol


class Waveform(NamedTuple):
    """As the chip's pin sees it, unless it is said to be as written to sysfs."""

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


class Modulator(Protocol):
    """The legal waveforms of one chip on one PWM. Each is asked of the driver, which rounds it."""

    dimmest: Waveform
    brightest_pulsed: Waveform
    full: Waveform
    """The same as `brightest_pulsed` where 100% is not steady."""
    most_pulsed_share: float
    """The most light that `brightest_pulsed` can give."""
    stretches: bool

    def waveform(self, share: float) -> Waveform:
        """The nearest that is not dark. A greater share never gives less light."""

    def light(self, waveform: Waveform) -> Light: ...

    def route(self, start: Waveform, waveform: Waveform) -> list[Waveform] | None:
        """The states after each write on the way. They and `start` are as written to sysfs.

        None if the running PWM cannot get there.
        """
