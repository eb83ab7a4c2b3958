"""GPIO lines through libgpiod. Each has a request of its own, and works in physical levels."""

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
from ledbld.backend.linux.sysfs import failure
from ledbld.backend.ports import DeviceError
from ledbld.base.clock import Action
from ledbld.base.loop import Loop
from ledbld.base.notify import inherited_fds, notify
from ledbld.config.schema import Pin

log = logging.getLogger(__name__)

WRITE_ATTEMPTS = 3
# A pin with a capacitor on it is given this long before each further attempt.
SLOW_EDGE_S = 0.001
BIASES = {
    None: Bias.AS_IS,
    "pull-up": Bias.PULL_UP,
    "pull-down": Bias.PULL_DOWN,
    "disabled": Bias.DISABLED,
}
# gpiod reports EINVAL and EOPNOTSUPP as these.
REFUSALS = (ValueError, NotImplementedError)
# struct gpio_v2_line_values and its two ioctls, from <linux/gpio.h>.
LINE_VALUES = struct.Struct("QQ")
GET_VALUES, SET_VALUES = 0xC010B40E, 0xC010B40F


class FdStore:
    """The descriptors that systemd holds for the daemon. Without systemd it holds none."""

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
        self.remove(name)
        notify(f"FDSTORE=1\nFDPOLL=0\nFDNAME={name}", fd)
        self._stored.add(name)
        self._claimed.add(name)

    def unclaim(self, name: str) -> None:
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
def _explained(verb: str, line: FoundLine) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno == errno.EBUSY:
            holder = line.info.consumer or "the kernel"
            raise DeviceError(
                f"{line} is in use by {holder!r}; stop that program, or free the line in the "
                "device tree"
            ) from error
        raise failure(f"{verb} {line}", error) from error
    except REFUSALS as error:
        raise DeviceError(
            f"cannot {verb} {line}: its driver refuses; check the pin's function and its bias"
        ) from error


def _stored_name(line: FoundLine) -> str:
    return f"{line.path.name}-{line.info.offset}"


def _request(line: FoundLine, settings: gpiod.LineSettings) -> gpiod.LineRequest:
    return gpiod.request_lines(str(line.path), {line.info.offset: settings}, consumer="ledbld")


class CheckedOutput(ABC):
    """An output line that is read back after each write."""

    def __init__(self, line: FoundLine) -> None:
        self._line = line
        self._may_be_unreadable = line.memory_mapped
        self._warned = False

    @abstractmethod
    def _get(self) -> bool: ...

    @abstractmethod
    def _set(self, high: bool) -> None: ...

    def read(self) -> bool:
        high = self._get()
        self._may_be_unreadable &= not high
        return high

    def check(self) -> None:
        self.read()

    def write(self, high: bool) -> None:
        """Reads the pin back: the driver of an I2C expander drops an error in silence."""
        for attempt in range(WRITE_ATTEMPTS):
            if attempt:
                time.sleep(SLOW_EDGE_S)
            self._set(high)
            if self.read() == high:
                return
        if not self._may_be_unreadable:
            raise DeviceError(
                f"{self._line} stays {'low' if high else 'high'} after a write; check its wiring "
                "and its pin function, and see the kernel's log"
            )
        # No write to a register gets lost, and a pad whose input buffer is off always reads low.
        if not self._warned:
            self._warned = True
            log.warning(
                "%s reads low while it is driven high. Unless it is shorted, enable the pad's "
                "input in the device tree: a restart blinks a panel that it cannot see to be lit.",
                self._line,
            )


class GpioOutput(CheckedOutput):
    """Works on the request's descriptor: gpiod cannot rebuild a request that is inherited."""

    def __init__(self, line: FoundLine, store: FdStore) -> None:
        super().__init__(line)
        self._store = store
        self._name = _stored_name(line)
        self._found: gpiod.LineRequest | None = None
        if (fd := store.inherit(self._name)) is None:
            # Asking for an output would drive it low and blink a lit panel, or else turn a
            # pull-up into a driven high. Not every driver can tell which of the two it is.
            with _explained("request", line):
                self._found = _request(line, gpiod.LineSettings())
            fd = os.dup(self._found.fd)
        self._fd = fd

    @property
    def driven(self) -> bool:
        return self._found is None

    def _get(self) -> bool:
        with _explained("read", self._line):
            values = fcntl.ioctl(self._fd, GET_VALUES, LINE_VALUES.pack(0, 1))
        return bool(LINE_VALUES.unpack(values)[0])

    def _set(self, high: bool) -> None:
        with _explained("set", self._line):
            if self._found is None:
                fcntl.ioctl(self._fd, SET_VALUES, LINE_VALUES.pack(high, 1))
                return
            output = gpiod.LineSettings(Direction.OUTPUT, output_value=Value(high))
            self._found.reconfigure_lines({self._line.info.offset: output})
        self._store.keep(self._name, self._fd)
        self._release_found()

    def _release_found(self) -> None:
        if self._found is not None:
            self._found.release()
            self._found = None

    def close(self) -> None:
        self._store.unclaim(self._name)
        self._release_found()
        os.close(self._fd)


class GpioInput:
    def __init__(
        self, line: FoundLine, pin: Pin, store: FdStore, loop: Loop, on_edge: Action
    ) -> None:
        self._line = line
        self._on_edge = on_edge
        self._watch = ExitStack()
        # It may have been an output before the configuration changed.
        store.remove(_stored_name(line))
        bias = BIASES[pin.bias]
        self.has_edges = False
        with _explained("request", line):
            # A line with no interrupt refuses edges, mostly with ENXIO.
            with suppress(OSError, *REFUSALS):
                settings = gpiod.LineSettings(Direction.INPUT, Edge.BOTH, bias)
                self._request = _request(line, settings)
                self.has_edges = True
            if not self.has_edges:
                self._request = _request(line, gpiod.LineSettings(Direction.INPUT, bias=bias))
        if self.has_edges:
            self._watch.callback(loop.watch(self._request.fd, self._take_events))

    def _take_events(self) -> None:
        try:
            self._request.read_edge_events()
        except OSError:
            # The descriptor of a removed chip is ready for ever. The next read tells of it.
            self._watch.close()
            self.has_edges = False
        self._on_edge()

    def read(self) -> bool:
        with _explained("read", self._line):
            return self._request.get_value(self._line.info.offset) is Value.ACTIVE

    def check(self) -> None:
        self.read()

    def close(self) -> None:
        self._watch.close()
        self._request.release()
