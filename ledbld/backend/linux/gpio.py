"""GPIO lines through libgpiod. Each has a request of its own, and works in physical levels."""

import errno
import fcntl
import os
import struct
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import gpiod
from gpiod.line import Bias, Direction, Edge, Value

from ledbld.backend.linux.fdstore import FdStore
from ledbld.backend.linux.gpiochips import FoundLine, find_line
from ledbld.backend.linux.sysfs import failure
from ledbld.backend.ports import DeviceError
from ledbld.clock import Action
from ledbld.config.schema import Pin
from ledbld.loop import Loop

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


class GpioOutput:
    """Works on the request's descriptor: gpiod cannot rebuild a request that is inherited."""

    def __init__(self, pin: Pin, store: FdStore) -> None:
        self._line = line = find_line(pin)
        self._store = store
        self._name = _stored_name(line)
        inherited = store.inherit(self._name)
        self._fd = self._take_over() if inherited is None else inherited

    def _take_over(self) -> int:
        offset = self._line.info.offset
        # Asking for an output outright would drive it low, and blink a lit panel.
        with _explained("request", self._line), _request(self._line, gpiod.LineSettings()) as held:
            level = held.get_value(offset)
            output = gpiod.LineSettings(Direction.OUTPUT, output_value=level)
            held.reconfigure_lines({offset: output})
            self._store.keep(self._name, held.fd)
            return os.dup(held.fd)

    def read(self) -> bool:
        with _explained("read", self._line):
            values = fcntl.ioctl(self._fd, GET_VALUES, LINE_VALUES.pack(0, 1))
        return bool(LINE_VALUES.unpack(values)[0])

    def write(self, high: bool) -> None:
        with _explained("set", self._line):
            fcntl.ioctl(self._fd, SET_VALUES, LINE_VALUES.pack(high, 1))

    def check(self) -> None:
        self.read()

    def close(self) -> None:
        self._store.unclaim(self._name)
        os.close(self._fd)


class GpioInput:
    def __init__(self, pin: Pin, store: FdStore, loop: Loop, on_edge: Action) -> None:
        self._line = line = find_line(pin)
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
