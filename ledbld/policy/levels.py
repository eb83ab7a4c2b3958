"""A panel's lit levels, whatever makes their light."""

from abc import ABC, abstractmethod
from bisect import bisect_left, bisect_right
from typing import Protocol

from ledbld.policy.curve import CurveShape


class Scale(Protocol):
    """The keys of `[brightness]` that say what each level means."""

    @property
    def max(self) -> int: ...
    @property
    def curve(self) -> CurveShape | None: ...
    @property
    def floor_percent(self) -> float: ...
    @property
    def ceiling_percent(self) -> float: ...


class Levels(ABC):
    """The levels from 1 to `max_level`. A fade asks for those in between."""

    def __init__(self, max_level: int) -> None:
        self.max_level = max_level

    @abstractmethod
    def light(self, level: float) -> float:
        """Returns the share of the full light. A higher level never has less."""

    def level_from(self, share: float) -> int:
        """Returns the lowest level that gives at least this light, or else the highest."""
        return 1 + bisect_left(range(1, self.max_level), share, key=self.light)

    def level_within(self, share: float) -> int:
        """Returns the highest level that gives no more than this light, or else the lowest."""
        return max(bisect_right(range(1, self.max_level + 1), share, key=self.light), 1)

    def moved(self, level: int, levels: int) -> int:
        """Returns the level `levels` away, or further if the light would not change.

        It never goes down to dark.
        """
        if levels == 0 or level == 0:
            return min(max(level, levels), self.max_level)
        direction, end = (1, self.max_level) if levels > 0 else (-1, 1)
        light = self.light(level)
        onward = range(min(max(level + levels, 1), self.max_level), end, direction)
        unchanged = bisect_left(onward, True, key=lambda other: self.light(other) != light)
        return onward[unchanged] if unchanged < len(onward) else end
