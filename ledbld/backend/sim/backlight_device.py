"""A kernel's backlight device, and an LED driver of 100 mA behind it."""

from collections.abc import Callable

from ledbld.backend.backlight_quirks import quirks_of
from ledbld.backend.ports import BacklightInfo, DeviceError
from ledbld.backend.sim.backlight_drivers import DRIVERS, BacklightClass
from ledbld.backend.sim.generic import GenericModel
from ledbld.backend.sim.model import HIGH, LOW, Signal
from ledbld.backend.sim.ports import SimDevice
from ledbld.base.clock import Action, Clock
from ledbld.base.dbus_api import InvalidArgsError
from ledbld.config.constants import KERNEL
from ledbld.config.schema import PanelConfig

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


class SimKernelBacklight(SimDevice):
    """The device as the daemon sees it, and what other programs and the display do to it."""

    write_interval_ns = 0

    def __init__(self, model: KernelModel) -> None:
        super().__init__("device", model)
        self.writes = 0
        self.saved_by_systemd: int | None = None
        self.on_write: Action | None = None
        self.powered_down_by_ledbld = self.announced = self._replaced = False
        self._bind("pwm-backlight")

    def _bind(self, name: str) -> None:
        self.driver_name, kind = name, DRIVERS[name]
        self.kernel = BacklightClass(kind())
        quirks = quirks_of(kind.DRIVER, kind.NAME)
        self.info = BacklightInfo(kind.NAME, kind.MAX_RAW, kind.LINEAR, None, quirks)
        self._drive()

    @property
    def step(self) -> int:
        return self.kernel.props.brightness

    @property
    def light(self) -> float:
        return self.kernel.driver.light

    def open(self, on_write: Action) -> None:
        self._replaced = self.announced = False
        self.check()
        self.on_write = on_write

    def check(self) -> None:
        super().check()
        if self._replaced:
            raise DeviceError("the simulated device has been replaced")

    def close(self) -> None:
        self.on_write = None

    def clear_announcement(self) -> None:
        self.announced = False

    def read_raw(self) -> int:
        self.check()
        return self.step

    def read_actual(self) -> int | None:
        return self.kernel.driver.actual(self.kernel.props)

    def read_power(self) -> int:
        self.check()
        return self.kernel.props.power

    def write_raw(self, step: int) -> None:
        self.writes += 1
        self.announced = False
        self._write_as_the_daemon(self.kernel.write_brightness, step)

    def write_power(self, value: int) -> None:
        self.writes += 1
        self._write_as_the_daemon(self.kernel.write_power, value)

    def display_is_off(self) -> bool:
        return not self.kernel.display_on

    def systemd_would_restore(self, step: int) -> bool:
        return step == self.saved_by_systemd

    def write_externally(self, step: int) -> None:
        # The kernel also announces a write that it refuses.
        self.announced = True
        self._tell()
        if step > self.info.max_raw:
            raise InvalidArgsError(f"the device has no step {step}; use 0 to {self.info.max_raw}")
        self._write(self.kernel.write_brightness, step)

    def set_power_externally(self, value: int) -> None:
        self._write(self.kernel.write_power, value)

    def set_blank(self, blank: bool) -> None:
        self.kernel.set_blank(blank)
        self._drive()

    def replace_driver(self, name: str) -> None:
        """Takes the device away, and gives a new one with this driver."""
        if name not in DRIVERS:
            raise InvalidArgsError(f"unknown driver {name!r:.40}; use {', '.join(DRIVERS)}")
        self._bind(name)
        self._replaced = True
        self._tell()

    def _tell(self) -> None:
        # As with a real device, the news waits until the daemon's loop comes round.
        self._model.clock.call_later(0, self._call_on_write)

    def _call_on_write(self) -> None:
        if self.on_write:
            self.on_write()

    def _write_as_the_daemon(self, write: Callable[[int], bool], value: int) -> None:
        self.check()
        if not self._write(write, value):
            raise DeviceError("a write to the simulated device failed; repair it")

    def _write(self, write: Callable[[int], bool], value: int) -> bool:
        self.kernel.bus_works = self.writable
        taken = write(value)
        self._drive()
        return taken

    def _drive(self) -> None:
        period_ns = self.info.max_raw * STEP_NS
        self._model.drive("pwm", Signal(period_ns, round(self.light * period_ns)))
        self._model.drive("en", HIGH if self.light else LOW)
