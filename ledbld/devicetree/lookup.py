"""Resolves device names from the configuration file to device tree nodes, without hardware."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from math import inf

from ledbld.config.errors import suggest
from ledbld.config.schema import Pin
from ledbld.devicetree.nodes import Node, Tree, TreeError
from ledbld.devicetree.pwm_backlight import (
    HAS_SEVERAL_CHIPS,
    LEDBLD_BACKLIGHT,
    PWM_BACKLIGHT,
    pwm_of,
)
from ledbld.pwm.catalog import PwmDriver, driver_for

# Patterns for the properties that refer to a device's suppliers. Each maps to the supplier's
# property that gives the number of cells after the phandle.
SUPPLIER_PROPERTIES = {
    r"clocks": "#clock-cells",
    r"resets": "#reset-cells",
    r"power-domains": "#power-domain-cells",
    r"pwms": "#pwm-cells",
    r"dmas": "#dma-cells",
    r"mboxes": "#mbox-cells",
    r"interconnects": "#interconnect-cells",
    r"interrupts-extended": "#interrupt-cells",
    r"(.*-)?gpios?": "#gpio-cells",
    r".*-supply|pinctrl-\d+|interrupt-parent|nvmem-cells|ti,timers": "",
}


def pwm_name(node: Node) -> str:
    """Returns the name for `pwm.chip`."""
    return node.device_name if node.address is not None else str(node)


def pwm_driver(node: Node) -> PwmDriver:
    return driver_for(node.strings("compatible"), (node.parent or Node()).strings("compatible"))


def _find_one(
    name: str, kind: str, nodes: Iterable[Node], names: Callable[[Node], list[str]], listed: str
) -> Node:
    """Returns the only enabled node called `name`. `names` returns the names of a node.

    `kind` and `listed` are for error messages: the type of device, and the available names.
    """
    found = [node for node in nodes if name in (*names(node), str(node))]
    enabled = [node for node in found if node.in_use]
    if len(enabled) == 1:
        return enabled[0]
    if enabled:
        paths = " or ".join(map(str, enabled))
        raise TreeError(f"several {kind}s are called {name!r}; write {paths}")
    if found:
        raise TreeError(f'the {kind} {found[0]} is disabled; give it status = "okay"')
    raise TreeError(f"the device tree has no {kind} {name!r}; it has {listed or 'none'}")


def _listed(nodes: Iterable[Node], name: Callable[[Node], str]) -> str:
    """Returns the names of the enabled nodes, separated by commas."""
    return ", ".join(name(node) for node in nodes if node.in_use)


def find_pwm(tree: Tree, name: str) -> Node:
    nodes = [node for node in tree.nodes if node.has("#pwm-cells") or pwm_driver(node).name]
    listed = _listed(nodes, pwm_name)
    return _find_one(name, "PWM chip", nodes, lambda node: [node.device_name], listed)


def backlights_on(tree: Tree, provider: Node, channel: int) -> Iterator[Node]:
    """Yields the backlight nodes that use this channel, whether they are enabled or not."""
    for node in tree.nodes:
        with suppress(TreeError):
            is_backlight = node.is_compatible(PWM_BACKLIGHT, LEDBLD_BACKLIGHT)
            if is_backlight and pwm_of(tree, node)[:2] == (provider, channel):
                yield node


def _bank_label(node: Node) -> str:
    """Returns the label that the node gives its GPIO chip, or an empty string."""
    if node.name.endswith("-gpio-bank"):
        return node.name.removesuffix("-gpio-bank")
    return next(iter(node.strings("st,bank-name") + node.strings("gpio-sim,label")), "")


def label_among_banks(node: Node) -> str:
    """Returns the label that distinguishes a GPIO chip from the other banks of its device.

    The label is empty if the device has only one GPIO chip.
    """
    siblings = (node.parent or Node()).children.values()
    banks = [each for each in siblings if each.has("gpio-controller") and each.enabled]
    has_own_device = node.has("compatible") and not node.is_compatible("snps,dw-apb-gpio-port")
    if (has_own_device or len(banks) == 1) and not node.is_compatible(*HAS_SEVERAL_CHIPS):
        return ""
    if label := _bank_label(node):
        return label
    raise TreeError(
        f"the device of {node} has several GPIO chips, and the tree does not give their labels; "
        "run `ledbld first-light` on a board, and copy its files"
    )


def _max_lines(node: Node) -> float:
    """Returns the upper bound that a GPIO chip's node puts on its number of lines, or infinity."""
    # An STM32's `ngpios` counts only the pins that its package has, which need not be the first.
    ranges = node.cells("gpio-ranges")
    ends = [
        first + count for first, count in zip(ranges[1::4], ranges[3::4], strict=False) if count
    ]
    declared = max([*ends, node.cell("ngpios")])
    return max(declared, len(node.strings("gpio-line-names"))) if declared else inf


def find_line(tree: Tree, pin: Pin) -> tuple[Node, int]:
    """Returns a line's GPIO chip and its offset."""
    nodes = [node for node in tree.nodes if node.has("gpio-controller")]
    if pin.chip:

        def names(node: Node) -> list[str]:
            return [node.name, _bank_label(node), *[node.device_name] * node.has("compatible")]

        listed = _listed(nodes, tree.shortest_name)
        nodes = [_find_one(pin.chip, "GPIO chip", nodes, names, listed)]
    if isinstance(pin.line, int):
        if pin.line >= (count := _max_lines(nodes[0])):
            raise TreeError(f"the device tree has no GPIO {pin}, which has {count} lines")
        return nodes[0], pin.line
    lines = [
        (name, node, offset)
        for node in nodes
        for offset, name in enumerate(node.strings("gpio-line-names"))
        if name and node.in_use
    ]
    found = [(node, offset) for name, node, offset in lines if name == pin.line]
    if len(found) == 1:
        return found[0]
    if found:
        places = " or ".join(f"line {offset} of {node}" for node, offset in found)
        raise TreeError(f"GPIO {pin} could be {places}; give its chip and its number")
    known = list(dict.fromkeys(name for name, _, _ in lines))
    suggestion = suggest(pin.line, known)
    hint = f" ({suggestion})" if suggestion.endswith("?") else ""
    raise TreeError(
        f"the device tree has no GPIO {pin}{hint}; its gpio-line-names has "
        f"{', '.join(known) or 'none'}"
    )


def _models(node: Node) -> list[str]:
    """Returns each compatible string without its vendor, as I2C and SPI drivers name a part."""
    return [name.rpartition(",")[2] for name in node.strings("compatible")]


def find_dac(tree: Tree, name: str) -> Node:
    def names(node: Node) -> list[str]:
        # The name must also work at run time, where IIO names an I2C or SPI part by its model.
        by_driver = _models(node) if node.address is None else [node.device_name]
        return [*node.strings("label"), *by_driver]

    # There is no property that all DACs have, so any device is a candidate.
    nodes = [node for node in tree.nodes if node.has("compatible")]
    likely = (node for node in nodes if "dac" in node.name or node.has("#io-channel-cells"))
    return _find_one(name, "DAC", nodes, names, _listed(likely, str))


def _suppliers(tree: Tree, node: Node) -> Iterator[Node]:
    """Yields the nodes that a node depends on, such as its clocks, regulators and GPIO chips."""
    for name in node.properties:
        for pattern, count in SUPPLIER_PROPERTIES.items():
            cells = node.cells(name) if re.fullmatch(pattern, name) else ()
            with suppress(TreeError):
                while cells:
                    yield (supplier := tree.by_phandle(cells[0]))
                    cells = cells[1 + supplier.cell(count) :]


def module_aliases(tree: Tree, node: Node) -> set[str]:
    """Returns the module aliases of the drivers for a node, its buses and its suppliers."""
    needed, aliases = [node], set()
    # The list grows while the loop runs.
    for each in needed:
        if not each.parent:
            continue
        needed += [other for other in {each.parent, *_suppliers(tree, each)} if other not in needed]
        aliases |= {f"of:NTC{name}" for name in each.strings("compatible")}
        if each.has("reg") and each.address is None:
            aliases |= {f"{bus}:{model}" for bus in ("i2c", "spi") for model in _models(each)}
    return aliases
