"""Time as the daemon sees it: an injected clock, and timers on top of it."""

from collections.abc import Callable
from math import ceil
from typing import Protocol

US = 1_000
MS = 1_000_000
SECOND = 1_000_000_000

Action = Callable[[], None]


class Clock(Protocol):
    def now_ns(self) -> int:
        """Returns the monotonic time."""

    def call_later(self, delay_ns: int, action: Action) -> Action:
        """Runs `action` once, never early. Returns what cancels it until then."""

    def sleep(self, delay_ns: int) -> None:
        """Holds up everything, so it is only for a few cycles of a PWM."""


class WallClock(Clock, Protocol):
    def wall_s(self) -> float:
        """Returns the seconds since 1970."""

    def call_at(self, wall_s: int, action: Action) -> Action:
        """Runs `action` once: then, or as soon as the clock or the time zone is set.

        Time in suspend counts. Returns what cancels it until then.
        """


class Timer:
    """A one-shot timer that can be started again."""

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
    """Delays that double up to a limit."""

    def __init__(self, first_ns: int, longest_ns: int) -> None:
        self._first_ns = self._next_ns = first_ns
        self._longest_ns = longest_ns

    def next_ns(self) -> int:
        delay_ns = self._next_ns
        self._next_ns = min(2 * delay_ns, self._longest_ns)
        return delay_ns

    def reset(self) -> None:
        self._next_ns = self._first_ns
