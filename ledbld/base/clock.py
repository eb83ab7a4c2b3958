"""The clock interfaces that are injected into the daemon, and timers built on them."""

from collections.abc import Callable
from math import ceil
from typing import Protocol

US = 1_000
MS = 1_000_000
SECOND = 1_000_000_000

Action = Callable[[], None]


class Clock(Protocol):
    """A monotonic clock that can schedule callbacks."""

    def now_ns(self) -> int:
        """Returns the monotonic time."""

    def call_later(self, delay_ns: int, action: Action) -> Action:
        """Runs `action` once, never early. Returns a function that cancels it while pending."""

    def sleep(self, delay_ns: int) -> None:
        """Blocks the whole main loop, so use it only to wait for a few PWM cycles."""


class WallClock(Clock, Protocol):
    """A clock that also provides the time of day."""

    def wall_s(self) -> float:
        """Returns the Unix time in seconds."""

    def call_at(self, wall_s: int, action: Action) -> Action:
        """Runs `action` once: at `wall_s`, or earlier if the clock or the time zone is changed.

        Time spent in suspend counts. Returns a function that cancels the call while it is pending.
        """


class Timer:
    """A one-shot timer that can be restarted."""

    def __init__(self, clock: Clock, action: Callable[[], object]) -> None:
        self._clock = clock
        self._action = action
        self._cancel: Action | None = None

    @property
    def pending(self) -> bool:
        return self._cancel is not None

    def start(self, delay_ns: float) -> None:
        self.cancel()
        self._cancel = self._clock.call_later(max(0, ceil(delay_ns)), self._fire)

    def cancel(self) -> None:
        if self._cancel:
            self._cancel()
            self._cancel = None

    def _fire(self) -> None:
        self._cancel = None
        self._action()


class Backoff:
    """Exponential backoff: each delay is twice the previous one, up to `max_ns`."""

    def __init__(self, first_ns: int, max_ns: int) -> None:
        self._first_ns = self._next_ns = first_ns
        self._max_ns = max_ns

    def next_ns(self) -> int:
        delay_ns = self._next_ns
        self._next_ns = min(2 * delay_ns, self._max_ns)
        return delay_ns

    def reset(self) -> None:
        self._next_ns = self._first_ns
