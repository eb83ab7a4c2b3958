"""Decides when to reset a chip that reports a fault, and when to give up."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from ledbld.base.clock import MS, SECOND, Backoff, Clock, Timer
from ledbld.chips.chip import Chip, Wait
from ledbld.config import schema
from ledbld.watchdog.detector import Reading
from ledbld.watchdog.faults import FaultLog, Outcome
from ledbld.watchdog.on_time_timer import OnTimeTimer

MAX_BACKOFF_NS = 3600 * SECOND
# How long a chip that restarts by itself gets to do so, before the panel counts as faulted.
SELF_RESTART_TIMEOUT_NS = 10 * SECOND
# How long a backlight that should be off gets to turn off, before a reset is tried again.
TURN_OFF_TIMEOUT_NS = 10 * SECOND


def clear_delays() -> Backoff:
    """Returns the growing times for which a fault must be absent before it is cleared."""
    return Backoff(200 * MS, 60 * SECOND)


class Budget(NamedTuple):
    """The resets used so far. `owed` is the healthy time that is still needed to renew them."""

    attempts: int = 0
    gave_up: bool = False
    owed: Wait | None = None
    retry_at_ns: int | None = None


class Recovery:
    """Raises and clears the chip's faults, and resets the chip.

    `reset_chip` does nothing and returns False if the backlight should be off, or if the chip
    has no reset line.
    """

    def __init__(
        self, chip: Chip, clock: Clock, faults: FaultLog, reset_chip: Callable[[], bool]
    ) -> None:
        self._config = chip.config.recovery
        self.reading: Reading | None = None
        self.gave_up = False
        self._chip = chip
        self._faults = faults
        self._reset_chip = reset_chip
        self._clock = clock
        self._attempts = 0
        self._owed: Wait | None = None
        self._retry_at_ns: int | None = None
        self._outcome = Outcome.CLEARED
        self._clear_delays = clear_delays()
        self._backoff = Timer(clock, self._attempt)
        self._self_restart_timeout = Timer(clock, self._give_up)
        self._confirmation = OnTimeTimer(clock, self._confirm)
        self._slow_retry = Timer(clock, self._retry_slowly)
        self._renewal = OnTimeTimer(clock, self._renew)

    @property
    def holds_reset(self) -> bool:
        return self.gave_up and self._config.give_up == "off"

    @property
    def budget(self) -> Budget:
        return Budget(self._attempts, self.gave_up, self._owed, self._retry_at_ns)

    def restore(self, budget: Budget) -> None:
        """Restores the budget of an earlier daemon."""
        self._attempts, self.gave_up, self._owed, retry_at_ns = budget
        if self.gave_up:
            self._schedule_slow_retry(retry_at_ns)

    def reconfigure(self, config: schema.Recovery) -> None:
        old, self._config = self._config, config
        if self.gave_up and (old.retry_s, old.give_up) != (config.retry_s, config.give_up):
            self._schedule_slow_retry()

    def set_duty(self, duty: float) -> None:
        self._renewal.set_duty(duty)
        self._confirmation.set_duty(duty)

    def on_reading(self, reading: Reading | None) -> None:
        """Handles a reading of the fault inputs. It is None while they are not valid."""
        if reading == self.reading:
            return
        just_started, self.reading = self.reading is None, reading
        self._confirmation.cancel()
        # Healthy time adds up, however often the backlight is off in between.
        self._owed = None if reading else self._renewal.pause() or self._owed
        self._renewal.cancel()
        if reading is None:
            self._backoff.cancel()
            self._self_restart_timeout.cancel()
        elif reading:
            self._on_fault(reading, just_started)
        else:
            self._on_healthy(just_started)

    def reset_now(self) -> None:
        self._renew()
        self._try_again()

    def _on_fault(self, reading: Reading, just_started: bool) -> None:
        for fault, detail in reading.items():
            self._faults.raise_(fault, detail)
        self._await_confirmation(just_started)
        if self._chip.needs_no_reset(reading.keys()):
            self._backoff.cancel()
        elif self.gave_up:
            self._faults.mark_chip_faults(Outcome.GAVE_UP)
        elif self._chip.restarts_itself:
            if not self._self_restart_timeout.pending:
                self._self_restart_timeout.start(SELF_RESTART_TIMEOUT_NS)
        elif self._attempts >= self._config.attempts:
            self._give_up()
        elif self._attempts == 0:
            self._attempt()
        elif not self._backoff.pending:
            delay_ns = self._config.backoff_ms * MS * 2 ** (self._attempts - 1)
            self._backoff.start(min(delay_ns, MAX_BACKOFF_NS))

    def _on_healthy(self, just_started: bool) -> None:
        # A shorted string is counted only while the PWM is high, so at a low duty it comes
        # back long after a reset. Renewing sooner would blink the panel for ever.
        in_full = Wait(self._config.healthy_s * SECOND, 2 * self._chip.latch_delay_ns)
        self._renewal.start(self._owed or in_full)
        self._await_confirmation(just_started)

    def _await_confirmation(self, just_started: bool) -> None:
        """Starts the wait in which a fault that has gone could still come back."""
        if not (absent := set(self._faults.chip_faults).difference(self.reading or ())):
            return
        if just_started:
            self._outcome, wait = Outcome.RECOVERED, self._chip.time_to_recur(absent)
        else:
            self._outcome, wait = Outcome.CLEARED, Wait(self._clear_delays.next_ns())
        self._confirmation.start(wait)

    def _attempt(self) -> None:
        if self.reading and self._reset():
            self._attempts += 1

    def _reset(self) -> bool:
        if not self._reset_chip():
            # Turning off also clears a latch, and cancels this timer. But another program can keep
            # the kernel backlight device on until the panel is switched on again.
            if self.reading and self._chip.can_be_reset:
                self._backoff.start(TURN_OFF_TIMEOUT_NS)
            return False
        self._faults.count_reset()
        return True

    def _give_up(self) -> None:
        if not self.reading:
            return
        self.gave_up = True
        self._faults.mark_chip_faults(Outcome.GAVE_UP)
        kept = "held in reset" if self.holds_reset else "left enabled"
        self._faults.log_event(
            logging.CRITICAL,
            "gave-up",
            f"the fault persists and the chip is {kept}; after a repair, run `ledblctl reset`",
        )
        self._schedule_slow_retry()

    def _schedule_slow_retry(self, sooner_ns: int | None = None) -> None:
        self._slow_retry.cancel()
        self._retry_at_ns = None
        if self._config.retry_s and (self.holds_reset or not self._chip.restarts_itself):
            now_ns = self._clock.now_ns()
            due_ns = now_ns + round(self._config.retry_s * SECOND)
            self._retry_at_ns = min(sooner_ns or due_ns, due_ns)
            self._slow_retry.start(self._retry_at_ns - now_ns)

    def _retry_slowly(self) -> None:
        # A chip that shows no fault only needs more time to prove it, and a reset would blink.
        reading = self.reading
        if reading is not None and (not reading or self._chip.needs_no_reset(reading.keys())):
            self._schedule_slow_retry()
        else:
            self._try_again()

    def _try_again(self) -> None:
        self._stop_giving_up()
        self._faults.mark_chip_faults(Outcome.ACTIVE)
        self._reset()

    def _confirm(self) -> None:
        if not self.reading:
            self._stop_giving_up()
            self._backoff.cancel()
            self._self_restart_timeout.cancel()
        for fault in self._faults.chip_faults:
            if fault not in (self.reading or ()):
                self._faults.clear(fault, self._outcome)

    def _stop_giving_up(self) -> None:
        self.gave_up = False
        self._slow_retry.cancel()

    def _renew(self) -> None:
        self._attempts, self._owed = 0, None
        self._clear_delays.reset()
