"""What each driver of a backlight device does that sysfs does not tell."""

from enum import Enum, auto
from fnmatch import fnmatchcase
from typing import NamedTuple


class ZeroEffect(Enum):
    """What a device shows at step 0."""

    DARK = auto()
    UNKNOWN = auto()
    """Dark or the dimmest light. For dark, ledbld also powers such a device down."""
    DIM = auto()
    FULL = auto()
    UNCHANGED = auto()
    """The light of the step before."""


class PowerDownEffect(Enum):
    """What a `bl_power` other than 0 does."""

    DARKENS = auto()
    IGNORED = auto()
    READ_BACK = auto()
    """It depends on the kernel's version, and `actual_brightness` tells."""


class Quirks(NamedTuple):
    """One driver's behaviour. `driver` and `name` are patterns, and `source` is a file of Linux.

    A step under `first_visible` is dark. `built_in` marks the ways to a PC's built-in screen. A PC can
    list several of those, and one that is `often_ineffective` then seldom works.
    """

    source: str
    driver: str = "*"
    name: str = "*"
    zero: ZeroEffect = ZeroEffect.UNKNOWN
    power_down: PowerDownEffect = PowerDownEffect.DARKENS
    first_visible: int = 1
    built_in: bool = False
    often_ineffective: bool = False


# The first row that matches counts. The parent of an acpi_video device is the graphics card.
TABLE = (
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
    # Step 0 is the lowest duty that the firmware allows. Only an eDP panel is then switched off.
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
    Quirks("drivers/video/backlight/pwm_bl.c", "pwm-backlight", zero=ZeroEffect.DARK),
    Quirks("drivers/video/backlight/gpio_backlight.c", "gpio-backlight", zero=ZeroEffect.DARK),
    Quirks("drivers/video/backlight/led_bl.c", "led-backlight", zero=ZeroEffect.DARK),
    Quirks(
        "drivers/regulator/rpi-panel-attiny-regulator.c",
        "rpi_touchscreen_attiny",
        zero=ZeroEffect.DARK,
    ),
    Quirks(
        "drivers/video/backlight/lp855x_bl.c",
        "lp855x",
        zero=ZeroEffect.DARK,
        power_down=PowerDownEffect.IGNORED,
    ),
    Quirks(
        "drivers/video/backlight/lm3630a_bl.c",
        "lm3630a_bl",
        zero=ZeroEffect.DARK,
        power_down=PowerDownEffect.READ_BACK,
        first_visible=4,
    ),
    Quirks("Documentation/ABI/stable/sysfs-class-backlight"),
)


def quirks_of(driver: str, name: str) -> Quirks:
    return next(
        row for row in TABLE if fnmatchcase(driver, row.driver) and fnmatchcase(name, row.name)
    )
