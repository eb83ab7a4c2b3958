"""The interfaces (ports) through which the daemon accesses hardware.

Every method may raise DeviceError. No method blocks, except for a PWM write, which may take one or
two PWM periods, and `Pwm.unexported`.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

from ledbld.backend.backlight_quirks import Quirks
from ledbld.base.clock import Action
from ledbld.config.constants import Role
from ledbld.config.schema import Analog, Pin, PwmChannel, SensorConfig
from ledbld.pwm.catalog import PwmDriver


class DeviceError(Exception):
    """A failure of a device. The message names the device, the cause and the fix."""


class RejectedWriteError(DeviceError):
    """The device works, but its driver rejected the written value."""


class Port(Protocol):
    """An open device."""

    def check(self) -> None:
        """Raises DeviceError if the device has disappeared."""

    def close(self) -> None: ...


class Line(Port, Protocol):
    """A GPIO line."""

    def read(self) -> bool:
        """Returns whether the host's pin is physically high."""


class OutputLine(Line, Protocol):
    """A GPIO output. Opening it keeps its direction, and the first write makes it an output."""

    @property
    def driven(self) -> bool:
        """Whether the line is known to be configured as an output."""

    def write(self, high: bool) -> None:
        """Sets the line. Also raises DeviceError if the pin reads back a different level."""

    def resync(self) -> None:
        """Clears `driven`, without changing the pin. It raises no error.

        It also gives the driver the level that the pin has now. An expander's driver caches the
        outputs of a whole bank, and writes them all as soon as one line is made an output again.
        """


class NodeSupply(NamedTuple):
    """The `power-supply` of a backlight node, which ledbld_bl lets userspace switch like a line.

    `device` is the name of the node's platform device.
    """

    device: str
    active_low: bool = False

    def __str__(self) -> str:
        return f"the power-supply of {self.device!r}"


class InputLine(Line, Protocol):
    """A GPIO input."""

    @property
    def has_edges(self) -> bool:
        """Whether the line has an interrupt. One that has none must be polled."""

    def mute_edges(self, muted: bool) -> None:
        """Stops or resumes waking the daemon at each edge. A missed edge may be reported late."""


class PwmState(NamedTuple):
    """The sysfs attributes of a PWM channel."""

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
        """Unexports the channel for the duration of the context. Exiting may block for seconds."""


class PwmUser(Protocol):
    """A panel, as the other panels on the same PWM chip see it."""

    @property
    def is_on(self) -> bool: ...

    @property
    def period_ns(self) -> int:
        """The period that is set on the panel's channel, or 0."""

    def paused_for_period_change(self) -> AbstractContextManager[None]:
        """Stops the panel's LED driver chip and PWM channel for the duration of the context.

        If the backlight was on, the chip is restarted afterwards.
        """


class Dac(Port, Protocol):
    """A DAC channel for analog dimming."""

    def read(self) -> int | None:
        """Returns the DAC's code, or None if it cannot be read."""

    def write(self, code: int) -> None: ...


class Sensor(Protocol):
    """A sensor. Each read looks up the device, so the device may disappear and return."""

    def read(self, done: Callable[[float | DeviceError], None]) -> None:
        """Calls `done` later, with volts at the ADC, lux or degrees Celsius."""

    def close(self) -> None: ...


class BacklightEvent(NamedTuple):
    """The state of a backlight device of the ledbld_bl kernel module.

    `awaiting_display` means that the device is blanked only because the display driver has not
    enabled it yet. `requested` means that a program has written `brightness` since the last event.
    `suspending` is set from just before a system suspend until after the resume.
    """

    blank: bool
    awaiting_display: bool
    requested: bool
    suspending: bool
    brightness: int
    max_brightness: int


class ModuleBacklightPort(Protocol):
    """A backlight class device provided by the ledbld_bl kernel module."""

    def listen(self, on_event: Callable[[BacklightEvent], None]) -> None:
        """Calls `on_event` now and on each change."""

    def acknowledge(self) -> None:
        """Reports that the events so far have taken effect. A blank and a suspend wait for that."""

    def publish(self, brightness: int) -> None:
        """Sets the value of `brightness` that other programs read from sysfs."""

    def report_already_on(self) -> None:
        """Clears `awaiting_display` permanently, because a bootloader turned the backlight on."""

    def close(self) -> None: ...


class PwmTable(NamedTuple):
    """The PWM waveform that pwm-backlight requests for each raw value.

    `high_ns` maps a raw value to the time for which the LED driver chip's pin is high. If
    `inverted` is set, that time is the period minus the duty.
    """

    period_ns: int
    high_ns: Callable[[int], int]
    inverted: bool
    driver: PwmDriver


class BacklightInfo(NamedTuple):
    """The properties of a backlight device, from sysfs, the device tree and its driver's source.

    `max_raw` is `max_brightness`. `linear` means that the light output is proportional to the raw
    value. `table` is None unless the driver is pwm-backlight and its waveforms are known.
    """

    name: str
    max_raw: int
    linear: bool
    table: PwmTable | None
    quirks: Quirks


class KernelBacklight(Port, Protocol):
    """The sysfs files of a kernel backlight device. A raw value is a value of `brightness`."""

    powered_down_by_ledbld: bool
    """Whether ledbld set `bl_power`. Stored for the next daemon and the first-light script."""

    @property
    def info(self) -> BacklightInfo: ...

    @property
    def write_interval_ns(self) -> int:
        """The minimum interval between the writes of a fade. udev has to process each write."""

    @property
    def write_notified(self) -> bool:
        """Whether the kernel has notified ledbld of another program's write to `brightness`."""

    def clear_write_notification(self) -> None: ...

    def read_raw(self) -> int:
        """Reads `brightness`. The kernel stores a value there even if the driver rejected it."""

    def write_raw(self, raw: int) -> None: ...

    def read_actual(self) -> int | None:
        """Reads `actual_brightness`, or returns None if the driver does not report it."""

    def read_power(self) -> int:
        """Reads `bl_power`, in which 0 is on. The kernel sends no notification when it changes."""

    def write_power(self, value: int) -> None: ...

    def display_is_off(self) -> bool:
        """Returns whether every display that the device may belong to is blanked."""

    def systemd_would_restore(self, raw: int) -> bool:
        """Returns whether systemd-backlight may still restore this raw value to the device."""


class SuspendCounters(NamedTuple):
    """What the kernel has counted of its suspends since the boot.

    `asleep_ns` includes hibernation, and is up to date as soon as userspace runs again. `suspends`
    includes those that were aborted after devices had been suspended, but it increases a little
    after userspace has been thawed.
    """

    asleep_ns: int = 0
    suspends: int = 0


class OutputBoard(Protocol):
    """The hardware that controls one LED driver chip."""

    def find_node_supply(self, pwm: PwmChannel) -> NodeSupply | None:
        """Returns the supply of the backlight node on this PWM, if userspace is to switch it."""

    def open_output(self, role: Role, pin: Pin | NodeSupply) -> OutputLine: ...
    def open_pwm(self, role: Role, channel: PwmChannel) -> Pwm: ...
    def open_dac(self, analog: Analog) -> Dac: ...

    def pwm_users(self, channel: PwmChannel) -> list[PwmUser]:
        """Returns the shared list of the users of this channel's PWM chip. Users add themselves."""

    def check_pins_are_free(self, pwm: PwmChannel | None) -> None:
        """Raises DeviceError while the pins belong to pwm-backlight or the first-light script."""


class Board(OutputBoard, Protocol):
    """All of one panel's hardware."""

    def open_input(self, role: Role, pin: Pin, on_edge: Action) -> InputLine: ...
    def open_sensor(self, sensor: SensorConfig) -> Sensor: ...
    def open_module_backlight(self, name: str | None) -> ModuleBacklightPort: ...
    def display_is_blank(self, connector: str) -> bool: ...
    def read_suspend_counters(self) -> SuspendCounters: ...

    def open_kernel_backlight(self, name: str | None, on_write: Action) -> KernelBacklight:
        """Opens the kernel backlight device that matches the glob pattern `name`.

        `on_write` is called after another program has written the device's `brightness`.
        """

    def udev_is_busy(self) -> bool:
        """Returns whether udev has pending events, which may load a driver or set permissions."""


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
        """Whether it points at a position on the screen, as a mouse or a touchscreen does."""

    @property
    def held(self) -> bool:
        """Whether a key or a finger is down."""

    @property
    def touched(self) -> bool:
        """Whether a finger or a pointer's button is down."""

    def listen(self, on_input: Callable[[list[KeyEvent]], None], on_removed: Action) -> None:
        """Calls `on_input` for any user input, passing the brightness key events, if any."""

    def grabbed_by_another(self) -> bool:
        """Returns whether another program has grabbed the device, so that ledbld gets no input."""

    def grab(self, exclusive: bool) -> None:
        """Starts or ends an exclusive grab.

        During a grab, other programs still receive power keys, switches, and the release of any key
        that was down when the grab started.
        """

    def close(self) -> None: ...


class Led(Protocol):
    """An LED class device that other programs write levels to."""

    def publish(self, level: int) -> None:
        """Sets the value of `brightness` that other programs read from sysfs."""

    def close(self) -> None: ...


class Backend(Protocol):
    """The hardware of the whole machine: a board for each panel, and the shared devices."""

    def board(self, panel_name: str) -> Board: ...

    def watch_devices(self, on_change: Action) -> None:
        """Calls `on_change` whenever a device may have been added or removed."""

    def watch_resume(self, on_resume: Action) -> None:
        """Calls `on_resume` whenever the system may have resumed from a suspend."""

    def udev_is_busy(self) -> bool: ...

    def list_inputs(self) -> list[str]:
        """Returns a path for each input device. One that is plugged in again has a new path."""

    def open_input_device(self, path: str) -> InputDevice: ...

    def open_led(self, name: str, max_level: int, on_request: Callable[[int], None]) -> Led | None:
        """Creates an LED class device. Returns None if the backend does not support them."""

    def release_unclaimed(self) -> None:
        """Releases the GPIO lines that are held across restarts but that no panel has open."""

    def close(self) -> None: ...
