"""The whole daemon except its D-Bus interface, on simulated chips and a virtual clock."""

import re
from contextlib import ExitStack
from pathlib import Path

import pytest

from ledbld.backend.ports import SuspendCounters
from ledbld.backend.sim.backend import ANY_INPUT, SimBackend
from ledbld.panel.panel import Hold
from ledbld.service.daemon import Daemon
from ledbld.state.store import StateStore
from tests.support import expected_current
from tests.support.boards import config_of
from tests.support.clock import BusyHost, VirtualClock
from tests.support.scripted_bus import ScriptedBus

_PANEL_XML = (Path(__file__).parents[2] / "dbus/org.ledbld1.Panel.xml").read_text()
DOCUMENTED_CAUSES = set(re.findall(r"\w+", re.search(r"The cause is ([^.]*)", _PANEL_XML)[1]))


class InlineWriter:
    """Replaces the state store's writer thread, and runs each job at once."""

    def __init__(self):
        self.jobs = 0

    def submit(self, job, done):
        self.jobs += 1
        done(job())

    def close(self, wait_s):
        pass


def outcomes(rig):
    return [(record.fault, record.outcome) for record in rig.panel.faults.history]


class Rig:
    """A daemon whose panel `main` is configured by `table`. `others` are further panels' tables.

    `log` has each change of a pin of `main`, as (milliseconds, pin, signal).
    """

    def __init__(
        self, table, *, start=True, state_dir=None, runtime_dir=None, trace=None, **others
    ):
        self.clock = VirtualClock()
        self.host = BusyHost(self.clock)
        self._dirs = state_dir, runtime_dir
        self.config = config_of(main=table, **others)
        self.backend = SimBackend(self.config.panel, self.clock, trace)
        self.board = self.backend.board("main")
        self.udev_is_busy = False
        self.backend.udev_is_busy = self.board.udev_is_busy = lambda: self.udev_is_busy
        self.chip = self.board.model
        self.pwm = next(iter(self.board.pwms.values()), None)
        self.reset_pin = "en" if "en" in self.chip.pins else "rstb"
        self.input_device = self.backend.input_devices[ANY_INPUT]
        self.log = []
        self._pins = dict(self.chip.pins)
        self.chip.listeners.append(self._record)
        self.new_daemon()
        if start:
            self.start()

    def new_daemon(self):
        state_dir, runtime_dir = self._dirs
        self.writer = InlineWriter()
        store = StateStore(state_dir, runtime_dir, self.host, lambda: self.writer)
        self.backend.device_listeners.clear()
        self.daemon = Daemon(self.config, self.backend, self.host, store)
        self.panel = self.daemon.panels["main"]

    def restart(self, down_ms=300, crash=False):
        """Replaces the daemon. A crash saves nothing, and only releases the pins and the files."""
        if crash:
            store = self.daemon._store
            store._closing = ExitStack()
            faults = (fault_store._runtime for _, fault_store in store._tracked.values())
            for record in filter(None, (*store._runtime.values(), *faults)):
                record.close()
        self.daemon.close()
        self.host.end_process()
        self.advance(down_ms)
        self.new_daemon()
        self.daemon.start()

    def start(self):
        self.daemon.start()
        self.advance(500)
        self.log.clear()

    def hold(self, *levels):
        """Replaces the panel's holds with these."""
        holds = (Hold(ScriptedBus.bus_guid, ":1.1", *each, "") for each in enumerate(levels, 1))
        self.panel.set_holds(tuple(holds))

    def kernel_suspend(self, ms, aborted=False):
        """Does what the kernel does in any suspend, and returns the highest current meanwhile.

        The module's notice goes only to a panel with `[backlight]`. If the suspend is `aborted`
        after the devices have been suspended, no time counts as asleep and no timer is cancelled.
        """
        board = self.board
        board.display.set_suspending(True)
        self.clock.advance(3000, lambda: board.display.acknowledged)
        with self.host.frozen(), ExitStack() as devices:
            for pwm in board.pwms.values():
                devices.enter_context(pwm.suspended())
            current_ma = self.current_ma
            self.advance(ms)
        asleep_ns, suspends = board.suspend_counters
        asleep_ns += 0 if aborted else 1_000_000_000
        board.suspend_counters = SuspendCounters(asleep_ns, suspends)
        if not aborted:
            self.backend.on_resume()
        board.display.set_suspending(False)
        board.suspend_counters = SuspendCounters(asleep_ns, suspends + 1)
        return current_ma

    def _record(self):
        for role, signal in self.chip.pins.items():
            if signal != self._pins[role]:
                self._pins[role] = signal
                self.log.append((self.now_ms, role, signal))

    @property
    def now_ms(self):
        return self.clock.now_ns() / 1e6

    def advance(self, ms):
        self.clock.advance(ms)

    def advance_until(self, condition, within_ms=60_000):
        """Advances until `condition()` is true, and returns the milliseconds that it took."""
        began_ms = self.now_ms
        assert self.clock.advance(within_ms, condition), "the condition never came true"
        return self.now_ms - began_ms

    @property
    def only_polls(self):
        """Whether the daemon has no timer but that of its 5 s poll."""
        return self.clock.pending_timers == 1

    @property
    def enabled(self):
        has_line = self.reset_pin in self.board.outputs or self.board.kernel_device
        return self.chip.high(self.reset_pin if has_line else "pwm")

    @property
    def current_ma(self):
        return self.chip.led_current_ma

    def _healthy_interval_ma(self, level):
        config = self.panel.config
        if device := self.board.kernel_device:
            max_raw, linear = device.info.max_raw, device.info.linear
            # The LM3630A's driver turns the LEDs off below raw value 4.
            min_raw = 4 if device.driver_name.startswith("lm3630a") else 1
            # On displays with a higher visible minimum, the manual gives level 1 raw value 11.
            if config.brightness.floor_percent is None and device.kernel.driver.MIN_VISIBLE_RAW > 1:
                min_raw = 11
            return expected_current.on_kernel_device(
                config.brightness, level, min_raw, max_raw, linear
            )
        return expected_current.on_pins(config, level)

    def healthy_current_ma(self, level):
        """Returns the middle of the currents that a healthy board may draw at `level`."""
        return sum(self._healthy_interval_ma(level)) / 2

    def approx_healthy_current_ma(self, level, share=1):
        """Returns a value that equals `share` of any current that is correct at `level`."""
        low, high = self._healthy_interval_ma(level).times(share)
        margin = high * expected_current.EPSILON
        return pytest.approx((low + high) / 2, abs=(high - low) / 2 + margin)

    def assert_on_at(self, level):
        """Asserts that the backlight is on at `level`, with the right current and no fault."""
        assert (self.panel.state, self.panel.actual_level) == ("on", level)
        assert self.current_ma == self.approx_healthy_current_ma(level)
        assert (self.panel.faults.active, self.chip.violations) == ({}, {})

    def edges(self, role, high):
        """Returns the times in `log` at which a pin changed and was then high, or low."""
        return [at for at, pin, signal in self.log if pin == role and bool(signal.high_ns) == high]

    def plug(self, role, present):
        """Adds or removes a device, and notifies the daemon as a uevent would."""
        self.board.devices[role].present = present
        for listener in self.backend.device_listeners:
            listener()

    def record(self, value):
        """Returns a list to which each new result of `value()` is appended."""
        seen = [value()]

        def on_change():
            if value() != seen[-1]:
                seen.append(value())

        self.panel.listeners.append(on_change)
        return seen
