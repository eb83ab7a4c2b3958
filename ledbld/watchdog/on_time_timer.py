"""A timer for the chip's internal delays, some of which count only while the PWM is high."""

from ledbld.base.clock import Action, Clock, Timer
from ledbld.chips.chip import Wait


class OnTimeTimer:
    """Expires when both times of a `Wait` have passed, allowing for changes of the duty cycle."""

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
        """Cancels the timer, and returns the remaining wait."""
        if not self._timer.pending:
            return None
        self._timer.cancel()
        now_ns = self._clock.now_ns()
        on_time_ns = (now_ns - self._counted_ns) * self._duty
        return Wait(self._earliest_ns - now_ns, self._on_time_left_ns - on_time_ns)

    def set_duty(self, duty: float) -> None:
        """Sets the duty cycle. It must be above 0: a chip that is off is not timed."""
        was_duty, self._duty = self._duty, duty
        if duty != was_duty and self._on_time_left_ns > 0 and self._timer.pending:
            now_ns = self._clock.now_ns()
            self._on_time_left_ns -= (now_ns - self._counted_ns) * was_duty
            self._counted_ns = now_ns
            self._schedule()

    def _schedule(self) -> None:
        due_ns = max(self._earliest_ns, self._counted_ns + self._on_time_left_ns / self._duty)
        # Usually the elapsed time is the longer, so a fade need not restart the timer at each tick.
        if due_ns != self._due_ns or not self._timer.pending:
            self._due_ns = due_ns
            self._timer.start(due_ns - self._counted_ns)
