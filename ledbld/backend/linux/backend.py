"""The backend for real hardware."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from ledbld.backend.linux.first_light_handover import FirstLightHandover
from ledbld.backend.linux.gpio import FdStore, GpioInput, GpioOutput
from ledbld.backend.linux.gpiochips import find_line
from ledbld.backend.linux.iio import IioDac
from ledbld.backend.linux.module_backlight import ModuleBacklight, display_is_blank
from ledbld.backend.linux.node_supply import SupplyOutput, find_node_supply
from ledbld.backend.linux.pwm import SysfsPwm
from ledbld.backend.linux.pwm_backlight import check_node_is_free, pwm_backlight_is_loaded
from ledbld.backend.linux.sensor import SysfsSensor
from ledbld.backend.linux.sysfs import PERMISSION_FIX, SYS, read_attribute
from ledbld.backend.linux.sysfs_backlight import SysfsBacklight, systemd_invocations
from ledbld.backend.linux.uevent import UDEV_QUEUE, UdevThrottle, watch_uevents
from ledbld.backend.linux.uleds import UserLed
from ledbld.backend.ports import (
    Board,
    DeviceError,
    InputDevice,
    InputLine,
    NodeSupply,
    OutputLine,
    PwmUser,
    SuspendCounters,
)
from ledbld.base.clock import SECOND, Action
from ledbld.base.loop import Loop
from ledbld.config.constants import Role
from ledbld.config.schema import Analog, Pin, PwmChannel, SensorConfig

# How long to wait for pwm-backlight to bind to its node. Its probe may be deferred indefinitely,
# waiting for a supply that never appears.
BIND_TIMEOUT_NS = 30 * SECOND


class _SharedInput:
    """A GPIO input that several panels use. It stays open until the last of them closes it."""

    def __init__(self) -> None:
        self._line: InputLine | None = None
        self._listeners: dict[Action, bool] = {}
        """Each user's callback, and whether that user has muted the edges."""

    def open(self, opener: Callable[[Action], InputLine], on_edge: Action) -> InputLine:
        """Returns the line for one more user. `opener` is called for the first user only."""
        self._line = self._line or opener(self._on_edge)
        mute = partial(self._mute_edges, on_edge)
        mute(False)
        return _SharedInputHandle(self._line, mute, lambda: self._remove_listener(on_edge))

    def _mute_edges(self, on_edge: Action, muted: bool) -> None:
        assert self._line
        self._listeners[on_edge] = muted
        self._line.mute_edges(all(self._listeners.values()))

    def _on_edge(self) -> None:
        for listener in [each for each, muted in self._listeners.items() if not muted]:
            listener()

    def _remove_listener(self, on_edge: Action) -> None:
        del self._listeners[on_edge]
        if self._line and not self._listeners:
            self._line.close()
            self._line = None


class _SharedInputHandle(NamedTuple):
    """One user's InputLine for a `_SharedInput`."""

    line: InputLine
    on_mute: Callable[[bool], None]
    on_close: Action

    @property
    def has_edges(self) -> bool:
        return self.line.has_edges

    def mute_edges(self, muted: bool) -> None:
        self.on_mute(muted)

    def read(self) -> bool:
        return self.line.read()

    def check(self) -> None:
        self.line.check()

    def close(self) -> None:
        self.on_close()


class LinuxBackend:
    """Implements Backend, and also Board, because all panels share the same machine.

    `sys` is the mount point of sysfs. `runtime_dir` holds the marker files that the first-light
    script and the next daemon process read.
    """

    def __init__(self, loop: Loop, sys: Path = SYS, *, runtime_dir: Path | None = None) -> None:
        self._loop = loop
        self._sys = sys
        self._runtime_dir = runtime_dir
        self._store = FdStore()
        self._throttle = UdevThrottle(loop)
        self._first_light = FirstLightHandover(sys, runtime_dir)
        self._bind_deadline_ns = loop.now_ns() + BIND_TIMEOUT_NS
        self._shared_inputs: dict[str, _SharedInput] = {}
        self._pwm_users: dict[str, list[PwmUser]] = {}
        self._awaiting_permission: dict[str, PwmChannel] = {}
        self._backlights: dict[str, SysfsBacklight] = {}
        self._restores = systemd_invocations()

    def board(self, panel_name: str) -> Board:
        return self

    def find_node_supply(self, pwm: PwmChannel) -> NodeSupply | None:
        return find_node_supply(self._sys, pwm)

    def open_output(self, role: Role, pin: Pin | NodeSupply) -> OutputLine:
        if isinstance(pin, NodeSupply):
            return SupplyOutput(self._sys, pin)
        line = find_line(pin)
        return self._first_light.open(line) or GpioOutput(line, self._store)

    def open_input(self, role: Role, pin: Pin, on_edge: Action) -> InputLine:
        if role != Role.NIGHT:
            return self._request_input(pin, on_edge)
        opener = partial(self._request_input, pin)
        return self._shared_inputs.setdefault(str(pin), _SharedInput()).open(opener, on_edge)

    def _request_input(self, pin: Pin, on_edge: Action) -> GpioInput:
        line = find_line(pin)
        # The line may have been configured as an output when the first-light files were generated.
        self._first_light.release(line)
        return GpioInput(line, pin, self._store, self._loop, on_edge)

    def open_pwm(self, role: Role, channel: PwmChannel) -> SysfsPwm:
        # Some drivers reject any period once a second channel is exported. So while one channel
        # is waiting for udev to set its permissions, no other channel of the chip is exported.
        if (first := self._awaiting_permission.get(channel.chip, channel)) != channel:
            raise DeviceError(
                f"channel {first.channel} of PWM chip {channel.chip!r} has to open first; "
                f"{PERMISSION_FIX}"
            )
        self._awaiting_permission.pop(channel.chip, None)
        try:
            return SysfsPwm(self._sys, channel)
        except DeviceError as error:
            if isinstance(error.__cause__, PermissionError):
                self._awaiting_permission[channel.chip] = channel
            raise

    def pwm_users(self, channel: PwmChannel) -> list[PwmUser]:
        return self._pwm_users.setdefault(channel.chip, [])

    def open_dac(self, analog: Analog) -> IioDac:
        return IioDac(self._sys, analog)

    def open_sensor(self, sensor: SensorConfig) -> SysfsSensor:
        return SysfsSensor(self._sys, sensor, self._loop)

    def open_module_backlight(self, name: str | None) -> ModuleBacklight:
        return ModuleBacklight(name, self._loop)

    def open_kernel_backlight(self, name: str | None, on_write: Action) -> SysfsBacklight:
        self._first_light.take_over(booting=False)
        device = SysfsBacklight(
            self._sys, name, self._loop, self._throttle, on_write, self._runtime_dir, self._restores
        )
        if (other := self._backlights.get(device.info.name)) and other.is_open:
            device.close()
            raise DeviceError(
                f"another panel has the backlight device {device.info.name!r}; give each panel a "
                "backlight.name that matches only its own"
            )
        self._backlights[device.info.name] = device
        return device

    def check_pins_are_free(self, pwm: PwmChannel | None) -> None:
        booting = self.udev_is_busy()
        self._first_light.take_over(booting)
        if pwm:
            before_deadline = self._loop.now_ns() < self._bind_deadline_ns
            may_bind = booting or (before_deadline and pwm_backlight_is_loaded(self._sys))
            check_node_is_free(self._sys, pwm, may_bind)

    def udev_is_busy(self) -> bool:
        return UDEV_QUEUE.exists()

    def display_is_blank(self, connector: str) -> bool:
        return display_is_blank(self._sys, connector)

    def read_suspend_counters(self) -> SuspendCounters:
        succeeded, failed, before_any_device = (
            int(read_attribute(self._sys / "power/suspend_stats" / name) or 0)
            for name in ("success", "fail", "failed_freeze")
        )
        # Being preempted between the two readings can only make the difference too small.
        asleep_ns = time.clock_gettime_ns(time.CLOCK_BOOTTIME) - time.monotonic_ns()
        return SuspendCounters(asleep_ns, succeeded + failed - before_any_device)

    def watch_resume(self, on_resume: Action) -> None:
        self._loop.on_clock_jump(on_resume)

    def watch_devices(self, on_change: Action) -> None:
        watch_uevents(self._loop, self._throttle, on_change)

    def list_inputs(self) -> list[str]:
        return [str(path.resolve()) for path in sorted(self._sys.glob("class/input/event*"))]

    def open_input_device(self, path: str) -> InputDevice:
        # Imported lazily: evdev imports asyncio, a needless cost for a panel without keys.
        from ledbld.backend.linux.evdev_input import EvdevInput

        return EvdevInput(Path("/dev/input") / Path(path).name, self._loop)

    def open_led(self, name: str, max_level: int, on_request: Callable[[int], None]) -> UserLed:
        return UserLed(self._sys, name, max_level, self._loop, on_request)

    def release_unclaimed(self) -> None:
        self._store.release_unclaimed()
        self._first_light.release_closed()

    def close(self) -> None:
        """Does nothing. The GPIO lines in systemd's file descriptor store keep their levels."""
