"""Converts a level to a PWM waveform and a DAC code."""

from dataclasses import dataclass
from math import ceil, floor
from typing import NamedTuple

from ledbld.policy.curve import Curve
from ledbld.policy.levels import Levels, Scale
from ledbld.policy.modulator import Modulator
from ledbld.policy.waveform import Light, Waveform

# Keeps floating-point error from moving a current that exactly matches a code to the next code.
_EPSILON = 1e-9


@dataclass(frozen=True)
class CurrentDac:
    """A DAC that sets the LED current.

    Code 0 is the brightest, and each increment reduces the current of one channel by `step_ma`. The
    currents are typical values; an individual chip may differ by up to `spread_ma` either way.
    """

    zero_code_ma: float
    step_ma: float
    max_ma: float
    min_ma: float
    spread_ma: float

    def current_ma(self, code: int) -> float:
        return max(0.0, self.zero_code_ma - code * self.step_ma)

    def code_at_most(self, current_ma: float) -> int:
        """Returns the brightest code whose current does not exceed `current_ma`."""
        return max(0, ceil((self.zero_code_ma - current_ma) / self.step_ma - _EPSILON))

    @property
    def brightest_code(self) -> int:
        return self.code_at_most(self.max_ma)

    @property
    def dimmest_code(self) -> int:
        code = floor((self.zero_code_ma - self.min_ma) / self.step_ma + _EPSILON)
        return max(code, self.brightest_code)

    @property
    def range(self) -> float:
        """The ratio of the highest usable current to the lowest."""
        return self.current_ma(self.brightest_code) / self.current_ma(self.dimmest_code)


class Drive(NamedTuple):
    """A PWM waveform and a DAC code. Each is None if the board lacks that output."""

    waveform: Waveform | None
    dac_code: int | None

    @property
    def duty(self) -> float:
        return self.waveform.fraction if self.waveform else 1.0


class Mixer:
    """Combines analog and PWM dimming. It reduces the current first, and then the duty cycle."""

    def __init__(self, modulator: Modulator | None, dac: CurrentDac | None) -> None:
        self.modulator = modulator
        self.dac = dac

    def drive(self, fraction: float) -> Drive:
        """Returns the outputs for a fraction of full brightness."""
        modulator, dac = self.modulator, self.dac
        if not dac:
            return Drive(modulator.waveform(fraction) if modulator else None, None)
        average_ma = fraction * dac.current_ma(dac.brightest_code)
        floor_ma = dac.current_ma(dac.dimmest_code)
        if average_ma >= floor_ma or not modulator:
            code = dac.code_at_most(max(average_ma, floor_ma))
            return Drive(modulator.full if modulator else None, code)
        # No duty between the longest pulse and 100% is legal, which would show as a jump where
        # PWM dimming meets analog dimming. Slightly more current fills that gap, unless the
        # chip's current is not known exactly, in which case it could overshoot.
        longest, max_duty = modulator.brightest_pulsed, modulator.max_pulsed_fraction
        if average_ma > floor_ma * max_duty and modulator.full != longest and not dac.spread_ma:
            code = dac.code_at_most(average_ma / max_duty)
            return Drive(longest, max(code, dac.brightest_code))
        return Drive(modulator.waveform(average_ma / floor_ma), dac.dimmest_code)

    def light(self, drive: Drive) -> Light:
        """Returns the light output that `drive` produces."""
        modulator, dac = self.modulator, self.dac
        duty, frequency_hz = (
            modulator.light(drive.waveform) if modulator and drive.waveform else Light(1, None)
        )
        if dac and drive.dac_code is not None:
            duty = duty * dac.current_ma(drive.dac_code) / dac.current_ma(dac.brightest_code)
        return Light(duty, frequency_hz)


class Dimmer(Levels):
    """The brightness levels of a chip whose PWM and DAC ledbld drives directly."""

    def __init__(self, mixer: Mixer, scale: Scale) -> None:
        super().__init__(scale.max)
        self.mixer = mixer
        ceiling = scale.ceiling_percent / 100
        floor = max((scale.floor_percent or 0) / 100, mixer.light(mixer.drive(0)).fraction)
        if not mixer.dac:
            ceiling = min(ceiling, mixer.light(mixer.drive(1)).fraction)
        self._curve = Curve(scale.curve or "cie1931", scale.max, floor, max(floor, ceiling))

    def drive(self, level: float) -> Drive:
        """Returns the outputs for a level."""
        return self.mixer.drive(self._curve.fraction(level))

    def light(self, level: float) -> float:
        return self.mixer.light(self.drive(level)).fraction

    def level_of(self, drive: Drive, likely: int) -> int:
        """Returns the level that produces `drive`.

        That is `likely` if it matches, and otherwise the lowest level that is at least as bright.
        """
        fraction = self.mixer.light(drive).fraction
        dac_unreadable = self.mixer.dac and drive.dac_code is None
        if likely and (dac_unreadable or fraction == self.light(likely)):
            return likely
        return self.level_at_least(fraction)
