"""IIO devices: light sensors, ADCs and DACs."""

import errno
import re
from collections.abc import Iterable
from math import isclose
from pathlib import Path

from ledbld.backend.linux.sysfs import Attribute, find, read_attribute, write_once
from ledbld.backend.ports import DeviceError
from ledbld.config.schema import Ambient, Analog

# The fraction by which a DAC's voltage per code may differ from `analog.step_mv`.
STEP_TOLERANCE = 0.01
# In order of preference. Only the first two are in lux; the rest use sensor-specific units.
LIGHT_CHANNELS = [
    f"in_{kind}{index}{part}"
    for kind, parts in (
        ("illuminance", ("", "_clear")),
        ("intensity", ("", "_clear", "_both", "_green")),
    )
    for part in parts
    for index in ("", "0")
]


def _device(sys: Path, name: str) -> Path:
    return find(sys / "bus/iio/devices", "iio:device*", "IIO device", name)


def _channel_attribute(device: Path, channel: str, name: str) -> float | None:
    """Returns a channel's own scale or offset, or else the one shared by its channel type."""
    for owner in (channel, re.sub(r"^((?:in|out)_[a-z]+).*", r"\1", channel)):
        if (path := device / f"{owner}_{name}").exists():
            return float(path.read_text())
    return None


def first_channel(device: Path, channels: Iterable[str]) -> str | None:
    """Returns the first of these channels that can be read."""
    for channel in channels:
        if (device / f"{channel}_input").exists() or (device / f"{channel}_raw").exists():
            return channel
    return None


def _measure(device: Path, *channels: str) -> float:
    """Reads the first available channel, and applies offset and scale to a raw reading."""
    if not (channel := first_channel(device, channels)):
        raise DeviceError(f"{device} has no {channels[0]}; take another from `ledbld probe`")
    if (processed := device / f"{channel}_input").exists():
        return float(processed.read_text())
    offset, scale = (_channel_attribute(device, channel, name) for name in ("offset", "scale"))
    return (float((device / f"{channel}_raw").read_text()) + (offset or 0)) * (scale or 1)


def measure_lux(sys: Path, config: Ambient) -> float:
    if isinstance(config.channel, str):
        channels = [f"in_{config.channel.removeprefix('in_')}"]
    elif config.channel is None:
        channels = LIGHT_CHANNELS + _voltage_channels("in", 0)
    else:
        channels = _voltage_channels("in", config.channel)
    return config.offset_lux + config.lux_per_unit * _measure(
        _device(sys, config.device), *channels
    )


def measure_volts(sys: Path, name: str, channel: int) -> float:
    return _measure(_device(sys, name), *_voltage_channels("in", channel)) / 1000


def _voltage_channels(direction: str, channel: int) -> list[str]:
    # A device with a single channel may leave out its index.
    return [f"{direction}_voltage{channel}", *([] if channel else [f"{direction}_voltage"])]


def find_dac(sys: Path, config: Analog) -> tuple[Path, str]:
    """Returns the DAC's device and channel name, after checking its scale against `step_mv`."""
    device = _device(sys, config.device)
    channels = _voltage_channels("out", config.channel)
    channel = next((name for name in channels if (device / f"{name}_raw").exists()), None)
    if not channel:
        raise DeviceError(f"{device} has no {channels[0]}; take a DAC from `ledbld probe`")
    try:
        scale_mv = _channel_attribute(device, channel, "scale")
    except (OSError, ValueError):
        # A driver that does not know its reference voltage cannot report a scale.
        scale_mv = None
    # Too large a step_mv would request more LED current from the chip than was calculated.
    if scale_mv and not isclose(scale_mv, config.step_mv, rel_tol=STEP_TOLERANCE):
        raise DeviceError(
            f"{device} moves {scale_mv:g} mV a step, not {config.step_mv:g}; correct "
            "analog.step_mv, or the reference voltage in the device tree"
        )
    return device, channel


class IioDac:
    """A Dac on an IIO output channel. Opening it powers the channel up."""

    def __init__(self, sys: Path, config: Analog) -> None:
        device, channel = find_dac(sys, config)
        if read_attribute(device / f"{channel}_powerdown") == "1":
            write_once(device / f"{channel}_powerdown", 0)
        self._raw = Attribute(device / f"{channel}_raw", "check that the DAC reaches this code")

    def read(self) -> int | None:
        try:
            return int(self._raw.read())
        except DeviceError as error:
            if getattr(error.__cause__, "errno", None) in (errno.EINVAL, errno.EOPNOTSUPP):
                return None
            raise

    def write(self, code: int) -> None:
        self._raw.write(code)

    def check(self) -> None:
        self._raw.check()

    def close(self) -> None:
        self._raw.close()
