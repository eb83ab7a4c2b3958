"""Lists the devices that a board could use, and who holds each. Listing changes no pin."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from ledbld.backend.linux.backlight_discovery import MODULE_DRIVER, connectors, driver_name
from ledbld.backend.linux.iio import LIGHT_CHANNELS, first_channel
from ledbld.backend.linux.pwm import bound_driver, exported
from ledbld.backend.linux.sysfs import devices, read_attribute, tree_path
from ledbld.pwm.catalog import PwmDriver

IIO_USES = (("in_voltage*", "ADC"), ("out_voltage*", "DAC"))
EXPORTED = "exported through sysfs"


class PwmChannelUse(NamedTuple):
    """A PWM channel and its user.

    `chip` is the chip's stable name, `number` its sysfs name such as pwmchip0, and `node` its
    device tree path. `holder` is empty for a free channel, and None if only root could find out.
    """

    chip: str
    number: str
    driver: PwmDriver
    channel: int
    holder: str | None
    node: str


class NamedDevice(NamedTuple):
    """A device for the listing. `key` is the configuration key to set to `name`."""

    key: str
    name: str
    description: str


def _by_stable_name(directory: Path, pattern: str) -> Iterator[tuple[str, Path]]:
    """Yields each device with the most readable of its names that is unique."""
    listed = list(devices(directory, pattern))
    uses = Counter(name for _, names in listed for name in set(names))
    for path, names in listed:
        yield next(name for name in names if uses[name] == 1), path


def _kernel_pwm_holders(sys: Path) -> dict[tuple[str, int], str] | None:
    """Returns the driver that holds each channel, or None if debugfs cannot be read."""
    if not (listing := read_attribute(sys / "kernel/debug/pwm")):
        return None
    holders, chip = {}, ""
    for line in listing.splitlines():
        if heading := re.search(r"/(\S+), (?:\d+ PWM device|npwm: \d)", line):
            chip = heading[1]
        elif channel := re.match(r" pwm-(\d+)\s+\((.*?)\s*\): requested", line):
            holders[chip, int(channel[1])] = channel[2]
    return holders


def pwm_channels(sys: Path) -> Iterator[PwmChannelUse]:
    holders = _kernel_pwm_holders(sys)
    for name, path in _by_stable_name(sys / "class/pwm", "pwmchip*"):
        driver, device = bound_driver(path), (path / "device").resolve().name
        for channel in range(int(read_attribute(path / "npwm") or 0)):
            holder = None if holders is None else holders.get((device, channel), "")
            holder = EXPORTED if exported(path, channel) else holder
            yield PwmChannelUse(
                name, path.name, driver, channel, holder, tree_path(path / "device")
            )


def sensors(sys: Path) -> Iterator[NamedDevice]:
    for name, path in _by_stable_name(sys / "bus/iio/devices", "iio:device*"):
        uses = [use for pattern, use in IIO_USES if any(path.glob(pattern))]
        if light := first_channel(path, LIGHT_CHANNELS):
            in_lux = light.rstrip("0") == "in_illuminance"
            uses.insert(0, "light sensor" + ("" if in_lux else " (not in lux: set lux_per_unit)"))
        if uses:
            yield NamedDevice("device", name, ", ".join(uses))
    for name, _ in _by_stable_name(sys / "class/thermal", "thermal_zone*"):
        yield NamedDevice("zone", name, "temperature")
    for name, path in _by_stable_name(sys / "class/hwmon", "hwmon*"):
        inputs = (re.sub(r"\D", "", found.name) for found in path.glob("temp*_input"))
        if channels := sorted(inputs, key=int):
            yield NamedDevice("hwmon", name, f"temperature, channel {', '.join(channels)}")


def displays(sys: Path) -> Iterator[NamedDevice]:
    for path in sorted(sys.glob("class/backlight/*")):
        driver = driver_name(path)
        description = "for [backlight]" if driver == MODULE_DRIVER else f"held by {driver}"
        yield NamedDevice("name", path.name, description)
    for name, path in connectors(sys).items():
        if name != path.name:
            yield NamedDevice("connector", name, "for [display]")


def input_names(sys: Path) -> list[str]:
    return sorted(read_attribute(path / "device/name") for path in sys.glob("class/input/event*"))


def analog_audio_is_on(sys: Path) -> bool:
    """Returns whether a Raspberry Pi's analog audio is on. Its firmware uses the PWM block."""
    return any(read_attribute(path) == "Headphones" for path in sys.glob("class/sound/card*/id"))
