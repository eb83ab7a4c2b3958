"""What the daemon needs from a board. Every method may raise DeviceError.

None blocks, but for a PWM's write, which may take a cycle or two.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from ledbld.backend.backlight_quirks import Quirks
from ledbld.base.clock import Action
from ledbld.config.constants import Role
from ledbld.config.schema import Analog, Pin, PwmChannel, SensorConfig
from ledbld.pwm_controllers.catalog import PwmDriver


class DeviceError(Exception):
    """A failure of a device. The message names the device, the cause and the fix."""


class RefusedWriteError(DeviceError):
    """The device works, but its driver does not take that value."""


class Port(Protocol):
    def check(self) -> None:
        """Raises DeviceError if the device has gone."""

    def close(self) -> None: ...


class Line(Port, Protocol):
    def read(self) -> bool:
        """Returns the level at the host's pin."""


class OutputLine(Line, Protocol):
    """Opens as it is, which may be an input. The first write makes it an output."""

    @property
    def driven(self) -> bool: ...

    def write(self, high: bool) -> None:
        """Raises DeviceError, too, if the pin did not follow."""


class InputLine(Line, Protocol):
    @property
    def has_edges(self) -> bool:
        """Whether the line has an interrupt. One that has none must be polled."""


class PwmState(NamedTuple):
    period_ns: int = 0
    duty_ns: int = 0
    enabled: bool = False
    inversed: bool = False


class Pwm(Port, Protocol):
    """A PWM channel. As in sysfs, each write applies the whole state."""

    @property
    def driver(self) -> PwmDriver | None:
        """The channel's kernel driver, or None for an ideal counter."""

    def read(self) -> PwmState: ...
    def write_period(self, period_ns: int) -> None: ...
    def write_duty(self, duty_ns: int) -> None: ...
    def write_enabled(self, enabled: bool) -> None: ...
    def write_inversed(self, inversed: bool) -> None: ...

    def unexported(self) -> AbstractContextManager[None]:
        """Gives the channel back to its driver meanwhile. The end may block for seconds."""


class PwmUser(Protocol):
    """A panel, as the other panels on the same PWM chip see it."""

    @property
    def is_on(self) -> bool: ...

    @property
    def period_ns(self) -> int:
        """The period that its channel holds, or 0."""

    def paused_for_period_change(self) -> AbstractContextManager[None]:
        """Stops its chip and its channel meanwhile. A chip that was lit then starts again."""


class Dac(Port, Protocol):
    def read(self) -> int | None:
        """Returns the DAC's code, or None if it cannot be read."""

    def write(self, code: int) -> None: ...


class Sensor(Protocol):
    """Finds its device when it is read, so it outlives one that comes and goes."""

    def read(self, done: Callable[[float | DeviceError], None]) -> None:
        """Calls `done` later, with volts at the ADC, lux or degrees Celsius."""

    def close(self) -> None: ...


class BacklightEvent(NamedTuple):
    """The state of the module's backlight device.

    With `awaited`, the device is blank only because the display's driver has not enabled it yet.
    With `requested`, a program has written `brightness` since the last event.
    """

    blank: bool
    awaited: bool
    requested: bool
    brightness: int
    max_brightness: int


class ModuleBacklightPort(Protocol):
    """A backlight class device."""

    def listen(self, on_event: Callable[[BacklightEvent], None]) -> None:
        """Calls `on_event` now and at each change. A blank waits until it has returned."""

    def show(self, brightness: int) -> None: ...

    def report_already_on(self) -> None:
        """Ends an `awaited` blank for good, since a bootloader has lit the panel."""

    def close(self) -> None: ...


class PwmTable(NamedTuple):
    """What a pwm-backlight node asks of its PWM.

    `high_ns` gives the time for which the chip's pin is high at a step. With `inverted`, that is
    the rest of the period after the duty.
    """

    period_ns: int
    high_ns: Callable[[int], int]
    inverted: bool
    driver: PwmDriver


class BacklightInfo(NamedTuple):
    """What is known of a backlight device, from sysfs, the device tree and its driver's source.

    `linear` says that the light is in proportion to the step.
    """

    name: str
    max_raw: int
    linear: bool
    table: PwmTable | None
    quirks: Quirks


class KernelBacklight(Port, Protocol):
    """The files of another driver's backlight device. A step is a value of `brightness`."""

    powered_down_by_ledbld: bool
    """A note for the next daemon, and for the first light's script."""

    @property
    def info(self) -> BacklightInfo: ...

    @property
    def write_interval_ns(self) -> int:
        """How far apart the writes of a fade should be, since each makes work for udev."""

    @property
    def announced(self) -> bool:
        """Whether the kernel has announced another program's write to `brightness`."""

    def clear_announcement(self) -> None: ...

    def read_raw(self) -> int:
        """Reads `brightness`. The kernel keeps a value there even if the driver has refused it."""

    def write_raw(self, step: int) -> None: ...

    def read_actual(self) -> int | None:
        """Reads `actual_brightness`, or returns None if the driver gives no answer."""

    def read_power(self) -> int:
        """Reads `bl_power`, in which 0 is on. The kernel announces no change of it."""

    def write_power(self, value: int) -> None: ...

    def display_is_off(self) -> bool:
        """Returns whether each display that the device may belong to is blanked."""

    def systemd_would_restore(self, step: int) -> bool:
        """Returns whether this is the step that systemd-backlight has saved for the device."""


class OutputBoard(Protocol):
    """What drives one chip. A role is a pin's key in the configuration, such as `rstb`."""

    def open_output(self, role: Role, pin: Pin) -> OutputLine: ...
    def open_pwm(self, role: Role, channel: PwmChannel) -> Pwm: ...
    def open_dac(self, analog: Analog) -> Dac: ...

    def pwm_users(self, channel: PwmChannel) -> list[PwmUser]:
        """Returns the one list of this channel's PWM chip. Its users add themselves."""

    def check_pins_are_free(self, pwm: PwmChannel | None) -> None:
        """Raises DeviceError while the pins are left to pwm-backlight or to the first light."""


class Board(OutputBoard, Protocol):
    """All of one panel's hardware."""

    def open_input(self, role: Role, pin: Pin, on_edge: Action) -> InputLine: ...
    def open_sensor(self, sensor: SensorConfig) -> Sensor: ...
    def open_module_backlight(self, name: str | None) -> ModuleBacklightPort: ...
    def display_is_blank(self, connector: str) -> bool: ...

    def open_kernel_backlight(self, name: str | None, on_write: Action) -> KernelBacklight:
        """Opens the backlight device that matches the pattern `name`.

        `on_write` is called after another program has written the device's step.
        """

    def udev_is_busy(self) -> bool:
        """Returns whether udev has events left, which may bring a driver or permissions."""


class KeyEvent(NamedTuple):
    """One event of a brightness key.

    `key` is "up", "down" or "toggle", and `phase` is "press", "repeat" or "release".
    """

    key: str
    phase: str


class InputDevice(Protocol):
    """A keyboard, a pointer or a touchscreen."""

    @property
    def name(self) -> str: ...

    @property
    def has_brightness_keys(self) -> bool: ...

    @property
    def is_user_input(self) -> bool:
        """Whether only a person causes its events, unlike those of an accelerometer."""

    @property
    def is_pointer(self) -> bool:
        """Whether it aims at a place on the screen."""

    @property
    def held(self) -> bool:
        """Whether a key or a finger is down."""

    @property
    def touched(self) -> bool:
        """Whether a finger or a pointer's button is down."""

    def listen(self, on_input: Callable[[list[KeyEvent]], None], on_gone: Action) -> None:
        """Calls `on_input` for input of any kind, with the brightness keys in it."""

    def grabbed_by_another(self) -> bool:
        """Returns whether another program's grab keeps its input from ledbld."""

    def grab(self, exclusive: bool) -> None:
        """Others still get its power keys and switches, and the release of a key they saw down."""

    def close(self) -> None: ...


class Led(Protocol):
    """An LED class device that other programs write levels to."""

    def show(self, level: int) -> None: ...
    def close(self) -> None: ...


class Backend(Protocol):
    def board(self, panel_name: str) -> Board: ...

    def watch_devices(self, on_change: Action) -> None:
        """Calls `on_change` whenever a device may have come or gone."""

    def udev_is_busy(self) -> bool: ...

    def list_inputs(self) -> list[str]:
        """Returns a path for each input device. One that is plugged in again has a new path."""

    def open_input_device(self, path: str) -> InputDevice: ...

    def open_led(self, name: str, max_level: int, on_request: Callable[[int], None]) -> Led | None:
        """Makes an LED class device. Returns None where the backend has none."""

    def release_unclaimed(self) -> None:
        """Lets go of the lines that outlive the process, unless a panel has them open."""

    def close(self) -> None: ...
