"""The LED current that a DAC sets."""

from dataclasses import dataclass
from math import ceil, floor

# Keeps a current that is exactly on a code from slipping to the next through rounding error.
_SLACK = 1e-9


@dataclass(frozen=True)
class CurrentDac:
    """A DAC that sets the LED current.

    Code 0 is the brightest, and each further code takes `step_ma` from one channel.

    The currents are a typical chip's. Another may give up to `spread_ma` more or less.
    """

    zero_code_ma: float
    step_ma: float
    max_ma: float
    min_ma: float
    spread_ma: float

    def current_ma(self, code: int) -> float:
        return max(0.0, self.zero_code_ma - code * self.step_ma)

    def code_at_most(self, current_ma: float) -> int:
        return max(0, ceil((self.zero_code_ma - current_ma) / self.step_ma - _SLACK))

    @property
    def brightest_code(self) -> int:
        return self.code_at_most(self.max_ma)

    @property
    def dimmest_code(self) -> int:
        code = floor((self.zero_code_ma - self.min_ma) / self.step_ma + _SLACK)
        return max(code, self.brightest_code)

    @property
    def range(self) -> float:
        return self.current_ma(self.brightest_code) / self.current_ma(self.dimmest_code)
