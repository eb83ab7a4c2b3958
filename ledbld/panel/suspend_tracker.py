"""Tracks the system's suspends for one panel, and detects those that nothing has announced.

`rtcwake`, a write to /sys/power/state and a system without systemd all bypass logind. Only the
ledbld_bl module announces such a suspend, and it is optional.
"""

from collections.abc import Callable
from enum import Enum, auto

from ledbld.backend.ports import SuspendCounters
from ledbld.base.clock import MS, SECOND, Clock

# The time asleep is the difference of two clocks, so it is never read exactly.
MIN_SLEEP_NS = 50 * MS
# How long after a resume the kernel's count may still be that suspend's. It is over two polls.
LATE_COUNT_NS = 12 * SECOND


class Announcer(Enum):
    """What has announced a suspend."""

    LOGIND = auto()
    MODULE = auto()


class SuspendTracker:
    """Compares the announced suspends with the kernel's counters, so that each is handled once.

    `seen` has the counters up to which the suspends have been handled, if need be by an earlier
    daemon.
    """

    def __init__(
        self,
        read_counters: Callable[[], SuspendCounters],
        clock: Clock,
        seen: SuspendCounters | None,
    ) -> None:
        self._read_counters = read_counters
        self._clock = clock
        self._announcers: set[Announcer] = set()
        self.seen = seen or read_counters()
        self._late_count_until_ns = 0

    def begin(self, announcer: Announcer) -> None:
        self._announcers.add(announcer)

    def end(self, announcer: Announcer) -> bool:
        """Returns whether the suspend is over.

        With suspend-then-hibernate, the kernel resumes briefly while logind's suspend goes on.
        """
        self._announcers.discard(announcer)
        if not self._announcers:
            self._update(known_suspend=True)
        return not self._announcers

    def missed_one(self) -> bool:
        """Returns True once after each suspend that was not announced."""
        return not self._announcers and self._update(known_suspend=False)

    def _update(self, known_suspend: bool) -> bool:
        """Reads the counters. Returns whether they show a suspend that they did not show before."""
        counters, now_ns = self._read_counters(), self._clock.now_ns()
        slept = counters.asleep_ns - self.seen.asleep_ns > MIN_SLEEP_NS
        counted = max(counters.suspends - self.seen.suspends, 0)
        asleep_ns = (counters if slept else self.seen).asleep_ns
        self.seen = SuspendCounters(asleep_ns, self.seen.suspends + counted)
        if counted and now_ns < self._late_count_until_ns:
            counted, self._late_count_until_ns = counted - 1, 0
        if (known_suspend or slept) and not counted:
            self._late_count_until_ns = now_ns + LATE_COUNT_NS
        return slept or counted > 0
