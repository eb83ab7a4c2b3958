"""Resolves the devices in a configuration to the paths by which the boot script finds them.

A device is identified by its device tree node, which does not depend on bus numbers, labels or
probe order. A device that has no node is identified by its sysfs path.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Protocol

from ledbld.backend.linux import gpiochips, iio
from ledbld.backend.linux.pwm import bound_driver, find_pwm_chip
from ledbld.backend.linux.sysfs import TREE, read_attribute, tree_path
from ledbld.backend.ports import DeviceError, NodeSupply
from ledbld.config.schema import Analog, Pin, PwmChannel
from ledbld.devicetree import lookup
from ledbld.devicetree.nodes import Node, Tree
from ledbld.devicetree.supply import switched_supply
from ledbld.pwm.catalog import PwmDriver


class DevicePath(NamedTuple):
    """A device's path, and the module aliases of the drivers that the device needs."""

    path: Path
    aliases: set[str]


class PwmPath(NamedTuple):
    """A PWM chip. `backlights` names the devices of the backlight nodes on the channel.

    The aliases in `chip` include those that the channel's backlight nodes need. `supply` is the
    enabled node's supply, if that can be switched off.
    """

    chip: DevicePath
    driver: PwmDriver
    backlights: list[str]
    supply: NodeSupply | None = None


class LinePath(NamedTuple):
    """A GPIO line. `label` is empty unless the device has several GPIO chips or has no node."""

    chip: DevicePath
    label: str
    offset: int
    name: str


class DevicePaths(Protocol):
    """Resolves configured devices. Each method raises DeviceError or TreeError if it cannot."""

    def pwm(self, channel: PwmChannel) -> PwmPath: ...

    def line(self, pin: Pin) -> LinePath: ...

    def dac(self, analog: Analog) -> DevicePath: ...


class TreeDevicePaths:
    """Resolves devices from the device tree alone, so it also works when building an image."""

    def __init__(self, tree: Tree) -> None:
        self.tree = tree

    def from_node(self, node: Node) -> DevicePath:
        return DevicePath(Path(f"{TREE}{node}"), lookup.module_aliases(self.tree, node))

    def from_pwm_node(self, node: Node, channel: int) -> PwmPath:
        # Include disabled nodes: if the overlay is removed, the kernel driver needs the pins again.
        backlights = list(lookup.backlights_on(self.tree, node, channel))
        chip, supply = self.from_node(node), None
        for backlight in backlights:
            # Its probe waits for its suppliers, and the display waits for that probe.
            chip.aliases.update(lookup.module_aliases(self.tree, backlight))
            if backlight.enabled and switched_supply(self.tree, backlight):
                supply = NodeSupply(backlight.device_name)
        names = [backlight.device_name for backlight in backlights]
        return PwmPath(chip, lookup.pwm_driver(node), names, supply)

    def pwm(self, channel: PwmChannel) -> PwmPath:
        return self.from_pwm_node(lookup.find_pwm(self.tree, channel.chip), channel.channel)

    def line(self, pin: Pin) -> LinePath:
        node, offset = lookup.find_line(self.tree, pin)
        name = "".join(node.strings("gpio-line-names")[offset : offset + 1])
        return LinePath(self.from_node(node), lookup.label_among_banks(node), offset, name)

    def dac(self, analog: Analog) -> DevicePath:
        return self.from_node(lookup.find_dac(self.tree, analog.device))


class BoardDevicePaths:
    """Resolves devices on the running board as the daemon does, including runtime-only names."""

    def __init__(self, sys: Path, tree: Tree) -> None:
        self._sys = sys
        self._in_tree = TreeDevicePaths(tree)

    def pwm(self, channel: PwmChannel) -> PwmPath:
        chip = find_pwm_chip(self._sys, channel)
        if node := self._node_of(chip / "device"):
            return self._in_tree.from_pwm_node(node, channel.channel)
        return PwmPath(_from_sysfs(chip / "device"), bound_driver(chip), [])

    def line(self, pin: Pin) -> LinePath:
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
        path = self._in_tree.from_node(node) if node else _from_sysfs(chip.parent)
        label = line.label if len(banks) > 1 or not node else ""
        return LinePath(path, label, line.info.offset, line.info.name or "")

    def dac(self, analog: Analog) -> DevicePath:
        device = iio.find_dac(self._sys, analog)[0].parent
        node = self._node_of(device)
        return self._in_tree.from_node(node) if node else _from_sysfs(device)

    def _gpio_chip(self, character_device: Path) -> Path:
        return (self._sys / "bus/gpio/devices" / character_device.name).resolve()

    def _node_of(self, device: Path) -> Node | None:
        return self._in_tree.tree.node_at_path(tree_path(device))


def _from_sysfs(device: Path) -> DevicePath:
    """Identifies a device that has no device tree node by its sysfs path."""
    aliases = {read_attribute(each / "modalias") for each in _with_suppliers(device.resolve())}
    return DevicePath(device.resolve(), aliases - {""})


def _with_suppliers(device: Path) -> Iterator[Path]:
    """Yields a device and, recursively, its parents and its suppliers."""
    needed = [device]
    # The list grows while the loop runs.
    for each in needed:
        yield each
        suppliers = (link.resolve() for link in each.glob("supplier:*/supplier"))
        needed += [other for other in {each.parent, *suppliers} if other not in needed]
