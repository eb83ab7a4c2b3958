"""Behaviour of kernel backlight drivers that cannot be discovered through sysfs."""

from enum import Enum, auto
from fnmatch import fnmatchcase
from typing import NamedTuple


class ZeroEffect(Enum):
    """What the backlight does when `brightness` is 0."""

    OFF = auto()
    UNKNOWN = auto()
    """Off or at minimum brightness. To turn such a device off, ledbld also sets `bl_power`."""
    DIM = auto()
    """Usually the minimum brightness. The firmware defines it, and may define it as off."""
    FULL = auto()
    UNCHANGED = auto()
    """The backlight keeps the brightness of the previous raw value."""


class PowerDownEffect(Enum):
    """What the backlight does when `bl_power` is not 0."""

    TURNS_OFF = auto()
    IGNORED = auto()
    READ_BACK = auto()
    """Only some kernel versions turn it off. `actual_brightness` shows whether this one has."""


class Quirks(NamedTuple):
    """The behaviour of one driver.

    `driver`, `name` and `parent` are glob patterns for the names of the driver, the device and its
    parent device. `source` is the Linux source file that the row is based on.

    The driver turns the backlight off at raw values below `first_visible`. `default_floor_percent`
    is for a limit of the hardware instead, which varies between displays: it applies if
    `brightness.floor_percent` is not set. `minimum_may_look_black` marks a device that cannot be
    turned off, but whose picture may be invisible at raw value 1.

    `hides_blank` marks a backlight that goes off with the display while `bl_power` stays 0.
    `stays_on_at_halt` marks a driver that does not turn the backlight off at a system shutdown.
    `formerly_powered_down` marks one that ledbld 0.4 turned off through `bl_power`.

    `built_in` marks an interface to a PC's built-in screen. If a PC has several of them, those
    that are marked `often_ineffective` are ranked last.
    """

    source: str
    driver: str = "*"
    name: str = "*"
    parent: str = "*"
    zero: ZeroEffect = ZeroEffect.UNKNOWN
    power_down: PowerDownEffect = PowerDownEffect.TURNS_OFF
    first_visible: int = 1
    default_floor_percent: float = 0
    minimum_may_look_black: bool = False
    hides_blank: bool = False
    stays_on_at_halt: bool = False
    formerly_powered_down: bool = False
    built_in: bool = False
    often_ineffective: bool = False


# This is raw value 11 of 255. An owner has found a Waveshare display to be off below 8, and to
# flicker at 8. For the official 7-inch display, the rpi-backlight utility had a minimum of 11.
_PI_FLOOR_PERCENT = 4

# The first matching row applies. acpi_video is matched by device name, because its parent device,
# which supplies the driver name, is the graphics card.
QUIRKS = (
    Quirks(
        "drivers/acpi/acpi_video.c",
        name="acpi_video*",
        zero=ZeroEffect.DIM,
        power_down=PowerDownEffect.IGNORED,
        hides_blank=True,
        built_in=True,
    ),
    Quirks(
        "drivers/gpu/drm/amd/display/amdgpu_dm/amdgpu_dm.c",
        name="amdgpu_bl*",
        zero=ZeroEffect.DIM,
        power_down=PowerDownEffect.IGNORED,
        hides_blank=True,
        built_in=True,
    ),
    # i915 can switch only an eDP panel's backlight. On other connectors, raw value 0 gives the
    # firmware's minimum duty, which may be 0 and is not shown in sysfs.
    *(
        Quirks(
            "drivers/gpu/drm/i915/display/intel_backlight.c",
            name=name,
            parent=connector,
            zero=ZeroEffect.DIM,
            power_down=PowerDownEffect.IGNORED,
            minimum_may_look_black=True,
            built_in=True,
        )
        for name in ("intel_backlight", "card*-backlight")
        for connector in ("card*-LVDS-*", "card*-DSI-*")
    ),
    Quirks("drivers/gpu/drm/i915/display/intel_backlight.c", name="intel_backlight", built_in=True),
    Quirks(
        "drivers/platform/x86/nvidia-wmi-ec-backlight.c",
        name="nvidia_wmi_ec_backlight",
        power_down=PowerDownEffect.IGNORED,
        zero=ZeroEffect.DIM,
        hides_blank=True,
        built_in=True,
        often_ineffective=True,
    ),
    Quirks("none: NVIDIA's own driver", name="nvidia_[0-9]", built_in=True, often_ineffective=True),
    Quirks("drivers/gpu/drm/nouveau/nouveau_backlight.c", name="nv_backlight*", built_in=True),
    Quirks("drivers/video/backlight/pwm_bl.c", "pwm-backlight", zero=ZeroEffect.OFF),
    Quirks("drivers/video/backlight/gpio_backlight.c", "gpio-backlight", zero=ZeroEffect.OFF),
    Quirks("drivers/video/backlight/led_bl.c", "led-backlight", zero=ZeroEffect.OFF),
    Quirks(
        "drivers/regulator/rpi-panel-attiny-regulator.c",
        "rpi_touchscreen_attiny",
        zero=ZeroEffect.OFF,
        default_floor_percent=_PI_FLOOR_PERCENT,
    ),
    # Newer versions of this driver register a PWM, and the device is then a pwm-backlight.
    Quirks(
        "raspberrypi/linux: drivers/regulator/rpi-panel-v2-regulator.c",
        "rpi_touchscreen_v2",
        zero=ZeroEffect.OFF,
        formerly_powered_down=True,
    ),
    Quirks(
        "raspberrypi/linux: drivers/regulator/waveshare-panel-regulator.c",
        "waveshare_touchscreen",
        zero=ZeroEffect.OFF,
        default_floor_percent=_PI_FLOOR_PERCENT,
        formerly_powered_down=True,
    ),
    Quirks(
        "raspberrypi/linux: drivers/gpu/drm/panel/panel-waveshare-dsi.c",
        "ws_touchscreen",
        zero=ZeroEffect.OFF,
        default_floor_percent=_PI_FLOOR_PERCENT,
        formerly_powered_down=True,
    ),
    Quirks(
        "raspberrypi/linux: drivers/video/backlight/rpi_backlight.c",
        "rpi-backlight",
        zero=ZeroEffect.OFF,
        default_floor_percent=_PI_FLOOR_PERCENT,
        hides_blank=True,
        stays_on_at_halt=True,
        formerly_powered_down=True,
    ),
    Quirks(
        "drivers/video/backlight/lp855x_bl.c",
        "lp855x",
        zero=ZeroEffect.OFF,
        power_down=PowerDownEffect.IGNORED,
    ),
    Quirks(
        "drivers/video/backlight/lm3630a_bl.c",
        "lm3630a_bl",
        zero=ZeroEffect.OFF,
        power_down=PowerDownEffect.READ_BACK,
        first_visible=4,
    ),
    Quirks("Documentation/ABI/stable/sysfs-class-backlight"),
)


def quirks_of(driver: str, name: str, parent: str = "") -> Quirks:
    """Returns the first row that matches a device. The last row matches any device."""
    names = driver, name, parent
    return next(
        row for row in QUIRKS if all(map(fnmatchcase, names, (row.driver, row.name, row.parent)))
    )
