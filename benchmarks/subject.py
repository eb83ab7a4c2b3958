"""`ledbld`, with its real sysfs code on plain files, and a socket in place of the GPIO chip.

A byte on the socket sets the fault line. Each change of the reset pin comes back, with its time.
"""

import os
import struct
import sys
import time
from pathlib import Path

from ledbld.cli.ledbld import main
from ledbld.config import reader

EDGE = struct.Struct("?q")


class Line:
    has_edges = driven = True

    def __init__(self):
        self.high = False

    def read(self):
        return self.high

    def write(self, high):
        self.high = high
        os.write(pins, EDGE.pack(high, time.monotonic_ns()))

    def check(self):
        pass

    close = resync = check


def open_input(backend, role, pin, on_edge):
    line = Line()

    def receive():
        line.high = os.read(pins, 1) == b"1"
        on_edge()

    if pin.line == "FAULT-main":
        backend._loop.watch(pins, receive)
    return line


def start_reading(*arguments, start=reader.start_reading):
    """Importing the backend any sooner would hold up the reader, as the real command does not."""
    read = start(*arguments)
    from ledbld.backend.linux.backend import LinuxBackend

    LinuxBackend.__init__.__defaults__ = (Path(os.environ["BENCH_SYS"]),)
    LinuxBackend.open_output = lambda *_: Line()
    LinuxBackend.open_input = open_input
    return read


if __name__ == "__main__":
    pins = int(os.environ["BENCH_PINS"])
    reader.start_reading = start_reading
    sys.exit(main())
