"""Whether it is night by the local clock, and until when."""

from datetime import datetime
from itertools import count

MINUTE_S = 60
# A board with no battery starts long before this, until its clock is set.
EARLIEST_TRUE_S = 1_577_836_800
LONGEST_WAIT_S = 26 * 3600


def is_night(wall_s: float, start: str, end: str) -> bool:
    """Returns whether it is night. `start` and `end` are local times, such as "06:30"."""
    if wall_s < EARLIEST_TRUE_S:
        return False
    # The hour that comes twice in autumn must not bring a night back, or take it away.
    while (local := datetime.fromtimestamp(wall_s)).fold:
        wall_s -= MINUTE_S
    now = f"{local.hour:02}:{local.minute:02}"
    return start <= now < end if start < end else not end <= now < start


def next_change_s(wall_s: float, start: str, end: str) -> int:
    """Returns the next dusk or dawn. It tries each minute, and so needs no zone's rules."""
    night = is_night(wall_s, start, end)
    minutes = count(int(wall_s // MINUTE_S + 1) * MINUTE_S, MINUTE_S)
    return next(
        then_s
        for then_s in minutes
        if is_night(then_s, start, end) != night or then_s > wall_s + LONGEST_WAIT_S
    )
