"""What other programs write to the kernel's device. docs/kernel-device.md has the same states."""

from enum import Enum, auto
from functools import partial
from math import inf
from typing import NamedTuple

from ledbld.base.clock import MS, SECOND, Backoff, Clock, Timer
from ledbld.output.backlight_state import BacklightState
from ledbld.output.output import OutputEvents
from ledbld.policy.raw_levels import RawLevels

# The kernel stores a value, calls the driver, and only then announces the write.
ANNOUNCEMENT_NS = 500 * MS
# A write that comes this soon after ledbld has undone another program's may be its answer.
ANSWER_NS = 10 * SECOND
FREE_CORRECTIONS = 3
# systemd starts its restore when udev has found the device. On a slow board that takes long.
SYSTEMD_RESTORE_NS = 120 * SECOND

# A relative command, such as `brightnessctl set 5%+`, writes this soon after its read.
READ_TO_WRITE_NS = 100 * MS
# The largest step of a desktop's keys, as a share of the device's range.
LARGEST_STEP_UP = 0.1
# A step that has stood for this long was no part of a fade, and a program may have saved it.
RESTING_NS = 1 * SECOND
# How long a program may take to restore it: after the ceiling has lifted, and after that program
# has written more light. After it has written less, there is no limit.
AFTER_LIFT_NS = 5 * SECOND
AFTER_MORE_LIGHT_NS = 60 * SECOND


# The steps that a ceiling has put on the kernel's device.
#
# A program that reads such a step takes it for the user's. What it then writes is near the ceiling,
# and must not replace the user's level.
class Saved(NamedTuple):
    """A step that a program may restore. `level` is the user's level, if a write has changed it."""

    until_ns: float
    level: int | None = None


class HeldSteps:
    def __init__(self) -> None:
        self._present: int | None = None
        self._since_ns = 0
        self._just_replaced: dict[int, int] = {}
        """By step: the time until which a write can still come from a read of it."""
        self._saved: dict[int, Saved] = {}

    def on_step(self, step: int, held: bool, now_ns: int) -> None:
        """Takes the step that the device has now. `held` says that the user's level is higher."""
        if self._present == (step if held else None):
            return
        if self._present is not None:
            self._drop_old(now_ns)
            self._just_replaced[self._present] = now_ns + READ_TO_WRITE_NS
            if now_ns - self._since_ns >= RESTING_NS:
                self._saved.setdefault(self._present, Saved(now_ns + AFTER_LIFT_NS))
        self._present, self._since_ns = step if held else None, now_ns

    def is_step_up(self, step: int, max_raw: int, now_ns: int) -> bool:
        """Returns whether a write is one key's step, or less, above a held step."""
        self._drop_old(now_ns)
        read = [*self._just_replaced, *([] if self._present is None else [self._present])]
        return any(0 <= step - each <= LARGEST_STEP_UP * max_raw + 1 for each in read)

    def take_restore(self, step: int, now_ns: int) -> Saved | None:
        """Returns what is known of a step if a program may have saved it, and forgets it."""
        self._drop_old(now_ns)
        return self._saved.pop(step, None)

    def on_other_write(self, step: int, replaced_level: int | None, now_ns: int) -> None:
        """Takes a program's own choice of a step. It may have saved the one before."""
        if self._present is not None:
            self._saved[self._present] = Saved(inf, self._saved.get(self._present, Saved(0)).level)
        self._present = None
        for saved_step, (until_ns, level) in self._saved.items():
            soon_ns = now_ns + AFTER_MORE_LIGHT_NS if step > saved_step else inf
            self._saved[saved_step] = Saved(min(until_ns, soon_ns), level or replaced_level)

    def forget_saved(self) -> None:
        self._saved.clear()

    def _drop_old(self, now_ns: int) -> None:
        self._just_replaced = {
            step: until_ns for step, until_ns in self._just_replaced.items() if until_ns > now_ns
        }
        self._saved = {step: each for step, each in self._saved.items() if each.until_ns > now_ns}


class Standing(Enum):
    """Whose step the device has."""

    OWN = auto()
    """ledbld's."""
    HEARD = auto()
    """Another program's, which has yet to be compared with the ceilings and the limits."""
    ACCEPTED = auto()
    """Another program's, which has become the user's level."""
    DARKENED = auto()
    """Another program's dark. It stays until that program or an explicit request ends it."""
    OVERRIDING = auto()
    """That of a program which keeps undoing corrections. The next correction has to wait."""
    REPLACED = auto()
    """The driver's own, which it has put in place of another program's with no announcement."""


class ExternalWrites:
    """Hears other programs' writes, and says when ledbld may write over them."""

    def __init__(self, clock: Clock, events: OutputEvents) -> None:
        self.standing = Standing.OWN
        self.chosen: tuple[int, int] | None = None
        """The level and the step of the last write that became the user's level."""
        self._clock = clock
        self._events = events
        self._held = HeldSteps()
        self._user_level = self._wanted = self._step_before_dark = 0
        self._systemd_until_ns = 0
        # These three timers only wake the panel, which then calls `poll` and `may_write`.
        self._announcement, self._correction, self._answer = (
            Timer(clock, partial(events.reconcile, None)) for _ in range(3)
        )
        self.awaits_announcement = False
        self._delays = Backoff(1 * SECOND, 3600 * SECOND)
        self._corrections_in_a_row = 0
        self._corrected_ns = -ANSWER_NS

    @property
    def overridden(self) -> bool:
        """Whether a program holds the device, or is likely to answer the last correction."""
        return self.standing is Standing.OVERRIDING or self._answer.pending

    def on_new_device(self, device: BacklightState) -> None:
        self._systemd_until_ns = self._clock.now_ns() + SYSTEMD_RESTORE_NS
        self.awaits_announcement = False
        if not (self.standing is Standing.DARKENED and device.is_dark_step(device.step)):
            self.standing = Standing.OWN

    def cancel_external_off(self, device: BacklightState) -> None:
        if self.awaits_announcement:
            device.take_step(device.port.read_raw())
        self.awaits_announcement, self.standing = False, Standing.OWN
        self._held.forget_saved()

    def poll(self, device: BacklightState, levels: RawLevels) -> None:
        """Reads `brightness`, and takes what is new in it."""
        announced = device.port.write_notified
        device.port.clear_write_notification()
        step = device.port.read_raw()
        if self.standing is not Standing.DARKENED:
            self._step_before_dark = 0 if self.standing is Standing.REPLACED else device.step
        waited = self.awaits_announcement and not self._announcement.pending
        if announced:
            device.take_step(step)
            self._hear(device, levels)
        elif step != device.in_file and waited:
            device.take_step(step)
            by_a_program = self.standing in (Standing.ACCEPTED, Standing.DARKENED)
            self.standing = Standing.REPLACED if by_a_program else Standing.OWN
        elif step != device.in_file and not self.awaits_announcement:
            self._announcement.start(ANNOUNCEMENT_NS)
        self.awaits_announcement = step != device.in_file

    def may_write(self, wanted: int, present: int, user_level: int, held: bool) -> bool:
        """Returns whether ledbld may now put the step `wanted` in place of `present`.

        `held` says that a ceiling keeps `wanted` under the step of the user's level.
        """
        unchanged, self._wanted, self._user_level = wanted == self._wanted, wanted, user_level
        match self.standing:
            case Standing.DARKENED:
                return False
            case Standing.HEARD | Standing.OVERRIDING if wanted == present:
                self.standing = Standing.ACCEPTED
                self._end_fight()
            case Standing.HEARD if not self._may_correct_at_once():
                self.standing = Standing.OVERRIDING
                return False
            case Standing.OVERRIDING if unchanged and self._correction.pending:
                return False
            case Standing.HEARD | Standing.OVERRIDING:
                self._on_correction()
            case Standing.REPLACED if unchanged and not held:
                return False
            case _ if wanted != present:
                self.standing = Standing.OWN
        self._held.on_step(wanted, held, self._clock.now_ns())
        return True

    def close(self) -> None:
        for timer in (self._announcement, self._correction, self._answer):
            timer.cancel()

    def _hear(self, device: BacklightState, levels: RawLevels) -> None:
        """Decides what an announced write means."""
        step, now_ns = device.step, self._clock.now_ns()
        was_darkened, self.standing = self.standing is Standing.DARKENED, Standing.HEARD
        dark = device.is_dark_step(step)
        # A program that has read ledbld's own dark restores that, when a person comes.
        may_restore = not dark or (was_darkened and self._events.recently_used())
        if may_restore and (saved := self._held.take_restore(step, now_ns)):
            if saved.level:
                self._events.on_external_level(saved.level)
        elif dark:
            self._held.on_other_write(step, None, now_ns)
            self.standing = Standing.DARKENED
            self._end_fight()
        elif not self._leaves_the_level(device, levels, was_darkened):
            self._request(levels.level_of(step), step)
        if not dark:
            self._systemd_until_ns = 0

    def _leaves_the_level(
        self, device: BacklightState, levels: RawLevels, external_zero: bool
    ) -> bool:
        """Returns whether a write that gives light is still no request for a new level."""
        step, now_ns = device.step, self._clock.now_ns()
        if step == levels.raw_for(self._user_level, self.chosen):
            return True
        if external_zero and step == self._step_before_dark:
            return True
        if now_ns < self._systemd_until_ns and device.port.systemd_would_restore(step):
            return True
        under_the_level = levels.level_of(step) < self._user_level
        if under_the_level and self._held.is_step_up(step, device.port.info.max_raw, now_ns):
            # The next key press reads this step, if its correction has to wait.
            self._held.on_step(step, True, now_ns)
            return True
        return False

    def _request(self, level: int, step: int) -> None:
        if self._events.on_external_level(level):
            self._held.on_other_write(step, self._user_level, self._clock.now_ns())
            self.chosen = level, step
        else:
            # It came from a key press that has been counted already, so it is no fight.
            self.standing = Standing.OWN

    def _may_correct_at_once(self) -> bool:
        """Returns True for the first few corrections. Each later one waits twice as long."""
        if self._correction.pending:
            return False
        if self._clock.now_ns() - self._corrected_ns >= ANSWER_NS:
            self._corrections_in_a_row = 0
            self._delays.reset()
        if self._corrections_in_a_row < FREE_CORRECTIONS:
            return True
        self._correction.start(self._delays.next_ns())
        return False

    def _on_correction(self) -> None:
        if self.standing is Standing.OVERRIDING:
            self._answer.start(ANSWER_NS)
        self._correction.cancel()
        self.standing = Standing.OWN
        self._corrections_in_a_row += 1
        self._corrected_ns = self._clock.now_ns()

    def _end_fight(self) -> None:
        self._correction.cancel()
        self._answer.cancel()
