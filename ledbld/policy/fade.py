"""A change of level over time."""

from typing import NamedTuple

from ledbld.base.clock import MS

MAX_FADE_MS = 3_600_000
# Each wake-up costs some 400 µs with cold caches. At this pace a fade stays under 2% of a core.
TICK_NS = 25 * MS


class Fade(NamedTuple):
    """Worked out from the clock, so a late tick makes a fade coarser but never longer."""

    start: float
    target: int
    began_ns: int = 0
    duration_ns: int = 0

    def done(self, now_ns: int) -> bool:
        return self.start == self.target or now_ns >= self.began_ns + self.duration_ns

    def level(self, now_ns: int) -> float:
        if self.done(now_ns):
            return self.target
        # There is no light between dark and level 1.
        start, target = max(self.start, 1), max(self.target, 1)
        return start + (target - start) * (now_ns - self.began_ns) / self.duration_ns

    def rest_ns(self, tick_began_ns: int, now_ns: int) -> int:
        """Until the next tick. Writes that block get no more than half of the time."""
        due_ns = min(tick_began_ns + TICK_NS, self.began_ns + self.duration_ns)
        return max(due_ns - now_ns, now_ns - tick_began_ns)

    def toward(self, target: int, now_ns: int, duration_ns: int) -> "Fade":
        # Each tick shows the level that is due at its end, so the light answers at once.
        return Fade(self.level(now_ns), target, now_ns - TICK_NS, duration_ns)
