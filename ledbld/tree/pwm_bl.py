"""The steps of a pwm-backlight node. It follows drivers/video/backlight/pwm_bl.c."""

from typing import NamedTuple

from ledbld.controllers.controller import nearest
from ledbld.tree.nodes import Node, TreeError

PWM_BACKLIGHT = "pwm-backlight"
MOST_DEFAULT_STEPS = 4096
MOST_TABLE_STEPS = 1 << 20


class LevelTable(NamedTuple):
    """A node's `brightness-levels`, with `between` steps from one entry to the next."""

    entries: tuple[int, ...]
    between: int

    @property
    def falls(self) -> bool:
        """Whether it is the table of a board that inverts the PWM."""
        return self.entries[0] > self.entries[-1]

    @property
    def max_step(self) -> int:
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
    if not (in_order and table.full_scale and table.max_step):
        raise TreeError("its brightness-levels neither rise nor fall")
    if table.max_step > MOST_TABLE_STEPS:
        raise TreeError("its num-interpolated-steps is too great")
    return table


def default_max_step(period_ns: int | None) -> int:
    """Returns the highest step of a node that has no table."""
    count = -(-period_ns // period_ns.bit_length()) if period_ns else MOST_DEFAULT_STEPS
    return max(min(count, MOST_DEFAULT_STEPS), 3) - 1


def default_duty_ns(period_ns: int, max_step: int, step: int) -> int:
    """Returns the duty for a node that has no table: the kernel's CIE 1931 curve, in 16 bits."""
    one = 1 << 16

    def table_entry(index: int) -> int:
        percent = 100 * (index * one // (max_step + 1))
        if percent <= 8 * one:
            light = nearest(10 * percent, 9033)
        else:
            light = nearest(((percent + 16 * one) // 116) ** 3, one**2)
        return nearest(light * period_ns, one)

    return table_entry(step) * period_ns // table_entry(max_step)
