"""The real machine. All panels share it, so it is also each one's board."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ledbld.backend.linux.first_light_handover import FirstLight
from ledbld.backend.linux.gpio import FdStore, GpioInput, GpioOutput
from ledbld.backend.linux.gpiochips import find_line
from ledbld.backend.linux.iio import IioDac
from ledbld.backend.linux.module_backlight import ModuleBacklight, display_is_blank
from ledbld.backend.linux.pwm import SysfsPwm
from ledbld.backend.linux.pwm_backlight import check_node_is_free, pwm_backlight_is_loaded
from ledbld.backend.linux.sensor import SysfsSensor
from ledbld.backend.linux.sysfs import PERMISSION_FIX, SYS
from ledbld.backend.linux.sysfs_backlight import SysfsKernelDevice, systemd_restores
from ledbld.backend.linux.uevent import UDEV_QUEUE, UdevPace, watch_uevents
from ledbld.backend.linux.uleds import UserLed
from ledbld.backend.ports import Board, DeviceError, InputDevice, InputLine, OutputLine, PwmUser
from ledbld.base.clock import SECOND, Action
from ledbld.base.loop import Loop
from ledbld.config.schema import Analog, Pin, PwmChannel, SensorConfig

# How long pwm-backlight gets to bind to its node. It may be waiting for a supply that never comes.
KERNEL_PATIENCE_NS = 30 * SECOND


class SharedInput:
    def __init__(self) -> None:
        self._line: InputLine | None = None
        self._listeners: list[Action] = []

    def open(self, opener: Callable[[Action], InputLine], on_edge: Action) -> InputLine:
        """Returns the line for one more user. `opener` is called for the first user only."""
        self._line = self._line or opener(self._on_edge)
        self._listeners.append(on_edge)
        return _Share(self._line, lambda: self._leave(on_edge))

    def _on_edge(self) -> None:
        for listener in self._listeners:
            listener()

    def _leave(self, on_edge: Action) -> None:
        self._listeners.remove(on_edge)
        if self._line and not self._listeners:
            self._line.close()
            self._line = None


class _Share(NamedTuple):
    line: InputLine
    leave: Action

    @property
    def has_edges(self) -> bool:
        return self.line.has_edges

    def read(self) -> bool:
        return self.line.read()

    def check(self) -> None:
        self.line.check()

    def close(self) -> None:
        self.leave()


class LinuxBackend:
    def __init__(self, loop: Loop, sys: Path = SYS, *, runtime_dir: Path | None = None) -> None:
        self._loop = loop
        self._sys = sys
        self._runtime_dir = runtime_dir
        self._store = FdStore()
        self._pace = UdevPace(loop)
        self._first_light = FirstLight(sys, runtime_dir)
        self._give_way_until_ns = loop.now_ns() + KERNEL_PATIENCE_NS
        self._shared: dict[str, SharedInput] = {}
        self._pwm_users: dict[str, list[PwmUser]] = {}
        self._awaited: dict[str, PwmChannel] = {}
        self._device_users: dict[str, SysfsKernelDevice] = {}
        self._restores = systemd_restores()

    def board(self, panel_name: str) -> Board:
        return self

    def open_output(self, role: str, pin: Pin) -> OutputLine:
        line = find_line(pin)
        return self._first_light.open(line) or GpioOutput(line, self._store)

    def open_input(self, role: str, pin: Pin, on_edge: Action) -> InputLine:
        if role != "night":
            return self._request_input(pin, on_edge)
        opener = partial(self._request_input, pin)
        return self._shared.setdefault(str(pin), SharedInput()).open(opener, on_edge)

    def _request_input(self, pin: Pin, on_edge: Action) -> GpioInput:
        line = find_line(pin)
        # It may have been an output when the first light was worked out.
        self._first_light.release(line)
        return GpioInput(line, pin, self._store, self._loop, on_edge)

    def open_pwm(self, role: str, channel: PwmChannel) -> SysfsPwm:
        # Some drivers take no period once a second channel is exported. So while udev has yet
        # to hand one over, the next must wait.
        if (first := self._awaited.get(channel.chip, channel)) != channel:
            raise DeviceError(
                f"channel {first.channel} of PWM chip {channel.chip!r} has to open first; "
                f"{PERMISSION_FIX}"
            )
        self._awaited.pop(channel.chip, None)
        try:
            return SysfsPwm(self._sys, channel)
        except DeviceError as error:
            if isinstance(error.__cause__, PermissionError):
                self._awaited[channel.chip] = channel
            raise

    def pwm_users(self, channel: PwmChannel) -> list[PwmUser]:
        return self._pwm_users.setdefault(channel.chip, [])

    def open_dac(self, analog: Analog) -> IioDac:
        return IioDac(self._sys, analog)

    def open_sensor(self, sensor: SensorConfig) -> SysfsSensor:
        return SysfsSensor(self._sys, sensor, self._loop)

    def open_module_backlight(self, name: str | None) -> ModuleBacklight:
        return ModuleBacklight(name, self._loop)

    def open_kernel_backlight(self, name: str | None, on_write: Action) -> SysfsKernelDevice:
        self._first_light.take_over(booting=False)
        device = SysfsKernelDevice(
            self._sys, name, self._loop, self._pace, on_write, self._runtime_dir, self._restores
        )
        if (other := self._device_users.get(device.info.name)) and other.is_open:
            device.close()
            raise DeviceError(
                f"another panel has the backlight device {device.info.name!r}; give each panel a "
                "backlight.name that matches only its own"
            )
        self._device_users[device.info.name] = device
        return device

    def check_pins_are_free(self, pwm: PwmChannel | None) -> None:
        booting = self.udev_is_busy()
        self._first_light.take_over(booting)
        if pwm:
            patient = self._loop.now_ns() < self._give_way_until_ns
            may_bind = booting or (patient and pwm_backlight_is_loaded(self._sys))
            check_node_is_free(self._sys, pwm, may_bind)

    def udev_is_busy(self) -> bool:
        return UDEV_QUEUE.exists()

    def display_is_blank(self, connector: str) -> bool:
        return display_is_blank(self._sys, connector)

    def watch_devices(self, on_change: Action) -> None:
        watch_uevents(self._loop, self._pace, on_change)

    def list_inputs(self) -> list[str]:
        return [str(path.resolve()) for path in sorted(self._sys.glob("class/input/event*"))]

    def open_input_device(self, path: str) -> InputDevice:
        # Imported late: evdev brings asyncio, which a panel with no keys need not pay for.
        from ledbld.backend.linux.evdev_input import EvdevInput

        return EvdevInput(Path("/dev/input") / Path(path).name, self._loop)

    def open_led(self, name: str, max_level: int, on_request: Callable[[int], None]) -> UserLed:
        return UserLed(self._sys, name, max_level, self._loop, on_request)

    def release_unclaimed(self) -> None:
        self._store.release_unclaimed()
        self._first_light.release_closed()

    def close(self) -> None:
        """Closes the devices. The lines that are still in systemd's store keep their levels."""
