"""The steps that a ceiling has put on the kernel's device.

A program that reads such a step takes it for the user's. What it then writes is near the ceiling,
and must not replace the user's level.
"""

from math import inf
from typing import NamedTuple

from ledbld.base.clock import MS, SECOND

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

    def is_step_up(self, step: int, max_step: int, now_ns: int) -> bool:
        """Returns whether a write is one key's step, or less, above a held step."""
        self._drop_old(now_ns)
        read = [*self._just_replaced, *([] if self._present is None else [self._present])]
        return any(0 <= step - each <= LARGEST_STEP_UP * max_step + 1 for each in read)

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
