"""When to reset a chip, and when to stop trying."""

import logging
from collections.abc import Callable

from ledbld.base.clock import MS, SECOND, Backoff, Clock, Timer
from ledbld.chips.chip import Chip, Wait
from ledbld.config import schema
from ledbld.watchdog.log import FaultLog
from ledbld.watchdog.ontime import OnTimeTimer
from ledbld.watchdog.sense import Reading

LONGEST_BACKOFF_NS = 3600 * SECOND
# How long a chip that restarts by itself gets to do so, before the panel counts as faulted.
SELF_RESTART_PATIENCE_NS = 10 * SECOND


def hold_off() -> Backoff:
    """How long a fault must stay away to count as cleared. Growth keeps a flapping one quiet."""
    return Backoff(200 * MS, 60 * SECOND)


class Recovery:
    """`restart_chip` returns False, and does nothing, for a panel that should be dark."""

    def __init__(
        self, chip: Chip, clock: Clock, faults: FaultLog, restart_chip: Callable[[], bool]
    ) -> None:
        self._config = chip.config.recovery
        self.reading: Reading | None = None
        self.reset_count = 0
        self.gave_up = False
        self._chip = chip
        self._faults = faults
        self._restart_chip = restart_chip
        self._attempts = 0
        self._outcome = "cleared"
        self._hold_off = hold_off()
        self._backoff = Timer(clock, self._attempt)
        self._patience = Timer(clock, self._give_up)
        self._confirmation = Timer(clock, self._confirm)
        self._slow_retry = Timer(clock, self._try_again)
        self._renewal = OnTimeTimer(clock, self._renew)

    @property
    def holds_reset(self) -> bool:
        return self.gave_up and self._config.give_up == "off" and not self._chip.restarts_itself

    def reconfigure(self, config: schema.Recovery) -> None:
        retry_changed = config.retry_s != self._config.retry_s
        self._config = config
        if retry_changed and self.gave_up:
            self._plan_slow_retry()

    def set_duty(self, duty: float) -> None:
        self._renewal.set_duty(duty)

    def observe(self, reading: Reading | None) -> None:
        """Takes each change of the reading. None while nothing can be told."""
        just_started, self.reading = self.reading is None, reading
        self._confirmation.cancel()
        self._renewal.cancel()
        if reading is None:
            self._backoff.cancel()
            self._patience.cancel()
        elif reading:
            self._on_fault(reading, just_started)
        else:
            self._on_health(just_started)

    def start_afresh(self) -> None:
        self._renew()
        self._try_again()

    def _on_fault(self, reading: Reading, just_started: bool) -> None:
        for fault, detail in reading.items():
            self._faults.raise_(fault, detail)
        if just_started:
            self._clear_absent("recovered")
        elif len(self._faults.chip_faults) > len(reading):
            self._confirmation.start(self._hold_off.next_ns())
        if self.gave_up:
            self._mark("gave-up")
        elif self._chip.restarts_itself:
            if not self._patience.pending:
                self._patience.start(SELF_RESTART_PATIENCE_NS)
        elif self._attempts >= self._config.attempts:
            self._give_up()
        elif self._attempts == 0:
            self._attempt()
        elif not self._backoff.pending:
            delay_ns = self._config.backoff_ms * MS * 2 ** (self._attempts - 1)
            self._backoff.start(min(delay_ns, LONGEST_BACKOFF_NS))

    def _on_health(self, just_started: bool) -> None:
        latch_delay_ns = self._chip.latch_delay_ns
        # A shorted string is counted only while the PWM is high, so at a low duty it comes
        # back long after a reset. Renewing sooner would blink the panel for ever.
        self._renewal.start(Wait(self._config.healthy_s * SECOND, 2 * latch_delay_ns))
        if self._faults.chip_faults:
            self._outcome = "recovered" if just_started else "cleared"
            self._confirmation.start(latch_delay_ns if just_started else self._hold_off.next_ns())

    def _attempt(self) -> None:
        if self.reading and self._reset():
            self._attempts += 1

    def _reset(self) -> bool:
        if not self._restart_chip():
            return False
        self.reset_count += 1
        self._faults.note(logging.WARNING, "reset", "resetting the chip", RESETS=self.reset_count)
        return True

    def _give_up(self) -> None:
        if not self.reading:
            return
        self.gave_up = True
        self._mark("gave-up")
        kept = "held in reset" if self.holds_reset else "left enabled"
        self._faults.note(
            logging.CRITICAL,
            "gave-up",
            f"the fault persists and the chip is {kept}; after a repair, run `ledblctl reset`",
        )
        self._plan_slow_retry()

    def _plan_slow_retry(self) -> None:
        self._slow_retry.cancel()
        if self._config.retry_s and not self._chip.restarts_itself:
            self._slow_retry.start(self._config.retry_s * SECOND)

    def _try_again(self) -> None:
        self._stop_giving_up()
        self._mark("active")
        self._reset()

    def _confirm(self) -> None:
        if not self.reading:
            self._stop_giving_up()
            self._backoff.cancel()
            self._patience.cancel()
        self._clear_absent(self._outcome)

    def _clear_absent(self, outcome: str) -> None:
        for fault in self._faults.chip_faults:
            if fault not in (self.reading or ()):
                self._faults.clear(fault, outcome)

    def _stop_giving_up(self) -> None:
        self.gave_up = False
        self._slow_retry.cancel()

    def _mark(self, outcome: str) -> None:
        for fault in self._faults.chip_faults:
            self._faults.active[fault].outcome = outcome

    def _renew(self) -> None:
        self._attempts = 0
        self._hold_off.reset()
