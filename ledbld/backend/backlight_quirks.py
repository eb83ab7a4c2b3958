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

    `driver` and `name` are glob patterns for the driver name and the device name. `source` is the
    Linux source file that the row is based on. The backlight is off at raw values below
    `first_visible`.

    `built_in` marks an interface to a PC's built-in screen. If a PC has several of them, those
    that are marked `often_ineffective` are ranked last.
    """

    source: str
    driver: str = "*"
    name: str = "*"
    zero: ZeroEffect = ZeroEffect.UNKNOWN
    power_down: PowerDownEffect = PowerDownEffect.TURNS_OFF
    first_visible: int = 1
    built_in: bool = False
    often_ineffective: bool = False


# The first matching row applies. acpi_video is matched by device name, because its parent device,
# which supplies the driver name, is the graphics card.
QUIRKS = (
    Quirks(
        "drivers/acpi/acpi_video.c",
        name="acpi_video*",
        zero=ZeroEffect.DIM,
        power_down=PowerDownEffect.IGNORED,
        built_in=True,
    ),
    Quirks(
        "drivers/gpu/drm/amd/display/amdgpu_dm/amdgpu_dm.c",
        name="amdgpu_bl*",
        zero=ZeroEffect.DIM,
        power_down=PowerDownEffect.IGNORED,
        built_in=True,
    ),
    # At raw value 0, eDP panels turn off, and others stay at the firmware's minimum duty.
    Quirks("drivers/gpu/drm/i915/display/intel_backlight.c", name="intel_backlight", built_in=True),
    Quirks(
        "drivers/platform/x86/nvidia-wmi-ec-backlight.c",
        name="nvidia_wmi_ec_backlight",
        power_down=PowerDownEffect.IGNORED,
        zero=ZeroEffect.DIM,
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


def quirks_of(driver: str, name: str) -> Quirks:
    """Returns the quirks for a driver name and a device name. The last row matches any device."""
    return next(
        row for row in QUIRKS if fnmatchcase(driver, row.driver) and fnmatchcase(name, row.name)
    )
