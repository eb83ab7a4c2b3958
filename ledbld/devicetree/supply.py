"""Parses the `power-supply` regulator of a backlight node."""

from ledbld.devicetree.nodes import MAX_DEPTH, Node, Tree, TreeError
from ledbld.devicetree.pwm_backlight import Enable, line_of

FIXED = "regulator-fixed"
ALWAYS_ON = "regulator-always-on"
GPIO_PROPERTIES = ("gpio", "gpios")


def has_switch(regulator: Node) -> bool:
    """Returns whether the kernel can switch this regulator off."""
    is_wire = regulator.is_compatible(FIXED) and not any(map(regulator.has, GPIO_PROPERTIES))
    return not (is_wire or regulator.has(ALWAYS_ON))


def switched_supply(tree: Tree, node: Node) -> Node | None:
    """Returns the node's power-supply if the kernel can switch it off, itself or at its input."""
    if not (phandle := node.cell("power-supply")):
        return None
    regulator = supply = tree.by_phandle(phandle)
    # A corrupt tree may have a loop.
    for _ in range(MAX_DEPTH):
        if has_switch(regulator):
            return supply
        if regulator.has(ALWAYS_ON) or not (phandle := regulator.cell("vin-supply")):
            break
        regulator = tree.by_phandle(phandle)
    return None


def supply_line(tree: Tree, node: Node, supply: Node) -> Enable:
    """Returns the GPIO line of a supply, for ledbld to drive in place of the regulator's driver.

    Raises TreeError with the reason if that is not possible.
    """
    phandle = supply.cell("phandle")
    for user in (each for each in tree.nodes if each.in_use and each is not node):
        if any(name.endswith("-supply") and user.cell(name) == phandle for name in user.properties):
            raise TreeError(f"{user} uses it too")
    if not (supply.is_compatible(FIXED) and (cells := _gpio_cells(supply))):
        raise TreeError("no GPIO line of its own switches it")
    for other in tree.compatible_with(FIXED):
        if other is not supply and _gpio_cells(other)[:-1] == cells[:-1]:
            raise TreeError(f"its GPIO line switches {other} too")
    if supply.has("gpio-open-drain"):
        raise TreeError("its GPIO line is open drain")
    line = line_of(tree, supply, next(filter(supply.has, GPIO_PROPERTIES)))
    # For a fixed regulator, the kernel ignores the polarity in the specifier.
    return line._replace(active_low=not supply.has("enable-active-high"))


def _gpio_cells(regulator: Node) -> tuple[int, ...]:
    return regulator.cells("gpio") or regulator.cells("gpios")
