"""What the kernel's backlight device shows, which its file `brightness` alone does not tell."""

from collections.abc import Callable
from enum import Enum, auto

from ledbld.backend.backlight_quirks import PowerDownEffect, ZeroEffect
from ledbld.backend.ports import DeviceError, KernelBacklight

POWER_ON, POWER_OFF = 0, 4
CANNOT_BE_DARK = {
    ZeroEffect.DIM: "its driver gives the dimmest light at step 0, and ignores bl_power",
    ZeroEffect.FULL: "its PWM is inverted, so step 0 is full light, and no enable line or supply "
    "switches it off",
    ZeroEffect.UNCHANGED: "its PWM refuses a duty of 0, and no enable line or supply switches it off",
}


class Power(Enum):
    """What the file `bl_power` does to the light."""

    UP = auto()
    """Nothing: it is 0, or the driver ignores it."""
    DOWN_BY_LEDBLD = auto()
    """ledbld has to end this power-down when it wants light."""
    DOWN_BY_ANOTHER = auto()
    BLANKED = auto()
    """The display is off, and has powered the device down or makes it refuse writes."""


class BacklightState:
    """One open device.

    `step` is the last step that the driver took, and `in_file` what `brightness` should hold. They
    differ after a refused write. `warn` is told where dark is not possible, or not sure.
    """

    def __init__(
        self, port: KernelBacklight, display_is_off: Callable[[], bool], warn: Callable[[str], None]
    ) -> None:
        self.port = port
        self._quirks = port.info.quirks
        self._display_is_off = display_is_off
        self._warn = warn
        self.step = self.in_file = self._last_lit_step = port.read_raw()
        # Some drivers start with a light that is not the file's.
        self.needs_write = True
        self._glows = False
        self._may_be_blanked = False
        """Whether a blank may not show in `bl_power`: it was written over, or a write failed."""
        self._bl_power = port.read_power()
        self._own_bl_power = self._bl_power if port.powered_down_by_ledbld else POWER_ON
        self.power = self._power_at(self._bl_power)

    @property
    def can_be_dark(self) -> bool:
        return self._quirks.zero not in CANNOT_BE_DARK and not self._glows

    @property
    def light(self) -> int:
        """The step whose light the panel has, or 0 if it is dark."""
        if self.power in (Power.DOWN_BY_ANOTHER, Power.BLANKED):
            return 0
        if self.power is Power.DOWN_BY_LEDBLD:
            return int(self._glows)
        if not self.is_dark_step(self.step):
            return self.step
        lights = {
            ZeroEffect.DIM: 1,
            ZeroEffect.FULL: self.port.info.max_raw,
            ZeroEffect.UNCHANGED: self._last_lit_step,
        }
        return lights.get(self._quirks.zero, 0)

    @property
    def may_refuse_writes(self) -> bool:
        """Whether the panel is off. A DSI panel then takes no command."""
        return self.power is Power.DOWN_BY_ANOTHER or self._display_is_off()

    def is_dark_step(self, step: int) -> bool:
        """Returns whether a program that writes this step means dark."""
        return step < self._quirks.first_visible

    def has_unseen_changes(self) -> bool:
        """Returns whether a file has changed since it was last taken, or a write has to be made."""
        return (
            self.port.write_notified
            or self.port.read_raw() != self.in_file
            or self.port.read_power() != self._bl_power
            or self._power_at(self._bl_power) is not self.power
            or (self.needs_write and not self.may_refuse_writes)
        )

    def read_power(self) -> None:
        self._bl_power = self.port.read_power()
        if self._own_bl_power not in (POWER_ON, self._bl_power):
            self._own(POWER_ON)
        self.power = self._power_at(self._bl_power)
        self._may_be_blanked = self.power is Power.BLANKED

    def take_step(self, step: int) -> None:
        """Takes a step that ledbld has not written."""
        self.step = self.in_file = step
        self._last_lit_step = step or self._last_lit_step

    def take_over_power_down(self) -> None:
        """Makes another program's power-down ledbld's own, which the next `show` ends."""
        if self.power is Power.DOWN_BY_ANOTHER:
            self._own(self._bl_power)
            self.power = Power.DOWN_BY_LEDBLD

    def take_over_from_a_stop(self) -> None:
        """Takes a power-down at step 0 for ledbld's own. A stop has removed the note of it."""
        if (
            self._quirks.zero is ZeroEffect.UNKNOWN
            and not self.step
            and self._bl_power == POWER_OFF
        ):
            self.take_over_power_down()

    def show(self, step: int) -> None:
        """Writes what is needed for this step, and nothing else."""
        self._write_step(step)
        if self._own_bl_power:
            self._may_be_blanked = True
            self._write_power(POWER_ON)

    def darken(self, lowest_step: int) -> None:
        """Gives the least light that the device can."""
        zero, name = self._quirks.zero, repr(self.port.info.name)
        if zero is ZeroEffect.UNKNOWN:
            self._write_step(0)
            if not self._bl_power:
                self._power_down(name)
            return
        self.show(lowest_step if zero in (ZeroEffect.FULL, ZeroEffect.UNCHANGED) else 0)
        if reason := CANNOT_BE_DARK.get(zero):
            self._warn(f"{name} cannot be dark: {reason}. ledbld shows its dimmest light instead.")

    def _power_down(self, name: str) -> None:
        try:
            self._write_power(POWER_OFF)
        except DeviceError as error:
            self._warn(f"{name} may only be dim when it should be dark: {error}")
            return
        self._glows = bool(self.port.read_actual())
        self._warn(
            f"{name} cannot be dark: its driver still reports light at step 0, powered down."
            if self._glows
            else f"For dark, ledbld sets {name} to step 0 and powers it down. If the panel still "
            "glows, its driver cannot make it dark."
        )

    def _write_step(self, step: int) -> None:
        if step == self.step and not self.needs_write:
            return
        self.needs_write = True
        try:
            self.port.write_raw(step)
        except DeviceError:
            self.in_file, self._may_be_blanked = self.port.read_raw(), True
            self.read_power()
            raise
        self.take_step(step)
        self.needs_write = False

    def _write_power(self, value: int) -> None:
        # The note comes first, so that a crash cannot leave a power-down that nobody ends.
        self._own(value or self._own_bl_power)
        try:
            self.port.write_power(value)
            self._own(value)
        finally:
            # A driver may put its own value back.
            self.read_power()

    def _own(self, bl_power: int) -> None:
        self._own_bl_power = bl_power
        self.port.powered_down_by_ledbld = bl_power != POWER_ON

    def _power_at(self, bl_power: int) -> Power:
        if self._may_be_blanked and self._display_is_off():
            return Power.BLANKED
        if bl_power == POWER_ON:
            return Power.UP
        if bl_power == self._own_bl_power:
            return Power.DOWN_BY_LEDBLD
        effect = self._quirks.power_down
        if effect is PowerDownEffect.READ_BACK and not self.is_dark_step(
            self.port.read_actual() or 0
        ):
            return Power.UP
        if self._display_is_off():
            return Power.BLANKED
        return Power.UP if effect is PowerDownEffect.IGNORED else Power.DOWN_BY_ANOTHER
