"""A kernel's backlight device: linear, with 255 steps and 100 mA."""

from ledbld.backend.ports import DeviceFacts
from ledbld.backend.sim.generic import GenericModel
from ledbld.backend.sim.model import HIGH, LOW, Signal
from ledbld.backend.sim.ports import SimDevice
from ledbld.base.clock import Action, Clock
from ledbld.base.errors import InvalidArgsError
from ledbld.config.constants import KERNEL
from ledbld.config.schema import PanelConfig

MAX_STEP = 255
# Only so that a trace has pulses to show.
STEP_NS = 4000


class KernelModel(GenericModel):
    """The LED driver behind the device. A fault latches until the kernel switches it off."""

    PARTS = (KERNEL,)

    def __init__(self, config: PanelConfig, clock: Clock) -> None:
        super().__init__(config, clock)
        self._latches = True

    def strapped_high(self, role: str) -> bool:
        return False

    def judge(self) -> None:
        """Judges nothing: the device tells no period, so the host cannot know its pulses."""


class SimKernelDevice(SimDevice):
    write_interval_ns = 0

    def __init__(self, model: KernelModel) -> None:
        super().__init__("device", model)
        self.facts = DeviceFacts("simulated", MAX_STEP, linear=True, table=None)
        self.step = self.writes = 0
        self.on_write: Action | None = None
        self._blank = False

    def read(self) -> int:
        self.check()
        return self.step

    def write(self, step: int) -> None:
        self._check_write()
        self.writes += 1
        self.write_as_another_program(step)

    def write_as_another_program(self, step: int) -> None:
        if step > self.facts.max_step:
            raise InvalidArgsError(f"the device has no step {step}; use 0 to {self.facts.max_step}")
        self.step = step
        self._drive()
        if self.on_write:
            self.on_write()

    def set_blank(self, blank: bool) -> None:
        """Blanks or unblanks the device. As with a real one, nothing announces that."""
        self._blank = blank
        self._drive()

    def _drive(self) -> None:
        step = 0 if self._blank else self.step
        self._model.drive("pwm", Signal(self.facts.max_step * STEP_NS, step * STEP_NS))
        self._model.drive("en", HIGH if step else LOW)

    def close(self) -> None:
        self.on_write = None
