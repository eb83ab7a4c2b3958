"""The VALUE of `ledblctl set`, in brightnessctl's forms."""

import re
from argparse import ArgumentTypeError
from typing import NamedTuple

from ledbld.policy.curve import level_at_percent

FORM = re.compile(r"(\+)?([0-9]{1,9}(?:\.[0-9]+(?=%))?)(%)?(?(1)|([+-])?)")


class Value(NamedTuple):
    """A level or a step. `direction` is 0 for an absolute value."""

    amount: float
    percent: bool
    direction: int

    @classmethod
    def parse(cls, text: str) -> "Value":
        if not (match := FORM.fullmatch(text)):
            raise ArgumentTypeError(
                f"{text!r} is no level; write 500, 50%, +10, 10+, 10-, +10%, 10%+ or 10%-"
            )
        before, amount, percent, after = match.groups()
        return cls(float(amount), bool(percent), {"+": 1, "-": -1, None: 0}[before or after])

    def levels(self, max_level: int) -> int:
        return level_at_percent(self.amount, max_level) if self.percent else int(self.amount)
