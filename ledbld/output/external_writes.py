"""Interprets other programs' writes to a kernel backlight device, and decides when to undo them.

`ExternalWrites` tracks who owns the raw value in `brightness`. docs/kernel-device.md lists the same
states as `Ownership`. After each event, the panel calls two methods in turn:

1. `poll` reads `brightness`. Another program's write normally becomes the user's level, and the
   state becomes PENDING. A write that turns the backlight off is stored in `zero` instead.
2. `may_write` gets the raw value that the level, the ceilings, a hold and the limits require. If
   that is what the program wrote, the state becomes ACCEPTED. If not, ledbld overwrites it, which
   is called a correction, and the state becomes OWN.

A program may undo each correction. To avoid an endless loop of writes, ledbld makes only a few
corrections immediately. It then backs off, and the state is OVERRIDING while it waits.
"""

from enum import Enum, auto
from functools import partial
from math import inf
from typing import NamedTuple

from ledbld.base.clock import MS, SECOND, Backoff, Clock, Timer
from ledbld.output.backlight_state import BacklightState
from ledbld.output.output import OutputEvents
from ledbld.policy.raw_levels import RawLevels

# The kernel stores a value, calls the driver, and only then sends the notification. A change that
# still has no notification after this time was made by the driver itself.
_NOTIFICATION_TIMEOUT_NS = 500 * MS
# A write that comes this soon after a correction may be the other program's response to it.
_RESPONSE_WINDOW_NS = 10 * SECOND
# ledbld repeats a program's write only after this time without another one. During a fade, the
# repeated value could overwrite a newer one.
_QUIET_BEFORE_REPEAT_NS = 5 * SECOND
# The number of consecutive corrections before the back-off begins.
IMMEDIATE_CORRECTIONS = 3
# systemd-backlight restores its value when udev has found the device, which is late on slow boards.
_SYSTEMD_RESTORE_NS = 120 * SECOND

# A relative command, such as `brightnessctl set 5%+`, writes this soon after its read.
_READ_TO_WRITE_NS = 100 * MS
# The largest step of a desktop's brightness keys, as a fraction of the device's range.
_MAX_STEP_FRACTION = 0.1
# A raw value that has lasted this long was not part of a fade, and a program may have saved it.
_MIN_STABLE_NS = 1 * SECOND
# How long a program may take to restore such a value: after the ceiling has lifted, and after the
# program has written a higher value. After it has written a lower one, there is no time limit.
_RESTORE_AFTER_LIFT_NS = 5 * SECOND
_RESTORE_AFTER_INCREASE_NS = 60 * SECOND


class _SavedValue(NamedTuple):
    """A forced value that a program may have saved, and may write back until `until_ns`.

    `level` is the user's level to return to in that case, if an external write has changed it
    since.
    """

    until_ns: float
    level: int | None = None


class _ForcedValues:
    """Remembers the recent raw values that a ceiling or a hold forced away from the user's level.

    A program that reads a forced value mistakes it for the user's brightness. It may then step from
    that value towards the user's level, or save it and restore it later. Either write is near the
    forced value, and must not replace the user's level.
    """

    def __init__(self) -> None:
        self._current: int | None = None
        """The device's raw value if it is forced, or else None."""
        self._since_ns = 0
        self._just_replaced: dict[int, int] = {}
        """For each previous forced value, the time until which a write may still be based on it."""
        self._saved: dict[int, _SavedValue] = {}

    def record(self, raw: int, forced: bool, now_ns: int) -> None:
        """Records the device's new raw value. `forced` is true if it is not the user's level."""
        if self._current == (raw if forced else None):
            return
        if self._current is not None:
            self._drop_expired(now_ns)
            self._just_replaced[self._current] = now_ns + _READ_TO_WRITE_NS
            if now_ns - self._since_ns >= _MIN_STABLE_NS:
                self._saved.setdefault(self._current, _SavedValue(now_ns + _RESTORE_AFTER_LIFT_NS))
        self._current, self._since_ns = raw if forced else None, now_ns

    def is_step(self, raw: int, up: bool, max_raw: int, now_ns: int) -> bool:
        """Returns whether `raw` is at most one key step from a current or recent forced value."""
        self._drop_expired(now_ns)
        read = [*self._just_replaced, *([] if self._current is None else [self._current])]
        steps = (raw - each if up else each - raw for each in read)
        return any(0 <= step <= _MAX_STEP_FRACTION * max_raw + 1 for step in steps)

    def pop_saved(self, raw: int, now_ns: int) -> _SavedValue | None:
        """Removes and returns the entry for `raw`, if a program may have saved that value."""
        self._drop_expired(now_ns)
        return self._saved.pop(raw, None)

    def on_external_write(self, raw: int, replaced_level: int | None, now_ns: int) -> None:
        """Records that a program has chosen `raw`, and may have saved the forced value before it.

        `replaced_level` is the user's level that the write has replaced, or None if it has not.
        """
        if self._current is not None:
            level = self._saved.get(self._current, _SavedValue(0)).level
            self._saved[self._current] = _SavedValue(inf, level)
        self._current = None
        for saved_raw, (until_ns, level) in self._saved.items():
            limit_ns = now_ns + _RESTORE_AFTER_INCREASE_NS if raw > saved_raw else inf
            self._saved[saved_raw] = _SavedValue(min(until_ns, limit_ns), level or replaced_level)

    def forget_saved(self) -> None:
        self._saved.clear()

    def _drop_expired(self, now_ns: int) -> None:
        self._just_replaced = {
            raw: until_ns for raw, until_ns in self._just_replaced.items() if until_ns > now_ns
        }
        self._saved = {raw: each for raw, each in self._saved.items() if each.until_ns > now_ns}


class Ownership(Enum):
    """Who owns the raw value that is in `brightness`."""

    OWN = auto()
    """ledbld wrote it."""
    PENDING = auto()
    """Another program wrote it, and it has not been checked against the ceilings and limits yet."""
    ACCEPTED = auto()
    """Another program wrote it, and the ceilings and limits allow it."""
    OVERRIDING = auto()
    """A program that keeps undoing corrections wrote it. The next correction is delayed."""
    REPLACED = auto()
    """The driver replaced another program's value with its own, without a notification."""


class ExternalWrites:
    """Tracks other programs' writes, and decides when ledbld may overwrite them."""

    def __init__(self, clock: Clock, events: OutputEvents) -> None:
        self.ownership = Ownership.OWN
        self.zero: int | None = None
        """The raw value with which another program has turned the backlight off, or None.

        Only a program or an explicit request ends that. A hold overrides it until its release.
        """
        self.chosen: tuple[int, int] | None = None
        """The level and the raw value of the last external write that became the user's level."""
        self._clock = clock
        self._events = events
        self._forced = _ForcedValues()
        self._user_level = self._wanted = self._raw_before_zero = 0
        self._systemd_until_ns = self._written_ns = 0
        # These timers only call `events.reconcile`, which leads to `poll` and `may_write`.
        self._notification_timer, self._correction_timer, self._response_timer = (
            Timer(clock, partial(events.reconcile, None)) for _ in range(3)
        )
        self.awaits_notification = False
        """Whether `brightness` has changed, and the notification for that has not arrived yet."""
        self._delays = Backoff(1 * SECOND, 3600 * SECOND)
        self._corrections_in_a_row = 0
        self._corrected_ns = -_RESPONSE_WINDOW_NS

    @property
    def overridden(self) -> bool:
        """Whether a program is overriding ledbld, or is likely to undo the last correction."""
        return self.ownership is Ownership.OVERRIDING or self._response_timer.pending

    def on_new_device(self, device: BacklightState, held: bool) -> None:
        """Resets the state for a newly opened device. `zero` stays if it is still off, or held."""
        self._systemd_until_ns = self._clock.now_ns() + _SYSTEMD_RESTORE_NS
        self.awaits_notification, self.ownership = False, Ownership.OWN
        if self.zero is not None and not held:
            self.zero = device.raw if device.means_off(device.raw) else None

    def cancel_external_off(self, device: BacklightState) -> None:
        """Makes ledbld the owner of the raw value, for an explicit request."""
        if self.awaits_notification:
            device.record_raw(device.port.read_raw())
        self.awaits_notification, self.ownership, self.zero = False, Ownership.OWN, None
        self._forced.forget_saved()

    def poll(self, device: BacklightState, levels: RawLevels) -> None:
        """Reads `brightness`, and updates the ownership if there has been a write.

        A value that changes without a notification is attributed to the driver after a timeout.
        """
        notified = device.port.write_notified
        device.port.clear_write_notification()
        raw = device.port.read_raw()
        if self.zero is None:
            self._raw_before_zero = 0 if self.ownership is Ownership.REPLACED else device.raw
        timed_out = self.awaits_notification and not self._notification_timer.pending
        if notified:
            device.record_raw(raw, confirmed=False)
            self._written_ns = self._clock.now_ns()
            self._on_write(device, levels)
        elif raw != device.expected_in_sysfs and timed_out:
            device.record_raw(raw)
            by_a_program = self.ownership is Ownership.ACCEPTED or self.zero is not None
            self.ownership = Ownership.REPLACED if by_a_program else Ownership.OWN
            if self.zero is not None:
                # The end of the zero is not a change of level, for which ledbld would write.
                self.zero, self._wanted = None, levels.raw_for(self._user_level, self.chosen)
        elif raw != device.expected_in_sysfs and not self.awaits_notification:
            self._notification_timer.start(_NOTIFICATION_TIMEOUT_NS)
        self.awaits_notification = raw != device.expected_in_sysfs

    def should_repeat(self, device: BacklightState, wants_off: bool) -> bool:
        """Returns whether to write a program's raw value again, in case the driver rejected it.

        A 0 is repeated only if ledbld `wants_off` too. If it overwrote the program's next write,
        the backlight would stay off.
        """
        return (
            not device.raw_is_confirmed
            and self._clock.now_ns() - self._written_ns >= _QUIET_BEFORE_REPEAT_NS
            and (self.zero is None or wants_off)
            and self.ownership is not Ownership.OVERRIDING
            and not (self.awaits_notification or device.may_reject_writes)
        )

    def may_write(self, wanted: int, current: int, user_level: int, forced: bool) -> bool:
        """Returns whether ledbld may now replace the raw value `current` with `wanted`.

        It also updates the ownership, assuming that the caller makes the write if it may. `forced`
        is true if a ceiling or a hold keeps `wanted` from the raw value of `user_level`.
        """
        unchanged, self._wanted, self._user_level = wanted == self._wanted, wanted, user_level
        match self.ownership:
            case Ownership.PENDING | Ownership.OVERRIDING if wanted == current:
                self.ownership = Ownership.ACCEPTED
                self._end_override()
            case Ownership.PENDING if not self._may_correct_now():
                self.ownership = Ownership.OVERRIDING
                return False
            case Ownership.OVERRIDING if unchanged and self._correction_timer.pending:
                return False
            case Ownership.PENDING | Ownership.OVERRIDING:
                self._on_correction()
            case Ownership.REPLACED if unchanged and not forced:
                return False
            case _ if wanted != current:
                self.ownership = Ownership.OWN
        self._forced.record(wanted, forced, self._clock.now_ns())
        return True

    def close(self) -> None:
        for timer in (self._notification_timer, self._correction_timer, self._response_timer):
            timer.cancel()

    def _on_write(self, device: BacklightState, levels: RawLevels) -> None:
        """Classifies another program's write: a restore, a turn-off, or a request for a level."""
        raw, now_ns = device.raw, self._clock.now_ns()
        was_external_zero = self.zero is not None
        self.ownership, self.zero = Ownership.PENDING, None
        means_off = device.means_off(raw)
        # A program that saved the brightness while ledbld had the backlight off has saved a 0. It
        # writes that back when there is input, and does not mean to turn the backlight off.
        may_restore = not means_off or (was_external_zero and self._events.recently_used())
        if may_restore and (saved := self._forced.pop_saved(raw, now_ns)):
            if saved.level:
                self._events.on_external_level(saved.level)
        elif means_off:
            self._forced.on_external_write(raw, None, now_ns)
            self.zero = raw
        elif not self._keeps_user_level(device, levels, was_external_zero):
            self._request_level(levels.level_of(raw), raw)
        if not means_off:
            self._systemd_until_ns = 0

    def _keeps_user_level(self, device: BacklightState, levels: RawLevels, zero: bool) -> bool:
        """Returns whether a write that leaves the backlight on must not change the user's level.

        `zero` is true if the write has replaced another program's 0.
        """
        raw, now_ns = device.raw, self._clock.now_ns()
        if raw == levels.raw_for(self._user_level, self.chosen):
            return True
        # The program is only undoing its own 0.
        if zero and raw == self._raw_before_zero:
            return True
        # ledbld's saved level takes precedence over systemd-backlight's.
        if now_ns < self._systemd_until_ns and device.port.systemd_would_restore(raw):
            return True
        below_user_level = levels.level_of(raw) < self._user_level
        if self._forced.is_step(raw, below_user_level, device.port.info.max_raw, now_ns):
            # If the correction is delayed, the next key press will step from this value.
            self._forced.record(raw, True, now_ns)
            return True
        return False

    def _request_level(self, level: int, raw: int) -> None:
        """Offers the level of another program's write to the panel, as the user's level."""
        if self._events.on_external_level(level):
            self._forced.on_external_write(raw, self._user_level, self._clock.now_ns())
            self.chosen = level, raw
        else:
            # The write repeats a key press that ledbld has handled already. Overwriting it must
            # not count as a correction.
            self.ownership = Ownership.OWN

    def _may_correct_now(self) -> bool:
        """Returns True for the first few consecutive corrections.

        For each later one, it starts the correction timer, with twice the previous delay.
        """
        if self._correction_timer.pending:
            return False
        if self._clock.now_ns() - self._corrected_ns >= _RESPONSE_WINDOW_NS:
            self._corrections_in_a_row = 0
            self._delays.reset()
        if self._corrections_in_a_row < IMMEDIATE_CORRECTIONS:
            return True
        self._correction_timer.start(self._delays.next_ns())
        return False

    def _on_correction(self) -> None:
        """Counts a correction. After a delayed one, `overridden` stays true for a while."""
        if self.ownership is Ownership.OVERRIDING:
            self._response_timer.start(_RESPONSE_WINDOW_NS)
        self._correction_timer.cancel()
        self.ownership = Ownership.OWN
        self._corrections_in_a_row += 1
        self._corrected_ns = self._clock.now_ns()

    def _end_override(self) -> None:
        self._correction_timer.cancel()
        self._response_timer.cancel()
