"""The devices in /sys/class/backlight: what is known of each, and which one a name means."""

import re
from fnmatch import fnmatchcase
from pathlib import Path

from ledbld.backend.backlight_quirks import Quirks, quirks_of
from ledbld.backend.linux.pwm_backlight import light_at_zero, running_table
from ledbld.backend.linux.sysfs import read_attribute
from ledbld.backend.ports import BacklightInfo, DeviceError
from ledbld.devicetree.pwm_backlight import PWM_BACKLIGHT

OWN_DRIVER = "ledbld-backlight"
# The order in which desktops choose among several devices.
TYPES = ("firmware", "platform", "raw")
# A bus number in front of an I2C address, and a card's number at the end.
MOVING_NUMBER = re.compile(r"^\d+(?=-[0-9a-f]{4}$)|(?<=[a-z_])\d+$")


def driver_name(device: Path) -> str:
    """Returns the driver of the nearest parent that has one. A DRM connector has none."""
    parent = (device / "device").resolve()
    links = (each / "driver" for each in (parent, *parent.parents))
    return next((link.resolve().name for link in links if link.is_symlink()), "")


def quirks_for(device: Path) -> Quirks:
    return quirks_of(driver_name(device), device.name)


def backlight_info(sys: Path, device: Path) -> BacklightInfo:
    if not (max_raw := int(read_attribute(device / "max_brightness") or 0)):
        raise DeviceError(f"{device} has no step that gives light; name another device")
    table, quirks = None, quirks_for(device)
    if driver_name(device) == PWM_BACKLIGHT:
        table = running_table(sys, device / "device", max_raw)
        quirks = quirks._replace(zero=light_at_zero(sys, device / "device", table))
    return BacklightInfo(
        device.name, max_raw, read_attribute(device / "scale") == "linear", table, quirks
    )


def list_backlights(sys: Path) -> list[Path]:
    """Returns the backlight devices, without those of ledbld's own module."""
    devices = sorted(sys.glob("class/backlight/*"))
    return [device for device in devices if driver_name(device) != OWN_DRIVER]


def connectors(sys: Path) -> dict[str, Path]:
    """Returns each connector by a name such as DSI-1, and also by one such as card0-DSI-1."""
    paths = sorted(sys.glob("class/drm/card*-*"))
    return {name: path for path in paths for name in (path.name.partition("-")[2], path.name)}


def _has_connected_connector(device: Path) -> bool:
    return read_attribute(device / "device/status") == "connected"


def _is_built_in(device: Path) -> bool:
    """Returns whether the device is one of the ways to a PC's built-in screen."""
    kind, parent = read_attribute(device / "type"), device / "device"
    on_a_board = (parent / "of_node").exists() or (parent / "subsystem").resolve().name == "i2c"
    by_firmware = kind in ("firmware", "platform") and not on_a_board
    return quirks_for(device).built_in or by_firmware or (parent / "status").exists()


def _rank(device: Path) -> tuple[bool, bool, int]:
    kind = read_attribute(device / "type")
    place = TYPES.index(kind) if kind in TYPES else len(TYPES)
    return not _has_connected_connector(device), quirks_for(device).often_ineffective, place


def display_backlights(sys: Path) -> list[list[Path]]:
    """Returns the devices of each screen. The first of them is the most likely to work."""
    devices = sorted(list_backlights(sys), key=_rank)
    built_in = list(filter(_is_built_in, devices))
    # A second connector that has a panel is a second screen.
    alternatives = [device for device in built_in[1:] if not _has_connected_connector(device)]
    return [
        [device, *alternatives] if device in built_in[:1] else [device]
        for device in devices
        if device not in alternatives
    ]


def stable_name(sys: Path, device: Path) -> str:
    """Returns a pattern without the number that another port or kernel changes, if it is unique."""
    pattern = MOVING_NUMBER.sub("*", device.name)
    return pattern if len(_matching(sys, pattern)) == 1 else device.name


def _matching(sys: Path, pattern: str) -> list[Path]:
    return [device for device in list_backlights(sys) if fnmatchcase(device.name, pattern)]


def find_backlight(sys: Path, name: str | None) -> Path:
    """Returns the device that matches the pattern `name`. With none, that of the only screen."""
    found = _matching(sys, name) if name else [devices[0] for devices in display_backlights(sys)]
    if len(found) == 1:
        return found[0]
    present = ", ".join(device.name for device in found or list_backlights(sys)) or "none"
    if found:
        raise DeviceError(
            f"there are several backlight devices ({present}); set backlight.name to one of them"
        )
    if name and (sys / "class/backlight" / name).exists():
        raise DeviceError(
            f"the backlight device {name!r} is the module ledbld_bl's, which drives no pin; remove "
            "its takeover option, or name the chip that ledbld should drive"
        )
    raise DeviceError(
        f"there is no backlight device{f' {name!r}' if name else ''} (present: {present}); load "
        "its driver, or take the file that `ledbld probe --keep-driver` writes"
    )
