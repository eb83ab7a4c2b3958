"""From a level to what the PWM and the DAC must put out."""

from dataclasses import dataclass
from math import ceil, floor
from typing import NamedTuple

from ledbld.policy.curve import Curve
from ledbld.policy.levels import Levels, Scale
from ledbld.policy.modulator import Modulator
from ledbld.policy.waveform import Light, Waveform

# Keeps a current that is exactly on a code from slipping to the next through rounding error.
_SLACK = 1e-9


@dataclass(frozen=True)
class CurrentDac:
    """A DAC that sets the LED current.

    Code 0 is the brightest, and each further code takes `step_ma` from one channel.

    The currents are a typical chip's. Another may give up to `spread_ma` more or less.
    """

    zero_code_ma: float
    step_ma: float
    max_ma: float
    min_ma: float
    spread_ma: float

    def current_ma(self, code: int) -> float:
        return max(0.0, self.zero_code_ma - code * self.step_ma)

    def code_at_most(self, current_ma: float) -> int:
        return max(0, ceil((self.zero_code_ma - current_ma) / self.step_ma - _SLACK))

    @property
    def brightest_code(self) -> int:
        return self.code_at_most(self.max_ma)

    @property
    def dimmest_code(self) -> int:
        code = floor((self.zero_code_ma - self.min_ma) / self.step_ma + _SLACK)
        return max(code, self.brightest_code)

    @property
    def range(self) -> float:
        return self.current_ma(self.brightest_code) / self.current_ma(self.dimmest_code)


class Drive(NamedTuple):
    """The PWM's waveform and the DAC's code. Each is None on a board that lacks it."""

    waveform: Waveform | None
    dac_code: int | None

    @property
    def duty(self) -> float:
        return self.waveform.fraction if self.waveform else 1.0


class Mixer:
    """Shares a fraction of the full light between current and duty: current first."""

    def __init__(self, modulator: Modulator | None, dac: CurrentDac | None) -> None:
        self.modulator = modulator
        self.dac = dac

    def drive(self, fraction: float) -> Drive:
        modulator, dac = self.modulator, self.dac
        if not dac:
            return Drive(modulator.waveform(fraction) if modulator else None, None)
        average_ma = fraction * dac.current_ma(dac.brightest_code)
        floor_ma = dac.current_ma(dac.dimmest_code)
        if average_ma >= floor_ma or not modulator:
            code = dac.code_at_most(max(average_ma, floor_ma))
            return Drive(modulator.full if modulator else None, code)
        # No duty between the longest pulse and 100% is legal. A little more current closes
        # that gap, which would show as a step where the two kinds of dimming meet. On a chip
        # of unknown current it could overshoot.
        longest, share = modulator.brightest_pulsed, modulator.most_pulsed_share
        if average_ma > floor_ma * share and modulator.full != longest and not dac.spread_ma:
            code = dac.code_at_most(average_ma / share)
            return Drive(longest, max(code, dac.brightest_code))
        return Drive(modulator.waveform(average_ma / floor_ma), dac.dimmest_code)

    def light(self, drive: Drive) -> Light:
        modulator, dac = self.modulator, self.dac
        share, frequency_hz = (
            modulator.light(drive.waveform) if modulator and drive.waveform else Light(1, None)
        )
        if dac and drive.dac_code is not None:
            share = share * dac.current_ma(drive.dac_code) / dac.current_ma(dac.brightest_code)
        return Light(share, frequency_hz)


class Dimmer(Levels):
    """The levels of a chip whose PWM and DAC ledbld drives."""

    def __init__(self, mixer: Mixer, scale: Scale) -> None:
        super().__init__(scale.max)
        self.mixer = mixer
        ceiling = scale.ceiling_percent / 100
        floor = max(scale.floor_percent / 100, mixer.light(mixer.drive(0)).share)
        if not mixer.dac:
            ceiling = min(ceiling, mixer.light(mixer.drive(1)).share)
        self._curve = Curve(scale.curve or "cie1931", scale.max, floor, max(floor, ceiling))

    def drive(self, level: float) -> Drive:
        return self.mixer.drive(self._curve.fraction(level))

    def light(self, level: float) -> float:
        return self.mixer.light(self.drive(level)).share

    def level_of(self, drive: Drive, likely: int) -> int:
        """Returns the level that a drive shows: `likely` if that fits, or else the next up."""
        share = self.mixer.light(drive).share
        unread = self.mixer.dac and drive.dac_code is None
        if likely and (unread or share == self.light(likely)):
            return likely
        return self.level_from(share)
