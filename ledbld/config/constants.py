"""Limits and names that can be imported without loading the schema."""

from enum import StrEnum
from pathlib import Path

DEFAULT_CONFIG = Path("/etc/ledbld/ledbld.toml")
# The runtime state of the boot script, systemd/first-light.
SCRIPT_DIR = Path("/run/ledbld-first-light")
MAX_PANELS = 16
MAX_LEVELS = 65_535
# Values of `chip` that are not part numbers.
GENERIC = "generic"
KERNEL = "kernel"
WEEK_S = 7 * 24 * 3600


class Role(StrEnum):
    """The function of a pin or a port. The value of a GPIO role is its key in `[pins]`."""

    NONE = ""
    """No pin, such as the dimming pin of a board that dims through a DAC alone."""
    SUPPLY = "supply"
    RSTB = "rstb"
    EN = "en"
    PWM = "pwm"
    PWMDRV = "pwmdrv"
    PWMPOW = "pwmpow"
    FAILSEL = "failsel"
    LEDEN1 = "leden1"
    LEDEN2 = "leden2"
    FAULT = "fault"
    FAIL1 = "fail1"
    FAIL2 = "fail2"
    SYNC = "sync"
    DAC = "dac"
    NIGHT = "night"
    DEVICE = "device"
    """The kernel backlight device of a panel with `chip = "kernel"`."""
