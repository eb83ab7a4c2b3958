"""Generates the device tree overlay that releases pwm-backlight nodes from the kernel driver."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress

from ledbld.bringup.dt_import.panels import levels_of
from ledbld.devicetree.nodes import Node, Tree, TreeError
from ledbld.devicetree.pwm_backlight import LEDBLD_BACKLIGHT, PWM_BACKLIGHT, pwm_of
from ledbld.devicetree.supply import ALWAYS_ON, supply_line, switched_supply

NEEDS_MODULE = "There is no picture without the module ledbld_bl, which needs Linux 6.1 or later."
DISABLED = 'status = "disabled";'
UNLABELLED = "The tree has no labels, so these numbers hold only for this very tree."


def overlay(tree: Tree, with_module: bool) -> str:
    """Returns the source text of the overlay.

    With `with_module`, each node is bound to the ledbld_bl module. Otherwise it is disabled, and
    so is a regulator whose GPIO line ledbld takes over. Their pinctrl settings move to the PWM
    controller's node.
    """
    changes: dict[Node, list[str]] = defaultdict(list)
    moved_pins: dict[Node, list[int]] = defaultdict(list)
    for node in tree.compatible_with(PWM_BACKLIGHT):
        # A node that cannot be imported is left to the kernel.
        with suppress(TreeError):
            pwm = pwm_of(tree, node)
            levels_of(node, pwm.period_ns)
            if with_module:
                changes[node] += [f"/* {NEEDS_MODULE} */", f'compatible = "{LEDBLD_BACKLIGHT}";']
                continue
            for target, change in list(_without_module(tree, node)):
                changes[target] += [change] * (change not in changes[target])
                if change == DISABLED:
                    moved_pins[pwm.provider] += _default_pins(target)
    for provider, phandles in moved_pins.items():
        if set(phandles) - set(_default_pins(provider)):
            changes[provider] += _pin_changes(tree, provider, phandles)

    fragments = (
        "\n".join([f"&{{{node}}} {{", *(f"    {line}" for line in lines), "};"])
        for node, lines in changes.items()
    )
    return "\n\n".join(["/dts-v1/;\n/plugin/;", *fragments]) + "\n"


def _without_module(tree: Tree, node: Node) -> Iterator[tuple[Node, str]]:
    """Yields each node to modify, with a property line, in order to disable `node`."""
    yield node, DISABLED
    for panel in tree.referring_to(node, "backlight"):
        yield panel, "backlight = <0>;  /* or its driver waits for the node for ever */"
    phandle = node.cell("power-supply")
    if supply := switched_supply(tree, node):
        with suppress(TreeError):
            supply_line(tree, node, supply)
            yield supply, DISABLED
            phandle = supply.cell("vin-supply")
    if phandle:
        yield tree.by_phandle(phandle), f"{ALWAYS_ON};  /* or the kernel switches it off, unused */"


def _default_state(node: Node) -> int:
    """Returns the number of the node's default pinctrl state, or the next free one."""
    names = node.strings("pinctrl-names")
    return names.index("default") if "default" in names else len(names)


def _default_pins(node: Node) -> tuple[int, ...]:
    return node.cells(f"pinctrl-{_default_state(node)}")


def _pin_changes(tree: Tree, provider: Node, moved: list[int]) -> Iterator[str]:
    """Yields the lines that add the pinctrl phandles `moved` to the provider's default state."""
    yield "/* It takes over the pins that the backlight's node set up. */"
    phandles = dict.fromkeys([*_default_pins(provider), *moved])
    labels = {phandle: tree.label(tree.by_phandle(phandle)) for phandle in phandles}
    if not all(labels.values()):
        yield f"/* {UNLABELLED} */"
    names = dict.fromkeys([*provider.strings("pinctrl-names"), "default"])
    yield "pinctrl-names = " + ", ".join(f'"{name}"' for name in names) + ";"
    references = (f"&{label}" if label else hex(phandle) for phandle, label in labels.items())
    yield f"pinctrl-{_default_state(provider)} = <{' '.join(references)}>;"
