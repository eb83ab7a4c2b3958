"""Decides when to reset a chip that reports a fault. docs/faults.md gives the resulting times.

A fault gets `recovery.attempts` quick resets, the first of them at once. If it outlasts those, the
panel is `faulted`, and slow retries follow for as long as the fault lasts. Resets are counted for
each fault separately, so a new fault never inherits the delays of an earlier one.
"""

import logging
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from ledbld.base.clock import MS, SECOND, Clock, Timer
from ledbld.chips.chip import Chip, Wait
from ledbld.config import schema
from ledbld.watchdog.confirmation import Confirmation
from ledbld.watchdog.detector import Reading
from ledbld.watchdog.faults import FaultLog, Outcome, clear_delays

# Each interval is twice the last, and so no longer than the fault has lasted plus this first one.
FIRST_RETRY_NS = 1 * SECOND
# The limits are a minute and an hour, less 2 s for the restart itself. A reset makes any strings
# that are still on blink, so those get the longer one.
MAX_INTERVAL_IF_OFF_NS = 58 * SECOND
MAX_INTERVAL_NS = 3598 * SECOND
# A fault that comes back within `healthy_s` of being cleared is a relapse. It adds 1 to a score, or
# more if it comes within a third of that time. From this score on, the fault is chattering.
CHATTER_SCORE, QUICK_RELAPSE_SCORE = 12, 4
# How long a chip that restarts by itself gets to do so, before the panel counts as faulted.
SELF_RESTART_TIMEOUT_NS = 10 * SECOND
# How long a backlight that should be off gets to turn off, before a reset is tried again.
TURN_OFF_TIMEOUT_NS = 10 * SECOND


class RecoveryState(NamedTuple):
    """What a restarted daemon needs to carry on. `Recovery` explains each field."""

    resets: dict[str, int]
    gave_up: bool = False
    retrying: bool = False
    reset_at_ns: int | None = None
    chatter_score: int = 0
    cleared_ns: int | None = None


class Recovery:
    """Raises and clears the chip's faults, and resets the chip.

    `reset_chip(power_cycle)` returns whether the reset has reached the chip. It does nothing if the
    backlight should be off.
    """

    def __init__(
        self, chip: Chip, clock: Clock, faults: FaultLog, reset_chip: Callable[[bool], bool]
    ) -> None:
        self.gave_up = False
        """Whether a fault has outlasted its quick resets. It stays true during the slow retries."""
        self._config = chip.config.recovery
        self._chip, self._clock, self._faults, self._reset_chip = chip, clock, faults, reset_chip
        self._reading: Reading | None = None
        self._resets: dict[str, int] = {}
        """For each active fault, the number of resets that its own schedule has caused."""
        self._retrying = False
        """True from a reset until the fault shows again."""
        self._reset_at_ns: int | None = None
        self._reset_failed = False
        self._chatter_score = 0
        self._cleared_ns: int | None = None
        """When a fault was last cleared, or None if one has been raised since."""
        self._confirmations: dict[str, Confirmation] = {}
        self._duty = 1.0
        self._clear_delays = clear_delays()
        self._reset_timer = Timer(clock, self._reset)
        self._self_restart_timeout = Timer(clock, self._give_up)

    @property
    def holds_reset(self) -> bool:
        return self.gave_up and self._config.give_up == "off" and not self._retrying

    @property
    def state(self) -> RecoveryState:
        return RecoveryState(
            dict(self._resets),
            self.gave_up,
            self._retrying,
            self._reset_at_ns,
            self._chatter_score,
            self._cleared_ns,
        )

    def restore(self, state: RecoveryState) -> None:
        """Carries on from the state of an earlier daemon."""
        self._resets, self.gave_up, self._retrying = state[:3]
        self._reset_at_ns, self._chatter_score, self._cleared_ns = state[3:]
        if self.holds_reset:
            self._schedule_slow_retry()

    def reconfigure(self, config: schema.Recovery) -> None:
        if config != self._config:
            # Only a fault that is showing may turn off a backlight that is not held off yet.
            self._retrying |= not self.holds_reset
            self._config = config
            if self._present:
                self._on_fault()
            elif self.holds_reset:
                self._schedule_slow_retry()

    def set_duty(self, duty: float) -> None:
        self._duty = duty
        for confirmation in self._confirmations.values():
            confirmation.timer.set_duty(duty)

    def on_reading(self, reading: Reading | None) -> None:
        """Handles a reading of the fault inputs. It is None while they are not valid."""
        if reading == self._reading:
            return
        self._reading = reading
        if reading is None:
            for confirmation in self._confirmations.values():
                confirmation.on_chip_stopped()
            self._self_restart_timeout.cancel()
        else:
            self._raise(reading)
            self._update_confirmations(reading)
        if self._present:
            self._on_fault()
        elif not self.holds_reset:
            self._cancel_reset()

    def retry_now(self) -> None:
        """Makes the next slow retry at once, if one is scheduled."""
        if self.gave_up and self._reset_timer.pending:
            # It does not count, since the intervals must not outgrow the fault's duration.
            resets = self._resets
            self._reset()
            self._resets = resets

    def on_output_connected(self) -> None:
        """Makes up for a reset that could not reach the chip."""
        if self._reset_failed:
            self._reset()

    def reset_now(self) -> None:
        """Resets the chip and cycles its supply. A fault that remains is then treated as new."""
        self.gave_up, self._chatter_score = False, 0
        self._clear_delays.reset()
        self._faults.mark_chip_faults(Outcome.ACTIVE)
        self._reset(power_cycle=True)
        self._resets.clear()

    @property
    def _present(self) -> set[str]:
        """The faults that the inputs show. An active fault whose input has failed counts too."""
        if not (reading := self._reading):
            return set()
        return reading.faults.keys() | (reading.unreadable & self._faults.active.keys())

    @property
    def _reset_count(self) -> int:
        """The number of resets that the newest fault has outlasted."""
        faults = self._present or self._faults.chip_faults
        return min((self._resets.get(fault, 0) for fault in faults), default=0)

    def _raise(self, reading: Reading) -> None:
        for fault in reading.faults.keys() & self._confirmations.keys():
            self._clear_if_cause_is_new(fault)
        if self._cleared_ns is not None and reading.faults.keys() - self._faults.active.keys():
            healthy_s, self._cleared_ns = (self._clock.now_ns() - self._cleared_ns) / SECOND, None
            if healthy_s >= self._config.healthy_s:
                self._chatter_score = 0
                self._clear_delays.reset()
            else:
                quick = healthy_s < self._config.healthy_s / 3
                self._chatter_score += QUICK_RELAPSE_SCORE if quick else 1
        for fault, detail in reading.faults.items():
            self._faults.raise_(fault, detail)

    def _clear_if_cause_is_new(self, fault: str) -> None:
        """Clears a returning fault if its timing shows that the earlier cause has ended.

        At a low level, a BD81A76's FAIL2 takes minutes to confirm, because of a shorted string
        alone. That needs over half of the on time. Every other cause needs only the elapsed time.
        """
        left = self._confirmations[fault].timer.pause()
        on_time_ns = self._chip.time_to_recur({fault}).on_time_ns
        if left and left.elapsed_ns <= 0 and left.on_time_ns > on_time_ns / 2 > 0:
            self._clear(fault)
            self._cleared_ns = self._clock.now_ns() + round(left.elapsed_ns)

    def _on_fault(self) -> None:
        assert self._reading
        if self._chip.needs_no_reset(self._present | self._reading.unreadable):
            self._cancel_reset()
        elif self._chip.restarts_itself:
            if self.gave_up and not self._retrying:
                self._give_up()
            elif not self._self_restart_timeout.pending:
                self._self_restart_timeout.start(SELF_RESTART_TIMEOUT_NS)
        elif (count := self._reset_count) >= self._config.attempts:
            self._give_up()
        else:
            self.gave_up = False
            if count:
                delay_ns = self._config.backoff_ms * MS * 2 ** (count - 1)
                self._schedule_reset(min(delay_ns, MAX_INTERVAL_NS))
            else:
                self._reset()

    def _give_up(self) -> None:
        """Ends the quick resets, and schedules the next slow retry."""
        if not (self._reading and self._present):
            return
        first_time, self.gave_up = not self.gave_up, True
        # A chip is not held in reset only because an input has failed.
        self._retrying = not self._reading.faults
        self._faults.mark_chip_faults(Outcome.GAVE_UP)
        self._schedule_slow_retry()
        if first_time:
            kept = "held in reset" if self.holds_reset else "left enabled"
            unaided = self._reset_timer.pending or not self._needs_reset
            advice = "it recovers when the cause ends" if unaided else "run `ledblctl reset`"
            message = f"the fault persists and the chip is {kept}; {advice}"
            self._faults.log_event(logging.CRITICAL, "gave-up", message)

    @property
    def _needs_reset(self) -> bool:
        return self.holds_reset or not self._chip.restarts_itself

    def _schedule_slow_retry(self) -> None:
        config = self._config
        if config.retry_s and self._needs_reset:
            self._schedule_reset(config.retry_s * SECOND)
        elif config.retries_at_growing_intervals and self._needs_reset:
            known_off = self._reading and self._reading.backlight_off
            limit_ns = MAX_INTERVAL_IF_OFF_NS if known_off else MAX_INTERVAL_NS
            doublings = min(self._reset_count - config.attempts, 32)
            self._schedule_reset(min(FIRST_RETRY_NS << doublings, limit_ns))
        else:
            self._cancel_reset()

    def _schedule_reset(self, delay_ns: float) -> None:
        """Schedules a reset, but does not postpone one that is due sooner."""
        now_ns = self._clock.now_ns()
        due_ns = now_ns + round(delay_ns)
        self._reset_at_ns = min(self._reset_at_ns or due_ns, due_ns)
        self._reset_timer.start(self._reset_at_ns - now_ns)

    def _cancel_reset(self) -> None:
        self._reset_timer.cancel()
        self._reset_at_ns, self._reset_failed = None, False

    def _reset(self, power_cycle: bool = False) -> None:
        self._cancel_reset()
        self._retrying, count = True, self._reset_count
        if not self._reset_chip(power_cycle or count > 0):
            # Turning off also clears a latch, and cancels this timer. But another program can keep
            # the kernel backlight device on until the panel is switched on again.
            if self._present:
                self._schedule_reset(TURN_OFF_TIMEOUT_NS)
                self._reset_failed = True
            return
        # The relapses of a chattering fault have used up its quick resets.
        least = self._config.attempts if self._chatter_score >= CHATTER_SCORE else 0
        # A reset for a newer fault must not make an older one's intervals outgrow its duration.
        before = {fault: self._resets.get(fault, 0) for fault in self._faults.chip_faults}
        self._resets = {fault: max(own + (own <= count), least) for fault, own in before.items()}
        # Slow retries can go on for years, so only the 1st, 2nd, 4th, 8th and so on are logged.
        retry = max(count - self._config.attempts, 0) + 1
        self._faults.count_reset(log=not self.gave_up or retry.bit_count() == 1)

    def _update_confirmations(self, reading: Reading) -> None:
        """Starts the wait for each active fault that the inputs no longer show."""
        clear_delay_ns = 0
        for fault in self._faults.chip_faults:
            if not (confirmation := self._confirmations.get(fault)):
                confirmation = Confirmation(self._clock, partial(self._clear, fault))
                confirmation.timer.set_duty(self._duty)
                self._confirmations[fault] = confirmation
            if fault in self._present:
                confirmation.on_present()
            elif fault in reading.not_read_yet or confirmation.timer.pending:
                continue
            elif confirmation.outcome is Outcome.CLEARED:
                clear_delay_ns = clear_delay_ns or self._clear_delays.next_ns()
                confirmation.start(Wait(clear_delay_ns))
            else:
                wait = self._chip.time_to_recur({fault})
                if self._chatter_score >= CHATTER_SCORE:
                    # It stays active, so that its next return is not a new fault.
                    healthy_ns = self._config.healthy_s * SECOND
                    wait = wait._replace(elapsed_ns=max(wait.elapsed_ns, healthy_ns))
                confirmation.start(wait)

    def _clear(self, fault: str) -> None:
        self._cleared_ns = self._clock.now_ns()
        self._resets.pop(fault, None)
        self._faults.clear(fault, self._confirmations.pop(fault).outcome)
        if not self._faults.chip_faults:
            self.gave_up = self._retrying = False
            self._cancel_reset()
            self._self_restart_timeout.cancel()
