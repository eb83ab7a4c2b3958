"""The states of idling, and what leads from one to the next. docs/light.md has the same table."""

from enum import StrEnum
from typing import NamedTuple


class IdleState(StrEnum):
    AWAKE = "awake"
    DIMMED = "dimmed"
    """Unused for `dim_s`."""
    OFF = "off"
    """Unused for `off_s`."""
    ASLEEP = "asleep"
    """Darkened by Sleep()."""
    WAKING = "waking"
    """In use again after DARK or ASLEEP, but the chip gives no light yet."""
    BLANKED = "blanked"
    """The display is blanked, or another program keeps it dark. That program needs the input."""


class IdleTimes(NamedTuple):
    """The seconds from the last use until the panel dims, and until it goes dark."""

    dim_s: float | None = None
    off_s: float | None = None

    def over(self, others: "IdleTimes") -> "IdleTimes":
        """Returns these, and the others in place of each None."""
        pairs = zip(self, others, strict=True)
        return IdleTimes(*(other if own is None else own for own, other in pairs))


class IdleInputs(NamedTuple):
    unused_s: float
    dim_s: float | None
    off_s: float | None
    kept_awake: bool
    """An inhibitor is held, or no device is there that could wake the panel."""
    deaf: bool
    """Another program has grabbed a device that would wake the panel."""
    blanked: bool
    left_dark: bool
    """Another program, or the display, keeps the kernel's device dark."""
    awaits_light: bool


def after_activity(state: IdleState) -> IdleState:
    """Returns the state after an input, or another sign of use."""
    was_dark = state in (IdleState.OFF, IdleState.ASLEEP, IdleState.WAKING)
    return IdleState.WAKING if was_dark else IdleState.AWAKE


def next_state(state: IdleState, facts: IdleInputs) -> IdleState:
    """Returns the state with no activity. A longer time in a new table wakes no panel."""
    if facts.left_dark:
        return IdleState.BLANKED
    if state is IdleState.ASLEEP and not facts.deaf:
        return state
    may_idle = not (facts.kept_awake or facts.deaf)
    if may_idle and facts.off_s and (facts.unused_s >= facts.off_s or state is IdleState.OFF):
        return IdleState.OFF
    if facts.blanked:
        return IdleState.BLANKED
    was_idle = state in (IdleState.DIMMED, IdleState.OFF)
    if may_idle and facts.dim_s and (facts.unused_s >= facts.dim_s or was_idle):
        return IdleState.DIMMED
    if facts.awaits_light and after_activity(state) is IdleState.WAKING:
        return IdleState.WAKING
    return IdleState.AWAKE
