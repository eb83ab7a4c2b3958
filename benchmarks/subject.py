"""`ledbld`, with its real sysfs code on plain files, and a socket in place of the GPIO chip.

A byte on the socket sets the fault line. Each change of the reset pin comes back, with its time.
"""

import os
import struct
import sys
import time
from pathlib import Path

from ledbld.backend.linux import backend
from ledbld.cli.ledbld import main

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

    close = check


class Backend(backend.LinuxBackend):
    def __init__(self, loop):
        super().__init__(loop, Path(os.environ["BENCH_SYS"]))

    def open_output(self, role, pin):
        return Line()

    def open_input(self, role, pin, on_edge):
        line = Line()

        def receive():
            line.high = os.read(pins, 1) == b"1"
            on_edge()

        if pin.line == "FAULT-main":
            self._loop.watch(pins, receive)
        return line


if __name__ == "__main__":
    pins = int(os.environ["BENCH_PINS"])
    backend.LinuxBackend = Backend
    sys.exit(main())
