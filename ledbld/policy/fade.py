"""A change of level over time."""

from typing import NamedTuple

from ledbld.base.clock import MS

MAX_FADE_MS = 3_600_000
# Each wake-up costs some 400 µs with cold caches. At this pace a fade takes about 2% of a core.
TICK_NS = 25 * MS
# A long fade needs fewer: no eye sees a step of 1% of the range, at ten steps a second.
FEWEST_STEPS = 100
LONGEST_TICK_NS = 100 * MS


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
        """The time between two of its steps."""
        return min(max(self.duration_ns // FEWEST_STEPS, TICK_NS), LONGEST_TICK_NS)

    def remaining_ms(self, now_ns: int) -> int:
        """Returns the length of a new fade that ends when this one does."""
        return 0 if self.done(now_ns) else (self.ends_ns - now_ns + TICK_NS) // MS

    def restarted_from(self, start: float, now_ns: int) -> "Fade":
        """Returns a fade that is at `start` now, and ends as this one does."""
        return Fade(start, self.target, now_ns, self.ends_ns - now_ns)

    def done(self, now_ns: int) -> bool:
        return self.start == self.target or now_ns >= self.ends_ns

    def level(self, now_ns: int) -> float:
        if self.done(now_ns):
            return self.target
        # There is no light between dark and level 1.
        start, target = max(self.start, 1), max(self.target, 1)
        return start + (target - start) * (now_ns - self.began_ns) / self.duration_ns


def fade_from(start: float, target: float, now_ns: int, duration_ns: int) -> Fade:
    # Each tick shows the level that is due at its end, so the light answers at once.
    return Fade(start, target, now_ns - TICK_NS, duration_ns)
