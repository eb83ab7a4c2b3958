"""The facts about a panel, and the one function that derives its output from them."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(slots=True)
class Facts:
    """All in levels. None means that the input has nothing to say."""

    level: int
    power: bool = True
    auto: bool = False
    ambient_shift: int = 0
    ambient_level: int | None = None
    thermal_ceiling: int | None = None
    idle_ceiling: int | None = None
    suspended: bool = False
    stopping: bool = False


class Output(NamedTuple):
    level: int
    limited_by: str


def lit_level(facts: Facts, max_level: int) -> Output:
    """What the panel shows while it is switched on and someone is using it."""
    level, cause = facts.level, ""
    if level and facts.auto and facts.ambient_level is not None:
        level = min(max(facts.ambient_level + facts.ambient_shift, 1), max_level)
        cause = "ambient"
    if facts.thermal_ceiling is not None and facts.thermal_ceiling < level:
        level, cause = facts.thermal_ceiling, "thermal"
    return Output(level, cause)


def derive(facts: Facts, max_level: int) -> Output:
    level, cause = lit_level(facts, max_level)
    if facts.stopping or not facts.power:
        level, cause = 0, "power"
    elif facts.suspended:
        level, cause = 0, "suspend"
    elif facts.idle_ceiling is not None and facts.idle_ceiling < level:
        level, cause = facts.idle_ceiling, "idle"
    return Output(level, cause if level < facts.level else "")


def level_at_percent(percent: float, max_level: int) -> int:
    """Only 0% is dark."""
    return max(round(percent * max_level / 100), 1) if percent else 0
