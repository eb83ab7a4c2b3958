"""What a pwm-backlight node says of its PWM and its enable line."""

from typing import NamedTuple

from ledbld.devicetree.nodes import Node, Tree, TreeError
from ledbld.pwm_controllers.controller import nearest
from ledbld.pwm_controllers.ratio import CrosEc

INVERTED = ACTIVE_LOW = 1
SINGLE_ENDED = 2
MOST_CHANNELS = 255
PINS_IN_AN_ALLWINNER_BANK = 32
# By the start of a GPIO controller's compatible string.
COUNTS_FROM_ONE = ("qcom,spmi-gpio", "qcom,spmi-mpp", "qcom,ssbi-gpio", "qcom,ssbi-mpp")
HAS_GAPS = ("nvidia,tegra186-gpio", "nvidia,tegra194-gpio", "nvidia,tegra234-gpio")
HAS_SEVERAL_CHIPS = ("brcm,brcmstb-gpio", "mediatek,mt7621-gpio")
DISPLAYS_WITH_A_BACKLIGHT = ("raspberrypi,7inch-touchscreen-panel", "ti,lp855", "ti,lm36")

PWM_BACKLIGHT = "pwm-backlight"
MOST_DEFAULT_STEPS = 4096
MOST_TABLE_STEPS = 1 << 20


class Pwm(NamedTuple):
    provider: Node
    channel: int
    period_ns: int | None
    inverted: bool = False


class Enable(NamedTuple):
    provider: Node
    line: int
    active_low: bool


def pwm_of(tree: Tree, node: Node) -> Pwm:
    provider, cells = tree.specifier(node, "pwms", "pwm")
    if len(cells) == 2 and cells[0] > MOST_CHANNELS:
        # A chip with one channel may leave its number out.
        cells = (0, *cells)
    if len(cells) > 1:
        flags = cells[2] if len(cells) > 2 else 0
        return Pwm(provider, cells[0], cells[1] or None, bool(flags & INVERTED))
    if provider.is_like("google,cros-ec-pwm"):
        return Pwm(provider, cells[0], CrosEc.PERIOD)
    return Pwm(provider, 0, cells[0] or None)


def assigned_clock_hz(provider: Node) -> int | None:
    """Returns the rate that the tree assigns to the PWM's clock, if it has only that one."""
    rates, clocks = provider.cells("assigned-clock-rates"), provider.cells("clocks")
    only = len(rates) == 1 and clocks and clocks == provider.cells("assigned-clocks")
    return rates[0] if only and 1000 <= rates[0] <= 10**9 else None


def enable_of(tree: Tree, node: Node) -> Enable | None:
    """Raises TreeError for a line that cannot be told, or cannot be driven."""
    if not (name := next(filter(node.has, ("enable-gpios", "enable-gpio")), None)):
        return None
    provider, cells = tree.specifier(node, name, "gpio")
    if cells[-1] & SINGLE_ENDED:
        raise TreeError(
            "the line is open drain or open source, and ledbld would drive it both ways"
        )
    if len(cells) == 3 and provider.is_like("allwinner,"):
        line = PINS_IN_AN_ALLWINNER_BANK * cells[0] + cells[1]
    elif len(cells) == 2 and not provider.is_like(*HAS_GAPS, *HAS_SEVERAL_CHIPS):
        line = cells[0] - provider.is_like(*COUNTS_FROM_ONE)
    else:
        raise TreeError(
            f"{provider} numbers its lines in a way of its own; take the one that `ledbld probe` "
            "lists as held by enable"
        )
    return Enable(provider, line, bool(cells[-1] & ACTIVE_LOW))


def other_backlights(tree: Tree) -> list[Node]:
    """Returns the enabled nodes that a panel names as its backlight, or that are called so."""
    of_panels = {node.cell("backlight") for node in tree.nodes} - {0}
    return [
        node
        for node in tree.nodes
        if node.in_use and node.texts("compatible")
        if node.cell("phandle") in of_panels
        or any("backlight" in name for name in (node.name, *node.texts("compatible")))
        or node.is_like(*DISPLAYS_WITH_A_BACKLIGHT)
    ]


class LevelTable(NamedTuple):
    """A node's `brightness-levels`, with `between` steps from one entry to the next."""

    entries: tuple[int, ...]
    between: int

    @property
    def falls(self) -> bool:
        """Whether it is the table of a board that inverts the PWM."""
        return self.entries[0] > self.entries[-1]

    @property
    def max_raw(self) -> int:
        return self.between * (len(self.entries) - 1)

    @property
    def full_scale(self) -> int:
        return max(self.entries)

    def value(self, step: int) -> int:
        entry, part = divmod(step, self.between)
        rise = self.entries[entry + 1] - self.entries[entry] if part else 0
        return self.entries[entry] + int(rise * part / self.between)

    def high_ns(self, period_ns: int, step: int) -> int:
        """Returns the time for which the chip's pin is high."""
        duty_ns = self.value(step) * period_ns // self.full_scale
        return period_ns - duty_ns if self.falls else duty_ns


def level_table(node: Node) -> LevelTable | None:
    """Returns None for a node that has no table. Raises TreeError for one that is of no use."""
    if not (entries := node.cells("brightness-levels")):
        return None
    table = LevelTable(entries, node.cell("num-interpolated-steps") or 1)
    # Step 0 is off, whatever the table says.
    in_order = list(entries[1:]) == sorted(entries[1:], reverse=table.falls)
    if not (in_order and table.full_scale and table.max_raw):
        raise TreeError("its brightness-levels neither rise nor fall")
    if table.max_raw > MOST_TABLE_STEPS:
        raise TreeError("its num-interpolated-steps is too great")
    return table


def default_max_raw(period_ns: int | None) -> int:
    """Returns the highest step of a node that has no table."""
    count = -(-period_ns // period_ns.bit_length()) if period_ns else MOST_DEFAULT_STEPS
    return max(min(count, MOST_DEFAULT_STEPS), 3) - 1


def default_duty_ns(period_ns: int, max_raw: int, step: int) -> int:
    """Returns the duty for a node that has no table: the kernel's CIE 1931 curve, in 16 bits."""
    one = 1 << 16

    def table_entry(index: int) -> int:
        percent = 100 * (index * one // (max_raw + 1))
        if percent <= 8 * one:
            light = nearest(10 * percent, 9033)
        else:
            light = nearest(((percent + 16 * one) // 116) ** 3, one**2)
        return nearest(light * period_ns, one)

    return table_entry(step) * period_ns // table_entry(max_raw)
