"""Brightness curves, which map a level to a fraction of full brightness."""

from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Literal

Points = Sequence[tuple[float, float]]
CurveShape = Literal["cie1931", "linear"] | Points


def level_at_percent(percent: float, max_level: int) -> int:
    """Returns the level nearest to a percentage. Only 0% gives level 0 (off)."""
    return max(round(percent * max_level / 100), 1) if percent else 0


def interpolate(points: Points, x: float) -> float:
    """Interpolates linearly between points sorted by x, and clamps beyond both ends."""
    after = bisect_right(points, x, key=lambda point: point[0])
    if after == 0:
        return points[0][1]
    if after == len(points):
        return points[-1][1]
    (x0, y0), (x1, y1) = points[after - 1], points[after]
    return y0 + (y1 - y0) * (x - x0) / (x1 - x0)


def _cie1931(lightness: float) -> float:
    """Converts CIE 1931 lightness to relative luminance. Both range from 0 to 1."""
    if lightness <= 0.08:
        return lightness * 2700 / 24389
    return ((lightness + 0.16) / 1.16) ** 3


def _as_function(shape: CurveShape) -> Callable[[float], float]:
    if not isinstance(shape, str):
        return lambda position: interpolate(shape, 100 * position)
    return _cie1931 if shape == "cie1931" else float


class Curve:
    """Maps levels through a curve shape, so that 1 gives `floor` and `max_level` gives `ceiling`.

    The shape is scaled into that range, because clipping would make the lowest levels identical.
    """

    def __init__(self, shape: CurveShape, max_level: int, floor: float, ceiling: float) -> None:
        self._shape = _as_function(shape)
        self._max_level = max_level
        self._floor = floor
        self._ceiling = ceiling
        self._lowest = self._shape(1 / max_level)
        self._span = self._shape(1) - self._lowest

    def fraction(self, level: float) -> float:
        """Returns the output for a level, in the unit of `floor` and `ceiling`."""
        if level >= self._max_level:
            return self._ceiling
        rise = self._shape(level / self._max_level) - self._lowest
        if rise <= 0:
            return self._floor
        return self._floor + (self._ceiling - self._floor) * rise / self._span
