"""From a level to what the PWM and the DAC must put out."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple, Protocol

from ledbld.policy.analog import CurrentDac
from ledbld.policy.curve import Curve, CurveShape
from ledbld.policy.waveform import Light, Modulator, Waveform


class Drive(NamedTuple):
    """Each part is None on a board that lacks it."""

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


class Scale(Protocol):
    @property
    def max(self) -> int: ...
    @property
    def curve(self) -> CurveShape: ...
    @property
    def floor_percent(self) -> float: ...
    @property
    def ceiling_percent(self) -> float: ...


class Dimmer:
    """The lit levels of one panel, from 1 to `max_level`. A fade asks for those in between."""

    def __init__(self, mixer: Mixer, scale: Scale) -> None:
        self.max_level = scale.max
        self.mixer = mixer
        ceiling = scale.ceiling_percent / 100
        floor = max(scale.floor_percent / 100, mixer.light(mixer.drive(0)).share)
        if not mixer.dac:
            ceiling = min(ceiling, mixer.light(mixer.drive(1)).share)
        self._curve = Curve(scale.curve, scale.max, floor, max(floor, ceiling))

    def drive(self, level: float) -> Drive:
        return self.mixer.drive(self._curve.fraction(level))

    def light(self, level: float) -> float:
        return self.mixer.light(self.drive(level)).share

    def level_of(self, drive: Drive, likely: int) -> int:
        """`likely` if nothing tells against it, and else the lowest that is at least as bright."""
        share = self.mixer.light(drive).share
        unread = self.mixer.dac and drive.dac_code is None
        if likely and (unread or share == self.light(likely)):
            return likely
        return 1 + bisect_left(range(1, self.max_level), share, key=self.light)

    def level_within(self, share: float) -> int:
        """The highest that gives no more light, or else the dimmest."""
        return max(bisect_right(range(1, self.max_level + 1), share, key=self.light), 1)

    def moved(self, level: int, levels: int) -> int:
        """`levels` away, and further if the light would not change. Never down to dark."""
        if levels == 0 or level == 0:
            return min(max(level, levels), self.max_level)
        direction, end = (1, self.max_level) if levels > 0 else (-1, 1)
        light = self.light(level)
        onward = range(min(max(level + levels, 1), self.max_level), end, direction)
        unchanged = bisect_left(onward, True, key=lambda other: self.light(other) != light)
        return onward[unchanged] if unchanged < len(onward) else end
