"""Finding a GPIO line. Chip numbers move, and line names need not be unique."""

from pathlib import Path
from typing import NamedTuple

import gpiod
from gpiod.line_info import LineInfo

from ledbld.backend.linux.sysfs import SYS, failure, tree_path
from ledbld.backend.ports import DeviceError
from ledbld.config.errors import suggest
from ledbld.config.schema import Pin


class FoundLine(NamedTuple):
    path: Path
    label: str
    info: LineInfo

    @property
    def memory_mapped(self) -> bool:
        """Whether the line is the SoC's own, and not an expander's behind I2C or SPI."""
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
        # The Raspberry Pi 5 keeps an old number as a link to the same chip.
        if path.is_symlink():
            continue
        try:
            with gpiod.Chip(str(path)) as chip:
                about = chip.get_info()
                infos = map(chip.get_line_info, range(about.num_lines))
                lines += [FoundLine(path, about.label, info) for info in infos]
        except OSError as error:
            errors.append(failure(f"open {path}", error))
    return lines, errors


def _names(path: Path, label: str) -> tuple[str, ...]:
    chip = (SYS / "bus/gpio/devices" / path.name).resolve()
    node = tree_path(chip)
    # A bank is only a part of its device, and has a node of its own.
    device = chip.parent.name if node and node == tree_path(chip.parent) else ""
    return label, path.name, node, node.rpartition("/")[2], device


def find_line(pin: Pin) -> FoundLine:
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
    near = suggest(pin.line, names) if isinstance(pin.line, str) else ""
    hint = f" ({near})" if near.endswith("?") else ""
    raise DeviceError(f"there is no GPIO {pin}{hint}; `ledbld probe` lists the lines")
