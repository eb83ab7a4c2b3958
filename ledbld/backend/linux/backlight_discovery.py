"""Finds devices in /sys/class/backlight by name, and reads their properties."""

import re
from fnmatch import fnmatchcase
from pathlib import Path

from ledbld.backend.backlight_quirks import Quirks, quirks_of
from ledbld.backend.linux.pwm_backlight import running_table, zero_effect
from ledbld.backend.linux.sysfs import read_attribute
from ledbld.backend.ports import BacklightInfo, DeviceError
from ledbld.devicetree.pwm_backlight import PWM_BACKLIGHT

MODULE_DRIVER = "ledbld-backlight"
# Values of the `type` attribute, in the order in which desktops prefer them.
TYPES = ("firmware", "platform", "raw")
# Matches the bus number before an I2C address, or a card or port number at the end of a name.
UNSTABLE_NUMBER = re.compile(r"^\d+(?=-[0-9a-f]{4}$)|(?<=[a-z_@])\d+$")


def driver_name(device: Path) -> str:
    """Returns the driver of the nearest parent that has one. A DRM connector has none."""
    parent = (device / "device").resolve()
    links = (each / "driver" for each in (parent, *parent.parents))
    return next((link.resolve().name for link in links if link.is_symlink()), "")


def quirks_for(device: Path) -> Quirks:
    return quirks_of(driver_name(device), device.name, (device / "device").resolve().name)


def backlight_info(sys: Path, device: Path) -> BacklightInfo:
    if not (max_raw := int(read_attribute(device / "max_brightness") or 0)):
        raise DeviceError(f"{device} has no step that gives light; name another device")
    table, quirks = None, quirks_for(device)
    if driver_name(device) == PWM_BACKLIGHT:
        table = running_table(sys, device / "device", max_raw)
        quirks = quirks._replace(zero=zero_effect(sys, device / "device", table))
    linear = read_attribute(device / "scale") == "linear"
    return BacklightInfo(device.name, max_raw, linear, table, quirks)


def list_backlights(sys: Path) -> list[Path]:
    """Returns the backlight devices, except those of the ledbld_bl module."""
    devices = sorted(sys.glob("class/backlight/*"))
    return [device for device in devices if driver_name(device) != MODULE_DRIVER]


def connectors(sys: Path) -> dict[str, Path]:
    """Returns the DRM connectors, each under two names, such as DSI-1 and card0-DSI-1."""
    paths = sorted(sys.glob("class/drm/card*-*"))
    return {name: path for path in paths for name in (path.name.partition("-")[2], path.name)}


def _has_connected_connector(device: Path) -> bool:
    return read_attribute(device / "device/status") == "connected"


def _is_built_in(device: Path) -> bool:
    """Returns whether the device is one of the interfaces to a PC's built-in screen."""
    kind, parent = read_attribute(device / "type"), device / "device"
    embedded = (parent / "of_node").exists() or (parent / "subsystem").resolve().name == "i2c"
    by_firmware = kind in ("firmware", "platform") and not embedded
    return quirks_for(device).built_in or by_firmware or (parent / "status").exists()


def _rank(device: Path) -> tuple[bool, bool, int]:
    """Returns a sort key that puts first the device that is most likely to work."""
    kind = read_attribute(device / "type")
    type_rank = TYPES.index(kind) if kind in TYPES else len(TYPES)
    return not _has_connected_connector(device), quirks_for(device).often_ineffective, type_rank


def display_backlights(sys: Path) -> list[list[Path]]:
    """Returns a list of devices for each screen, starting with the one most likely to work."""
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
    """Returns a glob pattern for the device that still matches if a number in its name changes.

    That number depends on the port and the kernel. If the pattern matches several devices, this
    returns the exact name.
    """
    pattern = UNSTABLE_NUMBER.sub("*", device.name)
    return pattern if len(_matching(sys, pattern)) == 1 else device.name


def _matching(sys: Path, pattern: str) -> list[Path]:
    return [device for device in list_backlights(sys) if fnmatchcase(device.name, pattern)]


def find_backlight(sys: Path, name: str | None) -> Path:
    """Returns the device that matches the glob pattern `name`, or by default the only screen's."""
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
