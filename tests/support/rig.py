"""The whole daemon but for its bus, on simulated chips and a virtual clock."""

from contextlib import ExitStack

import pytest

from ledbld.backend.sim.backend import ANY_INPUT, SimBackend
from ledbld.chips.catalog import chip_for
from ledbld.output.modulation import configured_mixer
from ledbld.policy.dimmer import Dimmer
from ledbld.service.daemon import Daemon
from ledbld.state.store import StateStore
from tests.support.boards import config_of
from tests.support.clock import BusyHost, VirtualClock


class InlineWriter:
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
    """`log` has each change of a pin of the panel `main`, as (milliseconds, pin, signal)."""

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
        """A crash leaves no time for anything, so only the pins and the files are let go."""
        if crash:
            store = self.daemon._store
            store._closing = ExitStack()
            faults = (fault_store._runtime for _, fault_store in store._tracked.values())
            for record in filter(None, (*store._runtime.values(), *faults)):
                record.close()
        self.daemon.close()
        self.advance(down_ms)
        self.new_daemon()
        self.daemon.start()

    def start(self):
        self.daemon.start()
        self.advance(500)
        self.log.clear()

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
        """Returns the milliseconds that it took."""
        began_ms = self.now_ms
        assert self.clock.advance(within_ms, condition), "the condition never came true"
        return self.now_ms - began_ms

    @property
    def enabled(self):
        has_line = self.reset_pin in self.board.outputs or self.board.kernel_device
        return self.chip.high(self.reset_pin if has_line else "pwm")

    @property
    def current_ma(self):
        return self.chip.led_current_ma

    def healthy_current_ma(self, level):
        config = self.panel.config
        if self.board.kernel_device:
            return 100 * self.panel._output.levels.light(level)
        chip = chip_for(config)
        channel_ma = {"BD81A76EFV-M": 50, "generic": 100 / 6}.get(config.chip, 20)
        if chip.dac:
            channel_ma = chip.dac.current_ma(chip.dac.brightest_code)
        light = Dimmer(configured_mixer(chip), config.brightness).light(level)
        return config.board.get("strings", 6) * channel_ma * light

    def assert_on_at(self, level):
        assert (self.panel.state, self.panel.actual_level) == ("on", level)
        assert self.current_ma == pytest.approx(self.healthy_current_ma(level), 1e-3, abs=1e-4)
        assert (self.panel.faults.active, self.chip.violations) == ({}, {})

    def edges(self, role, high):
        return [at for at, pin, signal in self.log if pin == role and bool(signal.high_ns) == high]

    def plug(self, role, present):
        self.board.devices[role].present = present
        for listener in self.backend.device_listeners:
            listener()

    def record(self, value):
        """A list that gets each new result of `value()`."""
        seen = [value()]

        def follow():
            if value() != seen[-1]:
                seen.append(value())

        self.panel.listeners.append(follow)
        return seen
