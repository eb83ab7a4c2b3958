"""The light that the kernel's pwm-backlight gives at each level, as a `[brightness]` table."""

from itertools import pairwise
from typing import Any, NamedTuple

from ledbld.bringup.tree.nodes import Node, TreeError
from ledbld.config.constants import MAX_LEVELS

MOST_DEFAULT_LEVELS = 4096
MOST_TABLE_LEVELS = 1 << 20
# Of the full light, by which the curve may pass a level of the table.
CURVE_TOLERANCE = 0.001


class Levels(NamedTuple):
    """A table that falls is that of a board which `inverts`."""

    brightness: dict[str, Any]
    inverts: bool = False


def levels_of(node: Node, period_ns: int | None) -> Levels:
    if not (table := node.cells("brightness-levels")):
        return _default_levels(period_ns)
    inverts = table[0] > table[-1]
    # Level 0 is off, whatever the table says.
    if list(table[1:]) != sorted(table[1:], reverse=inverts) or not max(table) or len(table) < 2:
        raise TreeError("its brightness-levels neither rise nor fall")
    duties, full = _interpolated(table, node.cell("num-interpolated-steps", 1) or 1), max(table)
    lights = [1 - duty / full if inverts else duty / full for duty in duties]
    highest = len(lights) - 1
    default = min(node.cell("default-brightness-level", highest), highest)
    brightness: dict[str, Any] = {
        "max": min(max(highest, 2), MAX_LEVELS),
        "default_percent": round(100 * max(default, 1) / highest, 4),
    }
    if lights[1] < lights[-1]:
        brightness |= {"floor_percent": round(100 * lights[1], 4), "curve": _curve(lights)}
    else:
        # Every lit level is the same.
        brightness["floor_percent"] = round(99.9 * lights[-1], 4)
    if lights[-1] < 1:
        brightness["ceiling_percent"] = round(100 * lights[-1], 4)
    return Levels(brightness, inverts)


def _default_levels(period_ns: int | None) -> Levels:
    count = MOST_DEFAULT_LEVELS
    if period_ns:
        count = max(min(-(-period_ns // period_ns.bit_length()), count), 3)
    percent = round(100 * (count // 2) / (count - 1), 4)
    return Levels({"max": count - 1, "default_percent": percent, "curve": "cie1931"})


def _interpolated(table: tuple[int, ...], steps: int) -> list[int]:
    if steps * len(table) > MOST_TABLE_LEVELS:
        raise TreeError("its num-interpolated-steps is too great")
    return [
        *(
            low + int((high - low) * step / steps)
            for low, high in pairwise(table)
            for step in range(steps)
        ),
        table[-1],
    ]


def _curve(lights: list[float]) -> str | list[list[float]]:
    """Returns the curve's shape. The floor and the ceiling give its two ends."""
    highest, span = len(lights) - 1, lights[-1] - lights[1]
    corners = _corners(lights)
    if len(corners) == 2:
        return "linear"
    points = (
        [round(100 * level / highest, 5), round(100 * (lights[level] - lights[1]) / span, 3)]
        for level in corners
    )
    return [[0, 0], *points]


def _corners(lights: list[float]) -> list[int]:
    """Returns a few levels, between which straight lines pass close to all the others."""
    # The kernel rounds between the table's entries, and such steps need not be followed.
    finest = min(high - low for low, high in pairwise(lights[1:]) if high > low)
    tolerance = max(CURVE_TOLERANCE, min(finest, 5 * CURVE_TOLERANCE) if len(lights) > 256 else 0)
    corners, least, most = [1], -1.0, 1.0
    for level in range(2, len(lights)):
        if not least <= (lights[level] - lights[corners[-1]]) / (level - corners[-1]) <= most:
            corners.append(level - 1)
            least, most = -1, 1
        rise, run = lights[level] - lights[corners[-1]], level - corners[-1]
        least, most = max(least, (rise - tolerance) / run), min(most, (rise + tolerance) / run)
    return [*corners, len(lights) - 1]
