"""GPIO lines through libgpiod. Each line has its own request and uses physical levels."""

import errno
import fcntl
import logging
import os
import struct
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import gpiod
from gpiod.line import Bias, Direction, Edge, Value

from ledbld.backend.linux.gpiochips import FoundLine
from ledbld.backend.linux.sysfs import device_error
from ledbld.backend.ports import DeviceError
from ledbld.base.clock import Action
from ledbld.base.loop import Loop
from ledbld.base.notify import inherited_fds, notify
from ledbld.config.schema import Pin

log = logging.getLogger(__name__)

WRITE_ATTEMPTS = 3
# The delay before each retry, which lets a pin with a capacitor on it settle.
SLOW_EDGE_S = 0.001
BIASES = {
    None: Bias.AS_IS,
    "pull-up": Bias.PULL_UP,
    "pull-down": Bias.PULL_DOWN,
    "disabled": Bias.DISABLED,
}
# gpiod raises these exceptions for EINVAL and EOPNOTSUPP.
REJECTIONS = (ValueError, NotImplementedError)
# struct gpio_v2_line_values and its two ioctls, from <linux/gpio.h>.
LINE_VALUES = struct.Struct("QQ")
GET_VALUES, SET_VALUES = 0xC010B40E, 0xC010B40F
# struct gpio_v2_line_config with one attribute: the flags, the number of attributes, and that
# attribute's ID, values and mask.
LINE_CONFIG = struct.Struct("=QI20xI4xQQ216x")
SET_CONFIG, FLAG_OUTPUT, ATTR_OUTPUT_VALUES = 0xC110B40D, 1 << 3, 2


class FdStore:
    """systemd's file descriptor store, which keeps GPIO lines requested across restarts.

    Without systemd it holds nothing.
    """

    def __init__(self) -> None:
        self._inherited = inherited_fds()
        self._stored = set(self._inherited)
        self._claimed: set[str] = set()

    def inherit(self, name: str) -> int | None:
        """Returns the descriptor that the previous process left. The caller now owns it."""
        if name in self._inherited:
            self._claimed.add(name)
        return self._inherited.pop(name, None)

    def keep(self, name: str, fd: int) -> None:
        """Stores a descriptor, replacing any other of the same name."""
        self.remove(name)
        notify(f"FDSTORE=1\nFDPOLL=0\nFDNAME={name}", fd)
        self._stored.add(name)
        self._claimed.add(name)

    def unclaim(self, name: str) -> None:
        """Marks a descriptor as unused. It stays in the store until `release_unclaimed`."""
        self._claimed.discard(name)

    def remove(self, name: str) -> None:
        if name in self._inherited:
            os.close(self._inherited.pop(name))
        if name in self._stored:
            self._stored.remove(name)
            notify(f"FDSTOREREMOVE=1\nFDNAME={name}")

    def release_unclaimed(self) -> None:
        """Removes the descriptors that no panel uses, since each keeps its line busy."""
        for name in self._stored - self._claimed:
            self.remove(name)


@contextmanager
def _as_device_error(verb: str, line: FoundLine) -> Iterator[None]:
    """Converts the errors of a GPIO operation to DeviceError. `verb` names the operation."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.EBUSY:
            holder = line.info.consumer or "the kernel"
            raise DeviceError(
                f"{line} is in use by {holder!r}; stop that program, or free the line in the "
                "device tree"
            ) from error
        raise device_error(f"{verb} {line}", error) from error
    except REJECTIONS as error:
        raise DeviceError(
            f"cannot {verb} {line}: its driver refuses; check the pin's function and its bias"
        ) from error


def _stored_name(line: FoundLine) -> str:
    return f"{line.path.name}-{line.info.offset}"


def _request(line: FoundLine, settings: gpiod.LineSettings) -> gpiod.LineRequest:
    return gpiod.request_lines(str(line.path), {line.info.offset: settings}, consumer="ledbld")


class CheckedOutput(ABC):
    """An output line that is read back after each write.

    On some SoCs an output always reads low. So until a memory-mapped line has read high while
    driven, `read` returns the level that was last written.
    """

    def __init__(self, line: FoundLine, driven: bool) -> None:
        self.driven = driven
        self._line = line
        self._has_been_driven = driven
        self._may_be_unreadable = line.memory_mapped
        self._written_high = self._warned = False

    @abstractmethod
    def _get(self) -> bool: ...

    @abstractmethod
    def _set_value(self, high: bool) -> None: ...

    @abstractmethod
    def _make_output(self, high: bool) -> None: ...

    def read(self) -> bool:
        return self._read_pad() or (self._may_be_unreadable and self._written_high)

    def check(self) -> None:
        self._get()

    def resync(self) -> None:
        self.driven = False
        if self._has_been_driven:
            with suppress(DeviceError):
                self._set_value(self.read())

    def _read_pad(self) -> bool:
        high = self._get()
        self._may_be_unreadable &= not (high and self.driven)
        return high

    def write(self, high: bool) -> None:
        """Sets and reads back the pin, because I2C expander drivers silently drop write errors."""
        for attempt in range(WRITE_ATTEMPTS):
            if attempt:
                time.sleep(SLOW_EDGE_S)
            # If an unreadable pad has become an input, nothing would show that.
            if not self.driven or (attempt and self._may_be_unreadable):
                self._make_output(high)
                self.driven = self._has_been_driven = True
            else:
                self._set_value(high)
            self._written_high = high
            if self._read_pad() == high:
                return
        if not self._may_be_unreadable:
            raise DeviceError(
                f"{self._line} stays {'low' if high else 'high'} after a write; check its wiring "
                "and its pin function, and see the kernel's log"
            )
        # This is not an error: a write to a memory-mapped register cannot be lost, and a pad
        # whose input buffer is disabled always reads low.
        if not self._warned:
            self._warned = True
            log.warning(
                "%s reads low while it is driven high. Unless it is shorted, enable the pad's "
                "input in the device tree. Otherwise a restart of ledbld makes the backlight "
                "blink, because ledbld cannot detect that it is on.",
                self._line,
            )


class GpioOutput(CheckedOutput):
    """An OutputLine on the GPIO character device.

    It uses ioctls on the request's descriptor, because gpiod cannot rebuild a request from an
    inherited descriptor.
    """

    def __init__(self, line: FoundLine, store: FdStore) -> None:
        self._store = store
        self._name = _stored_name(line)
        fd = store.inherit(self._name)
        super().__init__(line, driven=fd is not None)
        if fd is None:
            # Request the line as it is. Requesting an output would either drive it low and blink
            # a backlight that is on, or turn a pulled-up input into a driven high. Not every
            # driver can report the line's direction.
            with _as_device_error("request", line), _request(line, gpiod.LineSettings()) as request:
                fd = os.dup(request.fd)
        self._fd = fd

    def _get(self) -> bool:
        with _as_device_error("read", self._line):
            values = fcntl.ioctl(self._fd, GET_VALUES, LINE_VALUES.pack(0, 1))
        return bool(LINE_VALUES.unpack(values)[0])

    def _set_value(self, high: bool) -> None:
        with _as_device_error("set", self._line):
            fcntl.ioctl(self._fd, SET_VALUES, LINE_VALUES.pack(high, 1))

    def _make_output(self, high: bool) -> None:
        config = LINE_CONFIG.pack(FLAG_OUTPUT, 1, ATTR_OUTPUT_VALUES, high, 1)
        with _as_device_error("set", self._line):
            fcntl.ioctl(self._fd, SET_CONFIG, config)
        if not self._has_been_driven:
            self._store.keep(self._name, self._fd)

    def close(self) -> None:
        self._store.unclaim(self._name)
        os.close(self._fd)


class GpioInput:
    """An InputLine on the GPIO character device, with edge detection if the line supports it."""

    def __init__(
        self, line: FoundLine, pin: Pin, store: FdStore, loop: Loop, on_edge: Action
    ) -> None:
        self._line = line
        self._loop = loop
        self._on_edge = on_edge
        self._watch = ExitStack()
        # The line may have been an output before the configuration changed.
        store.remove(_stored_name(line))
        bias = BIASES[pin.bias]
        self.has_edges = False
        with _as_device_error("request", line):
            # A line with no interrupt rejects edge detection, usually with ENXIO.
            with suppress(OSError, *REJECTIONS):
                settings = gpiod.LineSettings(Direction.INPUT, Edge.BOTH, bias)
                self._request = _request(line, settings)
                self.has_edges = True
            if not self.has_edges:
                self._request = _request(line, gpiod.LineSettings(Direction.INPUT, bias=bias))
        self.mute_edges(False)

    def mute_edges(self, muted: bool) -> None:
        # While nothing reads them, the kernel keeps the last few events and drops the rest.
        self._watch.close()
        if self.has_edges and not muted:
            self._watch.callback(self._loop.watch(self._request.fd, self._on_edge_events))

    def _on_edge_events(self) -> None:
        try:
            self._request.read_edge_events()
        except OSError:
            # The descriptor of a removed chip always polls as ready. `read` reports the error.
            self._watch.close()
            self.has_edges = False
        self._on_edge()

    def read(self) -> bool:
        with _as_device_error("read", self._line):
            return self._request.get_value(self._line.info.offset) is Value.ACTIVE

    def check(self) -> None:
        self.read()

    def close(self) -> None:
        self._watch.close()
        self._request.release()
