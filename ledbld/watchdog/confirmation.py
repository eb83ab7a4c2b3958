"""The wait before a fault that the inputs no longer show is cleared."""

from ledbld.base.clock import Action, Clock
from ledbld.chips.chip import Wait
from ledbld.watchdog.faults import Outcome
from ledbld.watchdog.on_time_timer import OnTimeTimer


class Confirmation:
    """Calls `on_confirmed` once one fault has stayed away for as long as it needs to come back.

    `outcome` is RECOVERED if the fault has not shown since the chip's last start, and CLEARED if it
    has ended by itself.
    """

    def __init__(self, clock: Clock, on_confirmed: Action) -> None:
        self.outcome = Outcome.RECOVERED
        self.timer = OnTimeTimer(clock, on_confirmed)
        self._on_time_left_ns: float | None = None

    def on_present(self) -> None:
        self.timer.cancel()
        self.outcome, self._on_time_left_ns = Outcome.CLEARED, None

    def on_chip_stopped(self) -> None:
        # At a low level, one wake of an idling panel may be too short, so the wakes add up.
        if (left := self.timer.pause()) and self.outcome is Outcome.RECOVERED:
            self._on_time_left_ns = left.on_time_ns
        self.outcome = Outcome.RECOVERED

    def start(self, wait: Wait) -> None:
        if self._on_time_left_ns is not None:
            wait = wait._replace(on_time_ns=self._on_time_left_ns)
        self.timer.start(wait)
