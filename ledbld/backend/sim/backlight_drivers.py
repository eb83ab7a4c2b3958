"""Models of the kernel drivers behind /sys/class/backlight, written from their Linux sources."""

from dataclasses import dataclass
from typing import ClassVar

POWER_ON, POWER_OFF = 0, 4


@dataclass
class Properties:
    """The kernel's `struct backlight_properties`."""

    brightness: int
    power: int = POWER_ON
    blanked: bool = False

    @property
    def effective_brightness(self) -> int:
        """`brightness`, or 0 if powered down or blanked, like backlight_get_brightness()."""
        return 0 if self.power or self.blanked else self.brightness


class Driver:
    """pwm-backlight with an enable line and a linear table, and the base of the other models.

    `light` is the light output, from 0 to 1. Below `MIN_VISIBLE_RAW`, it is too low to show a
    picture. `CONNECTOR` is the name of the parent device, if that is a DRM connector.
    """

    DRIVER: ClassVar = "pwm-backlight"
    NAME: ClassVar = "simulated"
    CONNECTOR: ClassVar = ""
    MAX_RAW: ClassVar = 255
    MIN_VISIBLE_RAW: ClassVar = 1
    LINEAR: ClassVar = True
    INITIAL_RAW: ClassVar = 0
    REPORTS_BUS_ERRORS: ClassVar = True

    def __init__(self) -> None:
        self.light: float = self.INITIAL_RAW / self.MAX_RAW

    def accepts_writes(self) -> bool:
        return True

    def update(self, props: Properties) -> None:
        """Applies `props` to the hardware, like the driver's update_status()."""
        self.light = props.effective_brightness / self.MAX_RAW

    def actual(self, props: Properties) -> int | None:
        """Returns the value of `actual_brightness`."""
        return props.brightness

    def set_display(self, props: Properties, on: bool) -> None:
        """Enables or disables the backlight as a DRM panel driver does."""
        props.power, props.blanked = POWER_ON if on else POWER_OFF, not on
        self.update(props)


class LedBacklight(Driver):
    """led-backlight, which does not declare its scale."""

    DRIVER = "led-backlight"
    LINEAR = False


class PiDisplay(Driver):
    """Raspberry Pi's 7-inch display. The backlight starts off, although `brightness` is 255."""

    DRIVER = "rpi_touchscreen_attiny"
    NAME = "10-0045"
    LINEAR = False
    INITIAL_RAW = 255
    # The minimum of the rpi-backlight utility. The driver itself accepts any value.
    MIN_VISIBLE_RAW = 11

    def __init__(self) -> None:
        self.light = 0


class PiFirmwareDisplay(Driver):
    """The 7-inch display, driven through the firmware. A blank does not change `bl_power`."""

    DRIVER = "rpi-backlight"
    NAME = "rpi_backlight"
    LINEAR = False
    INITIAL_RAW = 255
    MIN_VISIBLE_RAW = PiDisplay.MIN_VISIBLE_RAW

    def set_display(self, props: Properties, on: bool) -> None:
        props.blanked = not on
        self.update(props)


class PiDisplay2(PiDisplay):
    """Touch Display 2, with the driver that registers a backlight device rather than a PWM."""

    DRIVER = "rpi_touchscreen_v2"
    MAX_RAW = INITIAL_RAW = 31
    MIN_VISIBLE_RAW = 1


class WaveshareDsi(PiDisplay):
    """Waveshare's DSI LCD series. Its driver only logs a failed I2C transfer."""

    DRIVER = "ws_touchscreen"
    # Measured by an owner of the 4-inch DSI LCD (C).
    MIN_VISIBLE_RAW = 8
    REPORTS_BUS_ERRORS = False


class WaveshareDsiTouch(WaveshareDsi):
    """Waveshare's DSI-TOUCH series. It is assumed to have the same minimum as the DSI LCDs."""

    DRIVER = "waveshare_touchscreen"
    REPORTS_BUS_ERRORS = True


class Lp855x(Driver):
    """TI's LP855x. It obeys display blanking, but ignores `bl_power`."""

    DRIVER = "lp855x"
    NAME = "lcd-backlight"
    LINEAR = False

    def update(self, props: Properties) -> None:
        self.light = 0 if props.blanked else props.brightness / self.MAX_RAW


class Lm3630a(Driver):
    """TI's LM3630A. It is off below raw value 4, and reads `actual_brightness` from the chip."""

    DRIVER = "lm3630a_bl"
    NAME = "lm3630a_leda"
    LINEAR = False
    _register = 0

    def update(self, props: Properties) -> None:
        self._register = props.effective_brightness
        self.light = self._register / self.MAX_RAW if self._register >= 4 else 0

    def actual(self, props: Properties) -> int:
        return self._register


class OlderLm3630a(Lm3630a):
    """The LM3630A driver of Linux 6.1, which ignores `bl_power` and blanking."""

    def update(self, props: Properties) -> None:
        super().update(Properties(props.brightness))


class DsiPanel(Driver):
    """A panel whose brightness is set by a DSI command, which fails while the panel is off."""

    DRIVER = "panel-dsi"
    NAME = "dsi.0"
    LINEAR = False
    _on = True

    def accepts_writes(self) -> bool:
        return self._on

    def set_display(self, props: Properties, on: bool) -> None:
        super().set_display(props, on)
        self._on = on


class FullAtUnblankPanel(DsiPanel):
    """A DSI panel whose init sequence sets full brightness, regardless of `brightness`."""

    def set_display(self, props: Properties, on: bool) -> None:
        super().set_display(props, on)
        self.light = float(on)


class DimAtZero(Driver):
    """A driver unknown to ledbld, whose backlight is still on at raw value 0."""

    DRIVER = "other-backlight"
    NAME = "other"
    LINEAR = False

    def update(self, props: Properties) -> None:
        on = not (props.power or props.blanked)
        self.light = max(props.brightness, 0.5) / self.MAX_RAW if on else 0


class I915(Driver):
    """An eDP panel on Linux 6.1. Enabling it at raw value 0 sets the maximum brightness."""

    DRIVER = "i915"
    NAME = "intel_backlight"
    CONNECTOR = "card0-eDP-1"
    MAX_RAW = 120_000
    LINEAR = False
    _enabled = True

    def update(self, props: Properties) -> None:
        if not self._enabled:
            props.power = POWER_OFF
        self.light = 0 if props.power else props.brightness / self.MAX_RAW

    def set_display(self, props: Properties, on: bool) -> None:
        self._enabled = on
        if on:
            props.power, props.brightness = POWER_ON, props.brightness or self.MAX_RAW
        self.update(props)


class I915Lvds(I915):
    """An LVDS panel on Linux 6.12. The driver ignores `bl_power`, and only sets the duty.

    Raw value 0 gives `MIN_DUTY`, which comes from the firmware's Video BIOS Table.
    """

    CONNECTOR = "card0-LVDS-1"
    MAX_RAW = 976
    MIN_DUTY: ClassVar = 1 / 255

    def update(self, props: Properties) -> None:
        if not self._enabled:
            props.power = POWER_OFF
        duty = self.MIN_DUTY + (1 - self.MIN_DUTY) * props.brightness / self.MAX_RAW
        self.light = duty if self._enabled else 0

    def set_display(self, props: Properties, on: bool) -> None:
        self._enabled, props.power = on, POWER_ON if on else POWER_OFF
        self.update(props)


class I915Dsi(I915Lvds):
    """A DSI panel on the same driver, with firmware whose minimum duty is 0."""

    CONNECTOR = "card0-DSI-1"
    MAX_RAW = 100
    MIN_DUTY = 0


class AcpiVideo(Driver):
    """The ACPI video device. It is still on at raw value 0, and ignores `bl_power`."""

    DRIVER = "i915"
    NAME = "acpi_video0"
    MAX_RAW = 15
    LINEAR = False
    LIGHT_AT_0: ClassVar = 1 / 30
    _on = True

    def update(self, props: Properties) -> None:
        self.light = (props.brightness / self.MAX_RAW or self.LIGHT_AT_0) if self._on else 0

    def set_display(self, props: Properties, on: bool) -> None:
        """Switches the panel as the graphics driver does, without notifying this device."""
        self._on = on
        self.update(props)


class AcpiVideoOffAtZero(AcpiVideo):
    """The same device, with firmware whose lowest level turns the backlight off."""

    LIGHT_AT_0 = 0


class GpioBacklight(Driver):
    """gpio-backlight, which is either on or off."""

    DRIVER = "gpio-backlight"
    MAX_RAW = 1


DRIVERS: dict[str, type[Driver]] = {
    "pwm-backlight": Driver,
    "gpio-backlight": GpioBacklight,
    "led-backlight": LedBacklight,
    "pi-7-inch": PiDisplay,
    "rpi-backlight": PiFirmwareDisplay,
    "rpi_touchscreen_v2": PiDisplay2,
    "ws_touchscreen": WaveshareDsi,
    "waveshare_touchscreen": WaveshareDsiTouch,
    "lp855x": Lp855x,
    "lm3630a": Lm3630a,
    "lm3630a-6.1": OlderLm3630a,
    "dsi": DsiPanel,
    "dsi-full-at-unblank": FullAtUnblankPanel,
    "dim-at-0": DimAtZero,
    "i915-6.1": I915,
    "i915-lvds": I915Lvds,
    "i915-dsi": I915Dsi,
    "acpi_video": AcpiVideo,
    "acpi_video-off-at-0": AcpiVideoOffAtZero,
}


class BacklightClass:
    """One device of the kernel's backlight class. A write returns whether the driver accepted it.

    While `bus_works` is False, the driver cannot reach its hardware, and no update has an effect.
    """

    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        self.props = Properties(driver.INITIAL_RAW)
        self.bus_works = True
        self.display_on = True

    def write_brightness(self, raw: int) -> bool:
        """Writes `brightness`, which keeps the new value even if the driver rejects it."""
        self.props.brightness = raw
        return self._update()

    def write_power(self, value: int) -> bool:
        """Writes `bl_power`, which reverts to the old value if the driver rejects the new one."""
        before, self.props.power = self.props.power, value
        if not (accepted := value == before or self._update()):
            self.props.power = before
        return accepted

    def set_blank(self, blank: bool) -> None:
        if blank == self.display_on:
            self.display_on = not blank
            self.driver.set_display(self.props, self.display_on)

    def _update(self) -> bool:
        if accepted := self.bus_works and self.driver.accepts_writes():
            self.driver.update(self.props)
        return accepted or not self.driver.REPORTS_BUS_ERRORS
