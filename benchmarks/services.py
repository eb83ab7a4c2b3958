"""The two services under measurement, each on a bus of its own."""

import os
import socket
import sys
import tempfile
import threading
import time
from pathlib import Path

from gi.repository import Gio, GLib

from benchmarks.subject import EDGE
from tests.support.boards import apart, bd658x, write_config
from tests.support.busctl import PANEL, PROPERTIES
from tests.support.memory import process_status, resident_kib
from tests.support.process import PrivateBus
from tests.support.sysfs import add_pwm

# The shortest times that the configuration allows, so that 10,000 fault cycles end soon.
BOARD = bd658x(
    "BD6583MUV-A",
    "pwmpow",
    "tied-high",
    timing={"reset_ms": 1, "startup_ms": 0, "debounce_ms": 0},
    pwm={"frequency_hz": 200},
)


class Service(PrivateBus):
    """Its files are in RAM, as sysfs is."""

    def __init__(self):
        scratch = tempfile.TemporaryDirectory(dir="/dev/shm")
        super().__init__(Path(scratch.name))
        self._scratch = scratch
        self.caller = self.client()

    def launch(self, *words, **options):
        loop, connection = GLib.MainLoop(), self.caller.connection
        watch = Gio.bus_watch_name_on_connection(
            connection, "org.ledbld1", 0, lambda *_: loop.quit()
        )
        self.began_ns = time.monotonic_ns()
        self.server = self.spawn(sys.executable, *words, **options)
        loop.run()
        self.start_ms = (time.monotonic_ns() - self.began_ns) / 1e6
        Gio.bus_unwatch_name(watch)

    def round_trips_us(self, calls):
        times = []
        for turn in range(calls):
            packed = GLib.Variant("(uu)", (100 + turn % 800, 0))
            began = time.perf_counter()
            self.caller.send(PANEL, "SetBrightness", packed)
            times.append(1e6 * (time.perf_counter() - began))
        return times

    @property
    def resident_mib(self):
        return resident_kib(self.server.pid) / 1024

    @property
    def _threads(self):
        return list(Path(f"/proc/{self.server.pid}/task").iterdir())

    @property
    def cpu_s(self):
        return sum(int((task / "schedstat").read_text().split()[0]) for task in self._threads) / 1e9

    @property
    def wakeups(self):
        return sum(process_status(task.name, "voluntary_ctxt_switches") for task in self._threads)


class Baseline(Service):
    def __init__(self):
        super().__init__()
        self.launch("-m", "benchmarks.baseline", self.directory / "duty_cycle")


class Subject(Service):
    """Started as the unit starts it, with saved state, a status line and a watchdog."""

    def __init__(self, panel_count=1):
        super().__init__()
        names = ["main", *(f"panel{number}" for number in range(1, panel_count))]
        root = self.directory
        for number, name in enumerate(names):
            add_pwm(root / "sys", f"pwm-{name}", number)
        config = write_config(root / "board.toml", **{name: apart(BOARD, name) for name in names})
        self._pins, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        manager = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        manager.bind(str(root / "notify"))
        threading.Thread(
            target=lambda: all(iter(lambda: manager.recv(999), b"")), daemon=True
        ).start()
        self.launch(
            *("-m", "benchmarks.subject", "run", "--bus", "session", "--config", config),
            *("--state-dir", root / "state", "--runtime-dir", root / "run"),
            env={
                "BENCH_SYS": os.fspath(root / "sys"),
                "BENCH_PINS": str(theirs.fileno()),
                "RUNTIME_DIRECTORY": os.fspath(root / "run"),
                "WATCHDOG_USEC": "15000000",
                "NOTIFY_SOCKET": os.fspath(root / "notify"),
            },
            pass_fds=[theirs.fileno()],
        )
        self.busctl.wait(State="on", ActualBrightness=600)
        lit_ns = [self._await_edge(high=True) for _ in names]
        self.light_ms = (lit_ns[0] - self.began_ns) / 1e6

    def _await_edge(self, high):
        level, time_ns = EDGE.unpack(self._pins.recv(EDGE.size))
        assert level == high
        return time_ns

    def _await_health(self):
        while self.caller.call(PROPERTIES, "Get", "ss", PANEL, "State") != ("on",):
            time.sleep(0.001)

    def forget_faults(self):
        """Resets the chip, so that the next two faults do not count as chatter."""
        self.caller.call(PANEL, "Reset")
        self._await_edge(high=False)
        self._await_edge(high=True)
        self._await_health()

    def hold_cycle(self, from_off):
        """Returns the milliseconds from a HoldBrightness call until the held level is driven."""
        if from_off:
            self._await_edge(high=False)
            # Otherwise the rest of the chip's reset time would be counted.
            time.sleep(0.02)
        began_ns = time.monotonic_ns()
        (cookie,) = self.caller.call(PANEL, "HoldBrightness", "us", 1000, "a benchmark")
        if from_off:
            self._await_edge(high=True)
        assert self.caller.call(PROPERTIES, "Get", "ss", PANEL, "ActualBrightness") == (1000,)
        took_ms = (time.monotonic_ns() - began_ns) / 1e6
        self.caller.call(PANEL, "ReleaseBrightness", "u", cookie)
        return took_ms

    def fault_cycle(self):
        """Returns the milliseconds from the fault's edge to the reset pin's fall."""
        began_ns = time.monotonic_ns()
        self._pins.send(b"1")
        fell_ns = self._await_edge(high=False)
        self._pins.send(b"0")
        self._await_edge(high=True)
        self._await_health()
        return (fell_ns - began_ns) / 1e6
