"""What other programs write to the kernel's device. docs/kernel-device.md has the same states."""

from enum import Enum, auto

from ledbld.base.clock import MS, SECOND, Backoff, Clock, Timer
from ledbld.driver.device_light import DeviceLight
from ledbld.driver.output import OutputEvents
from ledbld.policy.held_steps import HeldSteps
from ledbld.policy.steps import StepLevels

# The kernel stores a value, calls the driver, and only then announces the write.
ANNOUNCEMENT_NS = 500 * MS
# A write that comes this soon after ledbld has undone another program's may be its answer.
ANSWER_NS = 10 * SECOND
FREE_CORRECTIONS = 3
# systemd starts its restore when udev has found the device. On a slow board that takes long.
SYSTEMD_RESTORE_NS = 120 * SECOND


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


class OtherWrites:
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
        # These three timers only wake the panel, which then calls `look` and `may_write`.
        self._announcement, self._correction, self._answer = (
            Timer(clock, lambda: None) for _ in range(3)
        )
        self.awaits_announcement = False
        self._delays = Backoff(1 * SECOND, 3600 * SECOND)
        self._corrections_in_a_row = 0
        self._corrected_ns = -ANSWER_NS

    @property
    def overridden(self) -> bool:
        """Whether a program holds the device, or is likely to answer the last correction."""
        return self.standing is Standing.OVERRIDING or self._answer.pending

    def on_new_device(self, device: DeviceLight) -> None:
        self._systemd_until_ns = self._clock.now_ns() + SYSTEMD_RESTORE_NS
        self.awaits_announcement = False
        if not (self.standing is Standing.DARKENED and device.is_dark_step(device.step)):
            self.standing = Standing.OWN

    def on_explicit_request(self, device: DeviceLight) -> None:
        if self.awaits_announcement:
            device.take_step(device.port.read_step())
        self.awaits_announcement, self.standing = False, Standing.OWN
        self._held.forget_saved()

    def look(self, device: DeviceLight, levels: StepLevels) -> None:
        """Reads `brightness`, and takes what is new in it."""
        announced = device.port.announced
        device.port.clear_announcement()
        step = device.port.read_step()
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

    def _hear(self, device: DeviceLight, levels: StepLevels) -> None:
        """Decides what an announced write means."""
        step, now_ns = device.step, self._clock.now_ns()
        was_darkened, self.standing = self.standing is Standing.DARKENED, Standing.HEARD
        dark = device.is_dark_step(step)
        # A program that has read ledbld's own dark restores that, when a person comes.
        may_restore = not dark or (was_darkened and self._events.in_use())
        if may_restore and (saved := self._held.take_restore(step, now_ns)):
            if saved.level:
                self._events.request(saved.level)
        elif dark:
            self._held.on_other_write(step, None, now_ns)
            self.standing = Standing.DARKENED
            self._end_fight()
        elif not self._leaves_the_level(device, levels, was_darkened):
            self._request(levels.level_of(step), step)
        if not dark:
            self._systemd_until_ns = 0

    def _leaves_the_level(self, device: DeviceLight, levels: StepLevels, darkened: bool) -> bool:
        """Returns whether a write that gives light is still no request for a new level."""
        step, now_ns = device.step, self._clock.now_ns()
        if step == levels.step_for(self._user_level, self.chosen):
            return True
        if darkened and step == self._step_before_dark:
            return True
        if now_ns < self._systemd_until_ns and device.port.systemd_would_restore(step):
            return True
        under_the_level = levels.level_of(step) < self._user_level
        if under_the_level and self._held.is_step_up(step, device.port.facts.max_step, now_ns):
            # The next key press reads this step, if its correction has to wait.
            self._held.on_step(step, True, now_ns)
            return True
        return False

    def _request(self, level: int, step: int) -> None:
        if self._events.request(level):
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
