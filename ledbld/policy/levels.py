"""The mapping from levels to light output, independent of the hardware that produces it."""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from typing import Protocol

from ledbld.policy.curve import CurveShape


class Scale(Protocol):
    """The keys of `[brightness]` that define the brightness of each level."""

    @property
    def max(self) -> int: ...
    @property
    def curve(self) -> CurveShape | None: ...
    @property
    def floor_percent(self) -> float | None: ...
    @property
    def ceiling_percent(self) -> float: ...


class Levels(ABC):
    """The levels from 1 to `max_level`. Fades also use fractional levels in between."""

    def __init__(self, max_level: int) -> None:
        self.max_level = max_level

    @abstractmethod
    def light(self, level: float) -> float:
        """Returns the light output as a fraction of the maximum. It is monotonic in `level`."""

    def level_at_least(self, fraction: float) -> int:
        """Returns the lowest level with at least this light output, or `max_level` if none."""
        return 1 + bisect_left(range(1, self.max_level), fraction, key=self.light)

    def level_at_most(self, fraction: float) -> int:
        """Returns the highest level with at most this light output, or 1 if none."""
        return max(bisect_right(range(1, self.max_level + 1), fraction, key=self.light), 1)

    def level_after_step(self, level: int, delta: int) -> int:
        """Returns the level after a step of `delta`, or further if the output would not change.

        A step down never turns the backlight off.
        """
        if delta == 0 or level == 0:
            return min(max(level, delta), self.max_level)
        direction, end = (1, self.max_level) if delta > 0 else (-1, 1)
        light = self.light(level)
        candidates = range(min(max(level + delta, 1), self.max_level), end, direction)
        unchanged = bisect_left(candidates, True, key=lambda other: self.light(other) != light)
        return candidates[unchanged] if unchanged < len(candidates) else end
