"""The light that the kernel's pwm-backlight gives at each level, as a `[brightness]` table."""

from itertools import pairwise
from typing import Any, NamedTuple

from ledbld.config.constants import MAX_LEVELS
from ledbld.tree.nodes import Node
from ledbld.tree.pwm_bl import default_max_step, level_table

# Of the full light, by which the curve may pass a level of the table.
CURVE_TOLERANCE = 0.001


class Levels(NamedTuple):
    """A table that falls is that of a board which `inverts`."""

    brightness: dict[str, Any]
    inverts: bool = False


def levels_of(node: Node, period_ns: int | None) -> Levels:
    if not (table := level_table(node)):
        return _default_levels(default_max_step(period_ns))
    highest = table.max_step
    shares = (table.value(step) / table.full_scale for step in range(highest + 1))
    lights = [1 - share if table.falls else share for share in shares]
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
    return Levels(brightness, table.falls)


def _default_levels(highest: int) -> Levels:
    percent = round(100 * ((highest + 1) // 2) / highest, 4)
    return Levels({"max": highest, "default_percent": percent, "curve": "cie1931"})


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
