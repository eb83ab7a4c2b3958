"""The idle state machine. docs/brightness.md has the same transitions as a table."""

from enum import StrEnum
from typing import NamedTuple


class IdleState(StrEnum):
    """A panel's idle state."""

    AWAKE = "awake"
    DIMMED = "dimmed"
    """There has been no activity for `dim_s`."""
    OFF = "off"
    """There has been no activity for `off_s`."""
    ASLEEP = "asleep"
    """Turned off by Sleep()."""
    WAKING = "waking"
    """There has been activity after OFF or ASLEEP, but the backlight is not on yet."""
    BLANKED = "blanked"
    """The display is blanked, or another program has turned the backlight off.

    That program must still receive input events, so that it can turn the backlight on again.
    """


class IdleTimes(NamedTuple):
    """The seconds from the last activity until the backlight dims, and until it turns off."""

    dim_s: float | None = None
    off_s: float | None = None

    def with_defaults(self, defaults: "IdleTimes") -> "IdleTimes":
        """Returns these times, with each None replaced by the value from `defaults`."""
        dim_s = defaults.dim_s if self.dim_s is None else self.dim_s
        return IdleTimes(dim_s, defaults.off_s if self.off_s is None else self.off_s)


class IdleInputs(NamedTuple):
    """The conditions that determine the next idle state."""

    unused_s: float
    """The time since the last activity."""
    dim_s: float | None
    off_s: float | None
    kept_awake: bool
    """An inhibitor is held, or no input device is present that could wake the panel."""
    grab_failed: bool
    """Another program has grabbed an input device that would wake the panel."""
    blanked: bool
    externally_off: bool
    """Another program, or the display driver, keeps the kernel backlight device off."""
    chip_starting: bool
    """The backlight should be on, but gives no light yet."""


def after_activity(state: IdleState) -> IdleState:
    """Returns the state after an input event or other user activity."""
    was_off = state in (IdleState.OFF, IdleState.ASLEEP, IdleState.WAKING)
    return IdleState.WAKING if was_off else IdleState.AWAKE


def next_state(state: IdleState, inputs: IdleInputs) -> IdleState:
    """Returns the next state if there is no activity. A longer idle time does not wake a panel."""
    if inputs.externally_off:
        return IdleState.BLANKED
    if state is IdleState.ASLEEP and not inputs.grab_failed:
        return state
    may_idle = not (inputs.kept_awake or inputs.grab_failed)
    if may_idle and inputs.off_s and (inputs.unused_s >= inputs.off_s or state is IdleState.OFF):
        return IdleState.OFF
    if inputs.blanked:
        return IdleState.BLANKED
    was_idle = state in (IdleState.DIMMED, IdleState.OFF)
    if may_idle and inputs.dim_s and (inputs.unused_s >= inputs.dim_s or was_idle):
        return IdleState.DIMMED
    if inputs.chip_starting and after_activity(state) is IdleState.WAKING:
        return IdleState.WAKING
    return IdleState.AWAKE
