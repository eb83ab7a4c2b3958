"""Fades: changes of level over time."""

from typing import NamedTuple

from ledbld.base.clock import MS

MAX_FADE_MS = 3_600_000
# Each wake-up costs about 400 µs with cold caches. At this interval a fade uses about 2% of a core.
TICK_NS = 25 * MS
# A long fade can tick less often: changes of 1% of the range, ten times a second, look smooth.
MIN_TICKS = 100
MAX_TICK_NS = 100 * MS


class Fade(NamedTuple):
    """A linear change of level. A late tick makes it coarser, but never longer."""

    start: float
    target: float
    began_ns: int = 0
    duration_ns: int = 0

    @property
    def ends_ns(self) -> int:
        return self.began_ns + self.duration_ns

    @property
    def tick_ns(self) -> int:
        """The interval between two updates of the level."""
        return min(max(self.duration_ns // MIN_TICKS, TICK_NS), MAX_TICK_NS)

    def remaining_ms(self, now_ns: int) -> int:
        """Returns the duration for a new fade that should end when this one does."""
        return 0 if self.done(now_ns) else (self.ends_ns - now_ns + TICK_NS) // MS

    def restarted_from(self, start: float, now_ns: int) -> "Fade":
        """Returns a fade that is at `start` now, with the same target and end time as this one."""
        return Fade(start, self.target, now_ns, self.ends_ns - now_ns)

    def done(self, now_ns: int) -> bool:
        return self.start == self.target or now_ns >= self.ends_ns

    def level(self, now_ns: int) -> float:
        if self.done(now_ns):
            return self.target
        # There is no brightness between off and level 1.
        start, target = max(self.start, 1), max(self.target, 1)
        return start + (target - start) * (now_ns - self.began_ns) / self.duration_ns


def fade_from(start: float, target: float, now_ns: int, duration_ns: int) -> Fade:
    """Returns a fade that begins now."""
    # Each tick applies the level that is due at its end, so the backlight responds immediately.
    return Fade(start, target, now_ns - TICK_NS, duration_ns)
