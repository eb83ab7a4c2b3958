"""Parses a pwm-backlight node: its PWM, its enable line and its brightness table."""

from typing import NamedTuple

from ledbld.devicetree.nodes import Node, Tree, TreeError
from ledbld.pwm.base import nearest
from ledbld.pwm.ratio import CrosEc

PWM_BACKLIGHT = "pwm-backlight"
# What an overlay changes that to, so that only ledbld_bl binds to the node.
LEDBLD_BACKLIGHT = "ledbld,backlight"

# Flags in PWM and GPIO specifiers.
INVERTED = ACTIVE_LOW = 1
SINGLE_ENDED = 2

MAX_CHANNEL = 255
MAX_DEFAULT_ENTRIES = 4096
MAX_TABLE_RAW = 1 << 20
PINS_IN_AN_ALLWINNER_BANK = 32

# Prefixes of the compatible strings of GPIO controllers that number their lines unusually.
COUNTS_FROM_ONE = ("qcom,spmi-gpio", "qcom,spmi-mpp", "qcom,ssbi-gpio", "qcom,ssbi-mpp")
HAS_GAPS = ("nvidia,tegra186-gpio", "nvidia,tegra194-gpio", "nvidia,tegra234-gpio")
HAS_SEVERAL_CHIPS = ("brcm,brcmstb-gpio", "mediatek,mt7621-gpio")
# Prefixes of the compatible strings of backlight providers that do not contain "backlight".
DISPLAYS_WITH_A_BACKLIGHT = ("raspberrypi,7inch-touchscreen-panel", "ti,lp855", "ti,lm36")


class Pwm(NamedTuple):
    """A parsed `pwms` entry. `period_ns` is None if the entry specifies no period."""

    provider: Node
    channel: int
    period_ns: int | None
    inverted: bool = False


class Enable(NamedTuple):
    """A GPIO line that enables a backlight or its supply. `line` is the offset on the GPIO chip."""

    provider: Node
    line: int
    active_low: bool


def pwm_of(tree: Tree, node: Node) -> Pwm:
    provider, cells = tree.specifier(node, "pwms", "pwm")
    if len(cells) == 2 and cells[0] > MAX_CHANNEL:
        # A chip with one channel may omit the channel number.
        cells = (0, *cells)
    if len(cells) > 1:
        flags = cells[2] if len(cells) > 2 else 0
        return Pwm(provider, cells[0], cells[1] or None, bool(flags & INVERTED))
    if provider.is_compatible("google,cros-ec-pwm"):
        return Pwm(provider, cells[0], CrosEc.PERIOD)
    return Pwm(provider, 0, cells[0] or None)


def assigned_clock_hz(provider: Node) -> int | None:
    """Returns the `assigned-clock-rates` value of a PWM controller that has a single clock."""
    rates, clocks = provider.cells("assigned-clock-rates"), provider.cells("clocks")
    only = len(rates) == 1 and clocks and clocks == provider.cells("assigned-clocks")
    return rates[0] if only and 1000 <= rates[0] <= 10**9 else None


def enable_of(tree: Tree, node: Node) -> Enable | None:
    """Returns the node's enable line, if any. Raises TreeError as `line_of` does."""
    name = next(filter(node.has, ("enable-gpios", "enable-gpio")), None)
    return line_of(tree, node, name) if name else None


def line_of(tree: Tree, node: Node, name: str) -> Enable:
    """Parses the GPIO specifier in the property `name`.

    Raises TreeError if the line's offset cannot be determined, or if ledbld cannot drive the line.
    """
    provider, cells = tree.specifier(node, name, "gpio")
    if cells[-1] & SINGLE_ENDED:
        raise TreeError(
            "the line is open drain or open source, and ledbld would drive it both ways"
        )
    if len(cells) == 3 and provider.is_compatible("allwinner,"):
        line = PINS_IN_AN_ALLWINNER_BANK * cells[0] + cells[1]
    elif len(cells) == 2 and not provider.is_compatible(*HAS_GAPS, *HAS_SEVERAL_CHIPS):
        line = cells[0] - provider.is_compatible(*COUNTS_FROM_ONE)
    else:
        raise TreeError(
            f"{provider} numbers its lines in a way of its own; take the one that `ledbld probe` "
            "lists as held by enable"
        )
    return Enable(provider, line, bool(cells[-1] & ACTIVE_LOW))


def other_backlights(tree: Tree) -> list[Node]:
    """Returns the enabled nodes that a panel references as its backlight, or that look like one."""
    of_panels = {node.cell("backlight") for node in tree.nodes} - {0}
    return [
        node
        for node in tree.nodes
        if node.in_use and node.strings("compatible")
        if node.cell("phandle") in of_panels
        or any("backlight" in name for name in (node.name, *node.strings("compatible")))
        or node.is_compatible(*DISPLAYS_WITH_A_BACKLIGHT)
    ]


class LevelTable(NamedTuple):
    """A node's `brightness-levels`, with `interpolated_steps` raw values from entry to entry."""

    entries: tuple[int, ...]
    interpolated_steps: int

    @property
    def descending(self) -> bool:
        """Whether the entries decrease, as they do on a board that inverts the PWM signal."""
        return self.entries[0] > self.entries[-1]

    @property
    def max_raw(self) -> int:
        return self.interpolated_steps * (len(self.entries) - 1)

    @property
    def full_scale(self) -> int:
        return max(self.entries)

    def value(self, raw: int) -> int:
        """Returns the interpolated table entry for a raw value."""
        entry, part = divmod(raw, self.interpolated_steps)
        rise = self.entries[entry + 1] - self.entries[entry] if part else 0
        return self.entries[entry] + int(rise * part / self.interpolated_steps)

    def high_ns(self, period_ns: int, raw: int) -> int:
        """Returns the time for which the LED driver chip's pin is high at a raw value."""
        duty_ns = self.value(raw) * period_ns // self.full_scale
        return period_ns - duty_ns if self.descending else duty_ns


def level_table(node: Node) -> LevelTable | None:
    """Returns the node's table, or None if it has none. Raises TreeError for an unusable table."""
    if not (entries := node.cells("brightness-levels")):
        return None
    table = LevelTable(entries, node.cell("num-interpolated-steps") or 1)
    # Raw value 0 is off regardless of the first entry, so that entry may be out of order.
    in_order = list(entries[1:]) == sorted(entries[1:], reverse=table.descending)
    if not (in_order and table.full_scale and table.max_raw):
        raise TreeError("its brightness-levels neither rise nor fall")
    if table.max_raw > MAX_TABLE_RAW:
        raise TreeError("its num-interpolated-steps is too great")
    return table


def default_max_raw(period_ns: int | None) -> int:
    """Returns the `max_brightness` that pwm-backlight gives a node that has no table."""
    count = -(-period_ns // period_ns.bit_length()) if period_ns else MAX_DEFAULT_ENTRIES
    return max(min(count, MAX_DEFAULT_ENTRIES), 3) - 1


def default_duty_ns(period_ns: int, max_raw: int, raw: int) -> int:
    """Returns the duty for a node that has no table: the kernel's CIE 1931 curve, in 16 bits."""
    one = 1 << 16

    def table_entry(index: int) -> int:
        percent = 100 * (index * one // (max_raw + 1))
        if percent <= 8 * one:
            luminance = nearest(10 * percent, 9033)
        else:
            luminance = nearest(((percent + 16 * one) // 116) ** 3, one**2)
        return nearest(luminance * period_ns, one)

    return table_entry(raw) * period_ns // table_entry(max_raw)
