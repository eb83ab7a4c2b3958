"""Waiting on a chip whose own timers run only while the PWM is high."""

from ledbld.base.clock import Action, Clock, Timer
from ledbld.chips.chip import Wait


class OnTimeTimer:
    """Fires when a Wait is over, however the duty has changed on the way."""

    def __init__(self, clock: Clock, action: Action) -> None:
        self._clock = clock
        self._timer = Timer(clock, action)
        self._duty = 1.0
        self._earliest_ns = self._on_time_left_ns = self._due_ns = 0.0
        self._counted_ns = 0

    @property
    def pending(self) -> bool:
        return self._timer.pending

    def start(self, wait: Wait) -> None:
        self._counted_ns = self._clock.now_ns()
        self._earliest_ns = self._counted_ns + wait.elapsed_ns
        self._on_time_left_ns = wait.on_time_ns
        self._schedule()

    def cancel(self) -> None:
        self._timer.cancel()

    def pause(self) -> Wait | None:
        """Cancels it, and returns what was left to wait."""
        if not self._timer.pending:
            return None
        self._timer.cancel()
        now_ns = self._clock.now_ns()
        on_time_ns = (now_ns - self._counted_ns) * self._duty
        return Wait(self._earliest_ns - now_ns, self._on_time_left_ns - on_time_ns)

    def set_duty(self, duty: float) -> None:
        """Takes a new duty above 0. A dark chip is in reset, and nothing waits on it."""
        was_duty, self._duty = self._duty, duty
        if duty != was_duty and self._on_time_left_ns > 0 and self._timer.pending:
            now_ns = self._clock.now_ns()
            self._on_time_left_ns -= (now_ns - self._counted_ns) * was_duty
            self._counted_ns = now_ns
            self._schedule()

    def _schedule(self) -> None:
        due_ns = max(self._earliest_ns, self._counted_ns + self._on_time_left_ns / self._duty)
        # Mostly the elapsed time decides, and a fade need not move the timer at each tick.
        if due_ns != self._due_ns or not self._timer.pending:
            self._due_ns = due_ns
            self._timer.start(due_ns - self._counted_ns)
