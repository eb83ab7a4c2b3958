"""Tracks and sets the real state of a kernel backlight device.

The `brightness` file alone does not give that state. The kernel stores a value there even if the
driver rejects it, `bl_power` or a blanked display can turn the backlight off, and the effect of
raw value 0 depends on the driver (see backend/backlight_quirks.py).
"""

from collections.abc import Callable
from enum import Enum, auto

from ledbld.backend.backlight_quirks import PowerDownEffect, ZeroEffect
from ledbld.backend.ports import DeviceError, KernelBacklight

# Values of `bl_power`.
_POWER_ON, _POWER_OFF = 0, 4
_CANNOT_TURN_OFF_REASONS = {
    ZeroEffect.DIM: "its driver ignores bl_power, and raw value 0 may leave it on",
    ZeroEffect.FULL: "its PWM is inverted, so raw value 0 is full brightness, and it has no enable "
    "line or supply",
    ZeroEffect.UNCHANGED: "its PWM rejects a duty of 0, and it has no enable line or supply",
}


class Power(Enum):
    """The effect of `bl_power` on the backlight, and who caused it."""

    UP = auto()
    """`bl_power` is 0, or the driver ignores it."""
    DOWN_BY_LEDBLD = auto()
    """ledbld has set `bl_power` or taken it over, and must clear it to turn the backlight on."""
    DOWN_EXTERNALLY = auto()
    """Another program has set `bl_power`, or the device came up powered down."""
    BLANKED = auto()
    """The display is off, and has powered the device down or makes it reject writes."""


class BacklightState:
    """The state of one open kernel backlight device, and the writes that change it.

    `raw` is the last raw value that the driver accepted, and `expected_in_sysfs` is the value that
    `brightness` should hold. They differ after a rejected write. While `needs_write` is set, the
    next raw value is written even if it equals `raw`.

    `connector_is_known` is true if `display_is_off` reads a connector that the user has named.
    `warn` is called if the backlight cannot be turned off, or if it is not certain that it can.
    """

    def __init__(
        self,
        port: KernelBacklight,
        display_is_off: Callable[[], bool],
        connector_is_known: bool,
        warn: Callable[[str], None],
    ) -> None:
        self.port = port
        self._quirks = port.info.quirks
        self._display_is_off = display_is_off
        self._follows_connector = connector_is_known and self._quirks.hides_blank
        """Whether a blank is read from the connector, because `bl_power` does not show it."""
        self._warn = warn
        self.raw = self.expected_in_sysfs = self._last_nonzero_raw = port.read_raw()
        # Some drivers start at a brightness that differs from the value in sysfs.
        self.needs_write = True
        self.raw_is_confirmed = True
        """False after another program's write, since only that program learns of a failure."""
        self._on_while_powered_down = False
        """Whether `actual_brightness` was nonzero after ledbld's last power-down."""
        self._may_be_blanked = False
        """Whether `bl_power` may not indicate a blank: it was overwritten, or a write failed."""
        self._bl_power = port.read_power()
        self._own_bl_power = self._bl_power if port.powered_down_by_ledbld else _POWER_ON
        """The value of `bl_power` that ledbld is responsible for clearing, or 0."""
        self.power = self._classify_power(self._bl_power)

    @property
    def can_turn_off(self) -> bool:
        return self._quirks.zero not in _CANNOT_TURN_OFF_REASONS and not self._on_while_powered_down

    @property
    def stays_visible(self) -> bool:
        """Whether the picture is expected to stay visible after `turn_off`."""
        return not (self.can_turn_off or self._quirks.minimum_may_look_black)

    @property
    def effective_raw(self) -> int:
        """The raw value that corresponds to the real light output, or 0 if the backlight is off."""
        if self.power in (Power.DOWN_EXTERNALLY, Power.BLANKED):
            return 0
        if self.power is Power.DOWN_BY_LEDBLD:
            return int(self._on_while_powered_down)
        if not self.means_off(self.raw):
            return self.raw
        raw_by_effect = {
            ZeroEffect.DIM: 1,
            ZeroEffect.FULL: self.port.info.max_raw,
            ZeroEffect.UNCHANGED: self._last_nonzero_raw,
        }
        return raw_by_effect.get(self._quirks.zero, 0)

    @property
    def may_reject_writes(self) -> bool:
        """Whether the panel is blanked or externally powered down; a DSI panel rejects writes."""
        return self.power is Power.DOWN_EXTERNALLY or self._display_is_off()

    def means_off(self, raw: int) -> bool:
        """Returns whether a program that writes this raw value means to turn the backlight off."""
        return raw < self._quirks.first_visible

    def has_unseen_changes(self) -> bool:
        """Returns whether the device has changed since it was last polled, or a write is due."""
        return (
            self.port.write_notified
            or self.port.read_raw() != self.expected_in_sysfs
            or self.port.read_power() != self._bl_power
            or self._classify_power(self._bl_power) is not self.power
            or (self.needs_write and not self.may_reject_writes)
        )

    def read_power(self) -> None:
        """Reads `bl_power` and updates `power`. An overwritten power-down is no longer ledbld's."""
        self._bl_power = self.port.read_power()
        if self._own_bl_power not in (_POWER_ON, self._bl_power):
            self._set_own_bl_power(_POWER_ON)
        self.power = self._classify_power(self._bl_power)
        self._may_be_blanked = self.power is Power.BLANKED

    def record_raw(self, raw: int, *, confirmed: bool = True) -> None:
        """Records that the driver has accepted a raw value, or is assumed to have."""
        self.raw_is_confirmed = confirmed
        self.raw = self.expected_in_sysfs = raw
        self._last_nonzero_raw = raw or self._last_nonzero_raw

    def take_over_power_down(self) -> None:
        """Makes another program's power-down ledbld's own, so that the next `set_raw` clears it."""
        if self.power is Power.DOWN_EXTERNALLY:
            self._set_own_bl_power(self._bl_power)
            self.power = Power.DOWN_BY_LEDBLD

    def take_over_power_down_after_stop(self) -> None:
        """Takes over a power-down if the device is in the state that `turn_off` leaves.

        Stopping the service deletes the record that the power-down was ledbld's.
        """
        powers_down = self._quirks.zero is ZeroEffect.UNKNOWN or self._quirks.formerly_powered_down
        if powers_down and not self.raw and self._bl_power == _POWER_OFF:
            self.take_over_power_down()

    def set_raw(self, raw: int) -> None:
        """Sets a raw value and clears ledbld's own power-down. Redundant writes are skipped."""
        self._write_raw(raw)
        if self._own_bl_power:
            self._may_be_blanked = True
            self._write_power(_POWER_ON)

    def turn_off(self, min_raw: int) -> None:
        """Turns the backlight off, or sets its minimum brightness if it cannot be turned off.

        `min_raw` is the lowest usable raw value. Unlike 0, it has a known effect on such a device.
        """
        zero, name = self._quirks.zero, repr(self.port.info.name)
        if zero is ZeroEffect.UNKNOWN:
            self._write_raw(0)
            if not self._bl_power:
                self._power_down(name)
        elif reason := _CANNOT_TURN_OFF_REASONS.get(zero):
            self.set_raw(min_raw)
            self._warn(f"{name} cannot be turned off: {reason}. ledbld sets its minimum instead.")
        else:
            self.set_raw(0)

    def _power_down(self, name: str) -> None:
        """Sets `bl_power`, and checks `actual_brightness` for whether that had any effect."""
        try:
            self._write_power(_POWER_OFF)
        except DeviceError as error:
            self._warn(f"{name} may only be dimmed when it should be off: {error}")
            return
        self._on_while_powered_down = bool(self.port.read_actual())
        self._warn(
            f"{name} cannot be turned off: its driver reports it on at raw value 0, powered down."
            if self._on_while_powered_down
            else f"To turn {name} off, ledbld writes raw value 0 and powers it down. If the panel "
            "still glows, its driver does not support turning it off."
        )

    def _write_raw(self, raw: int) -> None:
        if raw == self.raw and not self.needs_write:
            return
        self.needs_write = True
        try:
            self.port.write_raw(raw)
        except DeviceError:
            self.expected_in_sysfs, self._may_be_blanked = self.port.read_raw(), True
            self.read_power()
            raise
        self.record_raw(raw)
        self.needs_write = False

    def _write_power(self, value: int) -> None:
        # Record a power-down before it is written, and forget it only after it has been cleared.
        # Otherwise a crash could leave a power-down that no daemon would clear.
        self._set_own_bl_power(value or self._own_bl_power)
        try:
            self.port.write_power(value)
            self._set_own_bl_power(value)
        finally:
            # The driver may restore its own value.
            self.read_power()

    def _set_own_bl_power(self, bl_power: int) -> None:
        """Records which power-down is ledbld's, also for the next daemon. 0 means none."""
        self._own_bl_power = bl_power
        self.port.powered_down_by_ledbld = bl_power != _POWER_ON

    def _classify_power(self, bl_power: int) -> Power:
        """Returns the effect and the cause of a value of `bl_power`."""
        if (self._may_be_blanked or self._follows_connector) and self._display_is_off():
            return Power.BLANKED
        if bl_power == _POWER_ON:
            return Power.UP
        if bl_power == self._own_bl_power:
            return Power.DOWN_BY_LEDBLD
        effect = self._quirks.power_down
        if effect is PowerDownEffect.READ_BACK and not self.means_off(self.port.read_actual() or 0):
            return Power.UP
        if self._display_is_off():
            return Power.BLANKED
        return Power.UP if effect is PowerDownEffect.IGNORED else Power.DOWN_EXTERNALLY
