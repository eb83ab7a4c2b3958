"""Where the first light's script finds each device that a configuration names.

A place is a node of the device tree, so that no bus number, label or order of probing changes it.
A device that has no node is named by its path in sysfs.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Protocol

from ledbld.backend.linux import gpiochips, iio
from ledbld.backend.linux.pwm import bound_driver, find_pwm_chip
from ledbld.backend.linux.sysfs import TREE, read_attribute, tree_path
from ledbld.backend.ports import DeviceError
from ledbld.config.schema import Analog, Pin, PwmChannel
from ledbld.devicetree import lookup
from ledbld.devicetree.nodes import Node, Tree
from ledbld.pwm_controllers.catalog import PwmDriver


class Place(NamedTuple):
    """`aliases` are modprobe's names for the drivers that the device needs."""

    path: Path
    aliases: set[str]


class PwmPlace(NamedTuple):
    """`backlights` are the devices of the pwm-backlight nodes that have this channel."""

    chip: Place
    driver: PwmDriver
    backlights: list[str]


class LinePlace(NamedTuple):
    """`label` is empty unless the device has several GPIO chips."""

    chip: Place
    label: str
    offset: int
    name: str


class Places(Protocol):
    """Each method raises DeviceError or TreeError for a device that it cannot find."""

    def pwm(self, channel: PwmChannel) -> PwmPlace: ...

    def line(self, pin: Pin) -> LinePlace: ...

    def dac(self, analog: Analog) -> Place: ...


class TreeDevicePaths:
    """Needs no device of the board."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree

    def of_node(self, node: Node) -> Place:
        return Place(Path(f"{TREE}{node}"), lookup.module_aliases(self.tree, node))

    def of_pwm_node(self, node: Node, channel: int) -> PwmPlace:
        # A disabled node counts too: without its overlay, the kernel's driver needs the pins again.
        backlights = [each.device_name for each in lookup.backlights_on(self.tree, node, channel)]
        return PwmPlace(self.of_node(node), lookup.pwm_driver(node), backlights)

    def pwm(self, channel: PwmChannel) -> PwmPlace:
        return self.of_pwm_node(lookup.find_pwm(self.tree, channel.chip), channel.channel)

    def line(self, pin: Pin) -> LinePlace:
        node, offset = lookup.find_line(self.tree, pin)
        name = "".join(node.texts("gpio-line-names")[offset : offset + 1])
        return LinePlace(self.of_node(node), lookup.label_among_banks(node), offset, name)

    def dac(self, analog: Analog) -> Place:
        return self.of_node(lookup.find_dac(self.tree, analog.device))


class BoardDevicePaths:
    """Takes each name as the daemon does, and so also those that only a running board has."""

    def __init__(self, sys: Path, tree: Tree) -> None:
        self._sys = sys
        self._in_tree = TreeDevicePaths(tree)

    def pwm(self, channel: PwmChannel) -> PwmPlace:
        chip = find_pwm_chip(self._sys, channel)
        if node := self._node_of(chip / "device"):
            return self._in_tree.of_pwm_node(node, channel.channel)
        return PwmPlace(_of_device(chip / "device"), bound_driver(chip), [])

    def line(self, pin: Pin) -> LinePlace:
        line = gpiochips.find_line(pin)
        chip = self._gpio_chip(line.path)
        labels = {each.path: each.label for each in gpiochips.all_lines()[0]}
        banks = [
            label for path, label in labels.items() if self._gpio_chip(path).parent == chip.parent
        ]
        if banks.count(line.label) > 1:
            raise DeviceError(
                f"several GPIO chips of one device are called {line.label!r}, and sysfs cannot "
                "tell them apart; give them labels of their own in the driver or the device tree"
            )
        node = self._node_of(chip)
        place = self._in_tree.of_node(node) if node else _of_device(chip.parent)
        label = line.label if len(banks) > 1 or not node else ""
        return LinePlace(place, label, line.info.offset, line.info.name or "")

    def dac(self, analog: Analog) -> Place:
        device = iio.find_dac(self._sys, analog)[0].parent
        node = self._node_of(device)
        return self._in_tree.of_node(node) if node else _of_device(device)

    def _gpio_chip(self, character_device: Path) -> Path:
        return (self._sys / "bus/gpio/devices" / character_device.name).resolve()

    def _node_of(self, device: Path) -> Node | None:
        return self._in_tree.tree.node_called(tree_path(device))


def _of_device(device: Path) -> Place:
    aliases = {read_attribute(each / "modalias") for each in _with_suppliers(device.resolve())}
    return Place(device.resolve(), aliases - {""})


def _with_suppliers(device: Path) -> Iterator[Path]:
    """Yields a device, its buses and its suppliers, and the same of each of those."""
    needed = [device]
    # The list grows while the loop runs.
    for each in needed:
        yield each
        suppliers = (link.resolve() for link in each.glob("supplier:*/supplier"))
        needed += [other for other in {each.parent, *suppliers} if other not in needed]
