"""The base class for models of kernel PWM drivers, and a model of an ideal counter."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import ClassVar, NamedTuple

from ledbld.backend.ports import PwmState
from ledbld.base.clock import SECOND, Clock


class RejectedError(Exception):
    """The driver rejected a write. The message is the name of the errno."""


class Registers(NamedTuple):
    """A channel's register values.

    One tick is `divider` clock cycles. A period lasts `ticks` ticks, and the output is active for
    `active` of them.
    """

    divider: int | Fraction
    ticks: int
    active: int

    @property
    def pulsed(self) -> bool:
        return 0 < self.active < self.ticks


class Cycle(NamedTuple):
    """The exact times of one PWM period."""

    period_ns: Fraction
    active_ns: Fraction


def half_up(value: Fraction) -> int:
    """Rounds to the nearest integer, with halves rounded up."""
    return (2 * value.numerator + value.denominator) // (2 * value.denominator)


class DriverModel(ABC):
    """One PWM channel with its kernel driver.

    `siblings` are the controller's other channels that are in use. `linux` is the kernel version to
    model. A write takes effect at the end of the current period, unless a subclass says otherwise.
    """

    DRIVER: ClassVar[str | None]
    COMPATIBLE: ClassVar[tuple[str, ...]] = ()
    CLOCK_HZ: ClassVar[int]
    HAS_POLARITY: ClassVar[bool] = True

    def __init__(self, clock: Clock, clock_hz: int | None = None) -> None:
        self.clock = clock
        self.clock_hz = clock_hz or self.CLOCK_HZ
        self.siblings: list[DriverModel] = []
        self.exported = False
        self.linux = (6, 12)
        self.state = PwmState()
        self.registers: Registers | None = None
        """None while the channel is disabled."""
        self._replaced: list[tuple[Registers, int]] = []

    @abstractmethod
    def program(self, period_ns: int, duty_ns: int) -> Registers:
        """Returns the register values for these times, or raises RejectedError."""

    def validate(self, state: PwmState) -> None:
        """Raises RejectedError if the driver would reject a change to `state` now."""
        if state.inversed and not self.HAS_POLARITY:
            raise RejectedError("EINVAL")

    def preset(self, state: PwmState) -> None:
        """Sets the channel as a bootloader would have left it."""
        self.state, self.registers = state, None
        if state.enabled:
            self.registers = self.program(state.period_ns, state.duty_ns)

    def free(self) -> None:
        """Unexports the channel."""
        self.exported = False

    def glitches(self, old: Registers, new: Registers) -> list[Registers]:
        """Returns the transient cycles that writing `new` can cause while `old` is running."""
        return []

    def block(self, before: PwmState) -> None:
        """Sleeps for as long as the write blocks. `before` is the state before the write."""
        return

    def apply(self, state: PwmState) -> list[Cycle]:
        """Applies `state`. Returns the transient cycles that can precede the new waveform."""
        self.validate(state)
        old = self.registers
        new = self.program(state.period_ns, state.duty_ns) if state.enabled else None
        self.state, self.registers = state, new
        if not (old and new):
            self._replaced.clear()
            return []
        self._replaced = [*self.still_running(), (old, self.in_use_until_ns(old))]
        transient = [
            cycle for running, _ in self._replaced for cycle in self.glitches(running, new)
        ]
        return [self.cycle(registers) for registers in transient]

    def still_running(self) -> list[tuple[Registers, int]]:
        """Returns the registers of earlier writes that may still be in use, and until when."""
        now_ns = self.clock.now_ns()
        return [(registers, until) for registers, until in self._replaced if until > now_ns]

    def in_use_until_ns(self, old: Registers) -> int:
        """Returns the latest time at which the replaced registers `old` can still be in use."""
        running = [old, *(registers for registers, _ in self.still_running())]
        return self.clock.now_ns() + max(map(self.period_ns, running))

    def disabled_level(self) -> bool | None:
        """Returns the pin's level while disabled, or None where that is not defined."""
        return None

    def cycle(self, registers: Registers) -> Cycle:
        divider, ticks, active = registers
        return Cycle(
            Fraction(ticks * divider * SECOND, self.clock_hz),
            Fraction(min(active, ticks) * divider * SECOND, self.clock_hz),
        )

    def period_ns(self, registers: Registers) -> int:
        return -(-registers.ticks * registers.divider * SECOND // self.clock_hz)

    def cycles(self, time_ns: int) -> Fraction:
        """Returns a time in cycles of the input clock."""
        return Fraction(time_ns * self.clock_hz, SECOND)

    def truncated(self, divider: int, period_ns: int, duty_ns: int) -> Registers:
        """Returns the registers with both times rounded down to a tick."""
        return Registers(divider, self._ticks(period_ns, divider), self._ticks(duty_ns, divider))

    def truncated_twice(self, divider: int, period_ns: int, duty_ns: int) -> Registers:
        """Rounds the period down, then derives the duty from that count and rounds it down too."""
        ticks = self._ticks(period_ns, divider)
        return Registers(divider, ticks, ticks * duty_ns // period_ns)

    def _ticks(self, time_ns: int, divider: int) -> int:
        return time_ns * self.clock_hz // (SECOND * divider)

    def rounded(self, divider: int, period_ns: int, duty_ns: int) -> Registers:
        """Returns the registers with both times rounded to the nearest tick."""
        return Registers(
            divider, *(half_up(self.cycles(ns) / divider) for ns in (period_ns, duty_ns))
        )


class IdealCounter(DriverModel):
    """A counter that rounds down to a tick of `resolution_ns`.

    `accepts_polarity` says when the polarity can be changed: "when-disabled", "never", or
    "until-enabled" for a driver that stores an inverted polarity but then cannot be enabled.
    """

    DRIVER = None
    CLOCK_HZ = SECOND

    def __init__(self, clock: Clock, resolution_ns: float) -> None:
        self._cycles_per_tick, fraction = Fraction(str(resolution_ns)).as_integer_ratio()
        super().__init__(clock, fraction * SECOND)
        self.accepts_polarity = "when-disabled"

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        return self.truncated(self._cycles_per_tick, period_ns, duty_ns)

    def validate(self, state: PwmState) -> None:
        changes = state.inversed != self.state.inversed
        if changes and (state.enabled or self.accepts_polarity == "never"):
            raise RejectedError("EINVAL")
        if state.inversed and state.enabled and self.accepts_polarity == "until-enabled":
            raise RejectedError("EINVAL")
        # Up to Linux 6.10, the kernel applies this check even to a disabled channel.
        if not 0 <= state.duty_ns <= state.period_ns > 0:
            raise RejectedError("EINVAL")
