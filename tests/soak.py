"""Random events on the virtual clock. `make soak` runs a million of them for each board."""

import logging
import random
import sys
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress

from ledbld.backend.sim.model import FAULT_KINDS
from ledbld.base.errors import IoError
from ledbld.policy.rule import Limit
from tests.support.boards import EVERY_BOARD, config_of, merged
from tests.support.rig import Rig

EVENTS = 1_000_000
EVENTS_BETWEEN_REPAIRS = 40


class Soak:
    def __init__(self, board, seed):
        self.random = random.Random(f"{board} {seed}")
        self.table = merged(EVERY_BOARD[board], {"keys": {}})
        self.rig = Rig(self.table)
        self.lit_checks = 0
        self._events = [
            *[self.wait] * 6,
            *[self.set_level] * 3,
            self.key,
            self.key,
            self.power,
            self.fault,
            self.failed_write,
            self.noise,
            self.suspend,
            self.reset,
            self.reload,
        ]
        self._configs = [
            config_of(main=merged(self.table, {"brightness": light, "recovery": recovery}))
            for light in ({}, {"curve": "linear", "fade_ms": 0}, {"floor_percent": 3})
            for recovery in ({}, {"give_up": "off", "attempts": 1}, {"retry_s": 2})
        ]

    def run(self, events):
        for done in range(1, events + 1):
            self.random.choice(self._events)()
            assert not self.rig.chip.violations, f"after {done}: {self.rig.chip.violations}"
            if done % EVENTS_BETWEEN_REPAIRS == 0:
                self.repair_and_check()
        return self.lit_checks

    def wait(self):
        self.rig.advance(10 ** self.random.uniform(-1.5, 3.2))

    def set_level(self):
        level = self.random.choice((0, 1, 2, 998, 999, 1000, *self.random.sample(range(1001), 6)))
        self.rig.panel.set_level(level, self.random.choice((0, 0, 30, 200, None)))

    def key(self):
        key = self.random.choice(("up", "up", "down", "down", "toggle"))
        self.rig.input_device.send(key, self.random.choice(("press", "press", "repeat", "release")))

    def power(self):
        self.rig.panel.set_power(self.random.random() < 0.7)

    def fault(self):
        self.rig.chip.inject(self.random.choice(FAULT_KINDS), self.random.choice((0, 1, 20, 500)))

    def failed_write(self):
        """One device at a time: with the reset pin and the PWM both dead, no host can act."""
        board = self.rig.board
        self._mend_devices()
        if self.random.random() < 0.5:
            role = self.random.choice([*board.outputs, *board.pwms, *(["dac"] * bool(board.dac))])
            board.devices[role].writable = False

    def noise(self):
        for line in self.rig.board.inputs.values():
            line.disturb(self.random.random() < 0.2)

    def suspend(self):
        if self.rig.panel.ceiling(Limit.SUSPEND) == 0:
            self.rig.daemon.panels.resume()
        elif self.random.random() < 0.3:
            self.rig.daemon.panels.suspend(lambda: None)

    def reset(self):
        with suppress(IoError):
            self.rig.panel.reset()

    def reload(self):
        assert self.rig.daemon.reload(self.random.choice(self._configs)) == []

    def _mend_devices(self):
        for device in self.rig.board.devices.values():
            device.writable = True

    def repair_and_check(self):
        rig, panel = self.rig, self.rig.panel
        self._mend_devices()
        rig.chip.clear_faults()
        for line in rig.board.inputs.values():
            line.disturb(False)
        for key in ("up", "down", "toggle"):
            rig.input_device.send(key, "release")
        rig.daemon.panels.resume()
        panel.set_power(True)
        if not panel.setting.level:
            panel.set_level(500)
        # The longest wait is the minute for which a flapping fault has to stay away.
        rig.advance(1000)
        rig.clock.advance(130_000, lambda: panel.state == "on" and panel.at_rest)
        if panel.state == "faulted":
            panel.reset()
            rig.advance_until(lambda: panel.state == "on", 130_000)
        else:
            self.lit_checks += 1
        rig.advance(1000)
        rig.assert_lit_at(panel.setting.level)
        assert not any("internal" in record.detail for record in panel.faults.history)
        rig.log.clear()


def _soak(board):
    logging.disable()
    checks = Soak(board, seed=0).run(EVENTS)
    return f"{board}: {EVENTS} events, no violation, lit again unaided {checks} times"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for line in pool.map(_soak, sys.argv[1:] or EVERY_BOARD):
            print(line, flush=True)
