"""GPIO line lookup. Chip numbers are not stable, and line names need not be unique."""

from pathlib import Path
from typing import NamedTuple

import gpiod
from gpiod.line_info import LineInfo

from ledbld.backend.linux.sysfs import SYS, device_error, tree_path
from ledbld.backend.ports import DeviceError
from ledbld.config.errors import suggest
from ledbld.config.schema import Pin


class FoundLine(NamedTuple):
    """A GPIO line, with the device node and the label of its chip."""

    path: Path
    label: str
    info: LineInfo

    @property
    def memory_mapped(self) -> bool:
        """Whether the line belongs to the SoC, rather than to an expander on a bus such as I2C."""
        device = (SYS / "bus/gpio/devices" / self.path.name).resolve()
        buses = {(parent / "subsystem").resolve().name for parent in device.parents}
        return buses.isdisjoint(("i2c", "spi", "usb", "spmi"))

    def __str__(self) -> str:
        name = f" ({self.info.name})" if self.info.name else ""
        return f"GPIO line {self.info.offset}{name} of {self.label!r}"


def all_lines() -> tuple[list[FoundLine], list[DeviceError]]:
    """Returns every GPIO line, and an error for each chip that could not be read."""
    lines, errors = [], []
    for path in sorted(Path("/dev").glob("gpiochip*")):
        # The Raspberry Pi 5 keeps an old chip number as a symlink to the same chip.
        if path.is_symlink():
            continue
        try:
            with gpiod.Chip(str(path)) as chip:
                chip_info = chip.get_info()
                infos = map(chip.get_line_info, range(chip_info.num_lines))
                lines += [FoundLine(path, chip_info.label, info) for info in infos]
        except OSError as error:
            errors.append(device_error(f"open {path}", error))
    return lines, errors


def _names(path: Path, label: str) -> tuple[str, ...]:
    """Returns the names by which the configuration file may refer to a GPIO chip."""
    chip = (SYS / "bus/gpio/devices" / path.name).resolve()
    node = tree_path(chip)
    # The device name does not identify a GPIO bank, which is a part of a device with its own node.
    device = chip.parent.name if node and node == tree_path(chip.parent) else ""
    return label, path.name, node, node.rpartition("/")[2], device


def find_line(pin: Pin) -> FoundLine:
    """Returns the line that matches `pin`. Raises DeviceError unless there is exactly one."""
    lines, errors = all_lines()
    chips = {path: _names(path, label) for path, label in {line[:2] for line in lines}}
    on_chip = [line for line in lines if pin.chip is None or pin.chip in chips[line.path]]
    found = [line for line in on_chip if pin.line in (line.info.name, line.info.offset)]
    if len(found) == 1:
        return found[0]
    if found:
        raise DeviceError(
            f"GPIO {pin} could be {' or '.join(map(str, found[:2]))}; give chip and line number "
            "from `ledbld probe`"
        )
    if errors:
        raise DeviceError(f"GPIO {pin} was not found: {errors[0]}")
    names = {line.info.name for line in on_chip if line.info.name}
    suggestion = suggest(pin.line, names) if isinstance(pin.line, str) else ""
    hint = f" ({suggestion})" if suggestion.endswith("?") else ""
    raise DeviceError(f"there is no GPIO {pin}{hint}; `ledbld probe` lists the lines")
