"""A simulated sysfs PWM channel."""

from collections.abc import Iterator
from contextlib import contextmanager
from math import floor

from ledbld.backend.ports import DeviceError, PwmState, RejectedWriteError
from ledbld.backend.sim.model import HIGH, LOW, UNDEFINED, ChipModel, Signal
from ledbld.backend.sim.ports import SimDevice
from ledbld.backend.sim.pwm.driver import Cycle, DriverModel, IdealCounter, RejectedError
from ledbld.backend.sim.pwm.models import MODELS
from ledbld.config.constants import Role
from ledbld.config.schema import PwmChannel
from ledbld.pwm.catalog import PwmDriver


class SimPwm(SimDevice):
    """Passes writes to a model of the kernel driver, and its output to a pin of the chip model."""

    role: Role

    def __init__(self, role: Role, model: ChipModel, channel: PwmChannel) -> None:
        super().__init__(role, model)
        self.channel = channel
        self.hardware: DriverModel = (
            MODELS[channel.controller](model.clock, channel.clock_hz)
            if channel.controller in MODELS
            else IdealCounter(model.clock, channel.resolution_ns)
        )

    @property
    def driver(self) -> PwmDriver | None:
        name = self.hardware.DRIVER
        return PwmDriver(name, self.hardware.COMPATIBLE) if name else None

    def read(self) -> PwmState:
        self.check()
        return self.hardware.state

    def write_period(self, period_ns: int) -> None:
        self._apply(self.hardware.state._replace(period_ns=period_ns))

    def write_duty(self, duty_ns: int) -> None:
        self._apply(self.hardware.state._replace(duty_ns=duty_ns))

    def write_enabled(self, enabled: bool) -> None:
        self._apply(self.hardware.state._replace(enabled=enabled))

    def write_inversed(self, inversed: bool) -> None:
        self._apply(self.hardware.state._replace(inversed=inversed))

    @contextmanager
    def unexported(self) -> Iterator[None]:
        self.hardware.free()
        try:
            yield
        finally:
            self.hardware.exported = True

    def preset(self, state: PwmState) -> None:
        """Sets the channel as a bootloader or a newly bound driver would have left it."""
        self.hardware.preset(state)
        self._model.preset(**{self.role: self._settled_signal()})

    def lose(self) -> None:
        """Disables the channel, as another program could."""
        if self.hardware.state.enabled:
            self._model.lost.add(self.role)
            self._set_state(self.hardware.state._replace(enabled=False))

    @contextmanager
    def suspended(self) -> Iterator[None]:
        """Disables the channel for the duration of the context, as the kernel does in a suspend."""
        state, was_lost = self.hardware.state, self.role in self._model.lost
        self.lose()
        yield
        self._set_state(state)
        if not was_lost:
            self._model.lost.discard(self.role)

    def _apply(self, state: PwmState) -> None:
        self._check_write()
        if state.enabled and not self.hardware.state.enabled:
            self._model.lost.discard(self.role)
        self._set_state(state)

    def _set_state(self, state: PwmState) -> None:
        hardware, before = self.hardware, self.hardware.state
        if state == before:
            return
        try:
            if state.enabled and not 0 <= state.duty_ns <= state.period_ns > 0:
                raise RejectedError("EINVAL")
            glitches = hardware.apply(state)
        except RejectedError as error:
            kind = DeviceError if str(error) == "EBUSY" else RejectedWriteError
            raise kind(f"the simulated {self.role} PWM refuses {state}: {error}") from error
        if before.enabled or state.enabled:
            for signal in (*map(self._at_pin, glitches), self._settled_signal()):
                self._model.drive(self.role, signal)
        hardware.block(before)

    def _settled_signal(self) -> Signal:
        """Returns the signal at the chip's pin once the last write has taken effect."""
        if registers := self.hardware.registers:
            return self._at_pin(self.hardware.cycle(registers))
        if (level := self.hardware.disabled_level()) is None:
            return UNDEFINED
        return HIGH if level != self.channel.inverted else LOW

    def _at_pin(self, cycle: Cycle) -> Signal:
        """Returns the signal at the chip's pin, after the polarity and any external inverter."""
        period_ns, high_ns = cycle
        if self.hardware.state.inversed != self.channel.inverted:
            high_ns = period_ns - high_ns
        # Round the shorter phase down, so that rounding cannot hide a pulse that is too short.
        whole_ns, low_ns = floor(period_ns), period_ns - high_ns
        return Signal(whole_ns, floor(high_ns) if high_ns < low_ns else whole_ns - floor(low_ns))
