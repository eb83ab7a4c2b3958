"""What the models of the kernel's PWM drivers share."""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import ClassVar, NamedTuple

from ledbld.backend.ports import PwmState
from ledbld.base.clock import SECOND, Clock


class RefusedError(Exception):
    """A write that the driver refuses. The message is the errno's name."""


class Registers(NamedTuple):
    """A tick is `divider` cycles of the clock. The output is active for `active` of `ticks`."""

    divider: int | Fraction
    ticks: int
    active: int

    @property
    def pulsed(self) -> bool:
        return 0 < self.active < self.ticks


class Cycle(NamedTuple):
    period_ns: Fraction
    active_ns: Fraction


def half_up(value: Fraction) -> int:
    return (2 * value.numerator + value.denominator) // (2 * value.denominator)


class DriverModel(ABC):
    """One channel. `siblings` are the controller's other channels that are in use, and `linux` is
    the version of the kernel whose driver it follows.

    A write waits for the end of the running period, unless a model says otherwise.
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
        """Raises RefusedError for times that the hardware cannot make."""

    def admit(self, state: PwmState) -> None:
        """Raises RefusedError for a state that the driver refuses as things stand."""
        if state.inversed and not self.HAS_POLARITY:
            raise RefusedError("EINVAL")

    def leave(self, state: PwmState) -> None:
        """Sets the channel as a bootloader leaves it."""
        self.state, self.registers = state, None
        if state.enabled:
            self.registers = self.program(state.period_ns, state.duty_ns)

    def free(self) -> None:
        self.exported = False

    def disturbed(self, old: Registers, new: Registers) -> list[Registers]:
        """Returns the cycles that a write of `new` can make while `old` runs."""
        return []

    def block(self, before: PwmState) -> None:
        """Sleeps for as long as the write takes."""
        return

    def apply(self, state: PwmState) -> list[Cycle]:
        """Returns the odd cycles that can come before the new waveform."""
        self.admit(state)
        old = self.registers
        new = self.program(state.period_ns, state.duty_ns) if state.enabled else None
        self.state, self.registers = state, new
        if not (old and new):
            self._replaced.clear()
            return []
        self._replaced = [*self.still_running(), (old, self.gone_by_ns(old))]
        odd = [cycle for running, _ in self._replaced for cycle in self.disturbed(running, new)]
        return [self.cycle(registers) for registers in odd]

    def still_running(self) -> list[tuple[Registers, int]]:
        """Returns the registers of earlier writes that may still be in use, and until when."""
        now_ns = self.clock.now_ns()
        return [(registers, until) for registers, until in self._replaced if until > now_ns]

    def gone_by_ns(self, old: Registers) -> int:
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
        return Registers(divider, self._ticks(period_ns, divider), self._ticks(duty_ns, divider))

    def truncated_twice(self, divider: int, period_ns: int, duty_ns: int) -> Registers:
        ticks = self._ticks(period_ns, divider)
        return Registers(divider, ticks, ticks * duty_ns // period_ns)

    def _ticks(self, time_ns: int, divider: int) -> int:
        return time_ns * self.clock_hz // (SECOND * divider)

    def rounded(self, divider: int, period_ns: int, duty_ns: int) -> Registers:
        return Registers(
            divider, *(half_up(self.cycles(ns) / divider) for ns in (period_ns, duty_ns))
        )


class IdealCounter(DriverModel):
    """Rounds down to a tick. `takes_polarity` is "when-disabled", "never", or "until-enabled" for
    a driver that stores an inverted polarity but cannot apply it.
    """

    DRIVER = None
    CLOCK_HZ = SECOND

    def __init__(self, clock: Clock, resolution_ns: float) -> None:
        self._cycles_a_tick, fraction = Fraction(str(resolution_ns)).as_integer_ratio()
        super().__init__(clock, fraction * SECOND)
        self.takes_polarity = "when-disabled"

    def program(self, period_ns: int, duty_ns: int) -> Registers:
        return self.truncated(self._cycles_a_tick, period_ns, duty_ns)

    def admit(self, state: PwmState) -> None:
        changes = state.inversed != self.state.inversed
        if changes and (state.enabled or self.takes_polarity == "never"):
            raise RefusedError("EINVAL")
        if state.inversed and state.enabled and self.takes_polarity == "until-enabled":
            raise RefusedError("EINVAL")
        # As the kernel did up to 6.10, even for a disabled channel.
        if not 0 <= state.duty_ns <= state.period_ns > 0:
            raise RefusedError("EINVAL")
