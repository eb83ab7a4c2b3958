"""Models of the drivers behind /sys/class/backlight, each written from its source in Linux."""

from dataclasses import dataclass
from typing import ClassVar

POWER_ON, POWER_OFF = 0, 4


@dataclass
class Properties:
    """What the kernel's backlight class keeps for a driver."""

    brightness: int
    power: int = POWER_ON
    blanked: bool = False

    @property
    def wanted(self) -> int:
        """The step, or 0 under any kind of blank, as backlight_get_brightness() gives it."""
        return 0 if self.power or self.blanked else self.brightness


class Driver:
    """pwm-backlight, with an enable line and a linear table. `light` is a share of the full one."""

    DRIVER: ClassVar = "pwm-backlight"
    NAME: ClassVar = "simulated"
    MAX_RAW: ClassVar = 255
    LINEAR: ClassVar = True
    FIRST_STEP: ClassVar = 0

    def __init__(self) -> None:
        self.light: float = self.FIRST_STEP / self.MAX_RAW

    def takes_writes(self) -> bool:
        return True

    def update(self, props: Properties) -> None:
        self.light = props.wanted / self.MAX_RAW

    def actual(self, props: Properties) -> int | None:
        return props.brightness

    def set_display(self, props: Properties, on: bool) -> None:
        """Does what a DRM panel does to its backlight."""
        props.power, props.blanked = POWER_ON if on else POWER_OFF, not on
        self.update(props)


class PiDisplay(Driver):
    """Raspberry Pi's 7-inch display. It starts dark, with 255 in `brightness`."""

    DRIVER = "rpi_touchscreen_attiny"
    NAME = "10-0045"
    LINEAR = False
    FIRST_STEP = 255

    def __init__(self) -> None:
        self.light = 0


class Lp855x(Driver):
    """It follows a blank, but not `bl_power`."""

    DRIVER = "lp855x"
    NAME = "lcd-backlight"
    LINEAR = False

    def update(self, props: Properties) -> None:
        self.light = 0 if props.blanked else props.brightness / self.MAX_RAW


class Lm3630a(Driver):
    """It switches the LEDs off below step 4, and reads `actual_brightness` from the chip."""

    DRIVER = "lm3630a_bl"
    NAME = "lm3630a_leda"
    LINEAR = False
    _register = 0

    def update(self, props: Properties) -> None:
        self._register = props.wanted
        self.light = self._register / self.MAX_RAW if self._register >= 4 else 0

    def actual(self, props: Properties) -> int:
        return self._register


class OlderLm3630a(Lm3630a):
    """In Linux 6.1 it follows nothing but `brightness`."""

    def update(self, props: Properties) -> None:
        super().update(Properties(props.brightness))


class DsiPanel(Driver):
    """A panel that takes its level as a DSI command, and so only while it is on."""

    DRIVER = "panel-dsi"
    NAME = "dsi.0"
    LINEAR = False
    _on = True

    def takes_writes(self) -> bool:
        return self._on

    def set_display(self, props: Properties, on: bool) -> None:
        super().set_display(props, on)
        self._on = on


class ForgetfulPanel(DsiPanel):
    """A DSI panel whose start commands give full light, whatever `brightness` holds."""

    def set_display(self, props: Properties, on: bool) -> None:
        super().set_display(props, on)
        self.light = float(on)


class DimAtZero(Driver):
    """A driver that ledbld does not know, whose step 0 still gives light."""

    DRIVER = "other-backlight"
    NAME = "other"
    LINEAR = False

    def update(self, props: Properties) -> None:
        lit = not (props.power or props.blanked)
        self.light = max(props.brightness, 0.5) / self.MAX_RAW if lit else 0


class I915(Driver):
    """An eDP panel on Linux 6.1, where an enable turns the lowest step into the highest."""

    DRIVER = "i915"
    NAME = "intel_backlight"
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


class AcpiVideo(Driver):
    """The firmware's list of levels. Its first is lit, and nothing but `brightness` counts."""

    DRIVER = "i915"
    NAME = "acpi_video0"
    MAX_RAW = 15
    LINEAR = False
    _on = True

    def update(self, props: Properties) -> None:
        self.light = max(props.brightness, 0.5) / self.MAX_RAW if self._on else 0

    def set_display(self, props: Properties, on: bool) -> None:
        """The graphics driver switches the panel off, and this device is not told."""
        self._on = on
        self.update(props)


class Switch(Driver):
    """gpio-backlight."""

    DRIVER = "gpio-backlight"
    MAX_RAW = 1


DRIVERS: dict[str, type[Driver]] = {
    "pwm-backlight": Driver,
    "gpio-backlight": Switch,
    "pi-7-inch": PiDisplay,
    "lp855x": Lp855x,
    "lm3630a": Lm3630a,
    "lm3630a-6.1": OlderLm3630a,
    "dsi": DsiPanel,
    "dsi-full-at-unblank": ForgetfulPanel,
    "dim-at-0": DimAtZero,
    "i915-6.1": I915,
    "acpi_video": AcpiVideo,
}


class BacklightClass:
    """One device. A write returns whether the driver took it."""

    def __init__(self, driver: Driver) -> None:
        self.driver = driver
        self.props = Properties(driver.FIRST_STEP)
        self.bus_works = True
        self.display_on = True

    def write_brightness(self, step: int) -> bool:
        """The file keeps the value, also if the driver refuses it."""
        self.props.brightness = step
        return self._update()

    def write_power(self, value: int) -> bool:
        """A value that the driver refuses is taken back."""
        before, self.props.power = self.props.power, value
        if not (taken := value == before or self._update()):
            self.props.power = before
        return taken

    def set_blank(self, blank: bool) -> None:
        if blank == self.display_on:
            self.display_on = not blank
            self.driver.set_display(self.props, self.display_on)

    def _update(self) -> bool:
        if taken := self.bus_works and self.driver.takes_writes():
            self.driver.update(self.props)
        return taken
