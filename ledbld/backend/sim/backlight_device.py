"""A simulated kernel backlight device that controls a 100 mA LED driver."""

from collections.abc import Callable

from ledbld.backend.backlight_quirks import quirks_of
from ledbld.backend.ports import BacklightInfo, DeviceError
from ledbld.backend.sim.backlight_drivers import DRIVERS, BacklightClass
from ledbld.backend.sim.generic import GenericModel
from ledbld.backend.sim.model import HIGH, LOW, Signal
from ledbld.backend.sim.ports import SimDevice
from ledbld.base.clock import Action, Clock
from ledbld.base.dbus_api import InvalidArgsError
from ledbld.config.constants import KERNEL, Role
from ledbld.config.schema import PanelConfig

# An arbitrary PWM time base, so that a trace has pulses to show.
NS_PER_RAW_VALUE = 4000


class KernelModel(GenericModel):
    """The LED driver chip. A fault latches until the kernel switches the chip off."""

    PARTS = (KERNEL,)

    def __init__(self, config: PanelConfig, clock: Clock) -> None:
        super().__init__(config, clock)
        self._latches = True

    def strapped_high(self, role: Role) -> bool:
        return False

    def check_rules(self) -> None:
        """Checks nothing: sysfs reports no PWM period, so the daemon cannot know the pulses."""


class SimKernelBacklight(SimDevice):
    """Implements `KernelBacklight`, and simulates other programs and the display.

    `writes` counts the daemon's writes. `saved_by_systemd` is the raw value that systemd-backlight
    would restore.
    """

    write_interval_ns = 0

    def __init__(self, model: KernelModel) -> None:
        super().__init__(Role.DEVICE, model)
        self.writes = 0
        self.saved_by_systemd: int | None = None
        self.on_write: Action | None = None
        self.powered_down_by_ledbld = self.write_notified = self._replaced = False
        self._bind("pwm-backlight")

    def _bind(self, name: str) -> None:
        """Creates the device with the driver `DRIVERS[name]`."""
        self.driver_name, kind = name, DRIVERS[name]
        self.kernel = BacklightClass(kind())
        quirks = quirks_of(kind.DRIVER, kind.NAME, kind.CONNECTOR)
        self.info = BacklightInfo(kind.NAME, kind.MAX_RAW, kind.LINEAR, None, quirks)
        self._drive()

    @property
    def raw(self) -> int:
        """The value of `brightness`."""
        return self.kernel.props.brightness

    @property
    def light(self) -> float:
        """The light output, from 0 to 1."""
        return self.kernel.driver.light

    def open(self, on_write: Action) -> None:
        self._replaced = self.write_notified = False
        self.check()
        self.on_write = on_write

    def check(self) -> None:
        super().check()
        if self._replaced:
            raise DeviceError("the simulated device has been replaced")

    def close(self) -> None:
        self.on_write = None

    def clear_write_notification(self) -> None:
        self.write_notified = False

    def read_raw(self) -> int:
        self.check()
        return self.raw

    def read_actual(self) -> int | None:
        return self.kernel.driver.actual(self.kernel.props)

    def read_power(self) -> int:
        self.check()
        return self.kernel.props.power

    def write_raw(self, raw: int) -> None:
        self.writes += 1
        self.write_notified = False
        self._write_from_daemon(self.kernel.write_brightness, raw)

    def write_power(self, value: int) -> None:
        self.writes += 1
        self._write_from_daemon(self.kernel.write_power, value)

    def display_is_off(self) -> bool:
        return not self.kernel.display_on

    def systemd_would_restore(self, raw: int) -> bool:
        return raw == self.saved_by_systemd

    def write_externally(self, raw: int) -> None:
        """Simulates another program's write to `brightness`."""
        # The kernel sends a notification even for a write that it rejects.
        self.write_notified = True
        self._notify()
        if raw > self.info.max_raw:
            raise InvalidArgsError(f"raw value {raw} is too high; use 0 to {self.info.max_raw}")
        self._write(self.kernel.write_brightness, raw)

    def set_power_externally(self, value: int) -> None:
        """Simulates another program's write to `bl_power`."""
        self._write(self.kernel.write_power, value)

    def set_blank(self, blank: bool) -> None:
        self.kernel.set_blank(blank)
        self._drive()

    def replace_driver(self, name: str) -> None:
        """Removes the device, and creates a new one with the driver `DRIVERS[name]`."""
        if name not in DRIVERS:
            raise InvalidArgsError(f"unknown driver {name!r:.40}; use {', '.join(DRIVERS)}")
        self._bind(name)
        self._replaced = True
        self._notify()

    def _notify(self) -> None:
        # As with a real device, the daemon is notified in a later iteration of its event loop.
        self._model.clock.call_later(0, self._call_on_write)

    def _call_on_write(self) -> None:
        if self.on_write:
            self.on_write()

    def _write_from_daemon(self, write: Callable[[int], bool], value: int) -> None:
        self.check()
        if not self._write(write, value):
            raise DeviceError("a write to the simulated device failed; repair it")

    def _write(self, write: Callable[[int], bool], value: int) -> bool:
        self.kernel.bus_works = self.writable
        accepted = write(value)
        self._drive()
        return accepted

    def _drive(self) -> None:
        """Sets the LED driver's pins to match the kernel driver's light output."""
        period_ns = self.info.max_raw * NS_PER_RAW_VALUE
        self._model.drive(Role.PWM, Signal(period_ns, round(self.light * period_ns)))
        self._model.drive(Role.EN, HIGH if self.light else LOW)
