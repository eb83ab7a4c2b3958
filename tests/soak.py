"""Random events on the virtual clock. `make soak` runs millions of them."""

import logging
import random
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from ledbld.backend.sim.host_faults import HOST_FAULT_KINDS
from ledbld.backend.sim.model import FAULT_KINDS
from ledbld.base.dbus_api import IoError, LimitExceededError, NotSupportedError
from ledbld.policy.ceilings import Ceiling
from tests.support.boards import EVERY_BOARD, ON_CONTROLLERS, config_of, merged
from tests.support.rig import DOCUMENTED_CAUSES, Rig
from tests.support.scripted_bus import ScriptedBus

EVENTS = 1_000_000
EVENTS_ON_A_CONTROLLER = 100_000
EVENTS_BETWEEN_REPAIRS = 40
THERMAL = {"zone": "soc", "off_c": 100}


class Soak:
    def __init__(self, board, seed):
        self.random = random.Random(f"{board} {seed}")
        self.table = merged(EVERY_BOARD[board], {"keys": {}})
        if board != "kernel" and self.random.random() < 0.5:
            self.table["backlight"] = {}
        if self.random.random() < 0.5:
            self.table["thermal"] = THERMAL | {"failed_percent": self.random.choice((40, 100))}
        if self.random.random() < 0.3:
            self.table["night"] = {"line": "HEADLIGHTS"}
        # In RAM, as the service's is.
        self._directory = TemporaryDirectory(dir="/dev/shm")
        self.rig = Rig(self.table, runtime_dir=Path(self._directory.name))
        self._excused = self._first_pulse_was_late = False
        self._bus = None
        self._events = [
            *[self.wait] * 6,
            *[self.set_level] * 3,
            self.key,
            self.key,
            self.power,
            self.hold,
            self.fault,
            self.failed_write,
            self.host_fault,
            self.noise,
            self.suspend,
            self.kernel_suspend,
            self.reset,
            self.reload,
            self.restart,
            self.bus_comes_or_goes,
            self.host_gets_busy_or_calm,
            *[self.heat, self.check_cut_off] * ("thermal" in self.table),
            *[self.headlights] * ("night" in self.table),
            *[self.another_program_writes] * bool(self.rig.board.kernel_device),
        ]
        self._configs = [
            config_of(main=merged(self.table, {"brightness": light, "recovery": recovery}))
            for light in ({}, {"curve": "linear", "fade_ms": 0}, {"floor_percent": 3})
            for recovery in ({}, {"give_up": "off", "attempts": 1}, {"retry_s": 2})
        ]

    def run(self, events):
        for done in range(1, events + 1):
            self.random.choice(self._events)()
            self._excuse_the_impossible()
            assert not self.rig.chip.violations, f"after {done}: {self.rig.chip.violations}"
            if done % EVENTS_BETWEEN_REPAIRS == 0:
                self.repair_and_check()

    def wait(self):
        self.rig.advance(10 ** self.random.uniform(-1.5, 3.2))

    def set_level(self):
        level = self.random.choice((0, 1, 2, 998, 999, 1000, *self.random.sample(range(1001), 6)))
        self.rig.panel.set_level(level, self.random.choice((0, 0, 30, 200, None)))

    def another_program_writes(self):
        step = self.random.choice((0, 1, 255, self.random.randrange(256)))
        self.rig.board.kernel_device.write_externally(step)
        self.rig.advance(0)

    def key(self):
        key = self.random.choice(("up", "up", "down", "down", "toggle"))
        self.rig.input_device.send(key, self.random.choice(("press", "press", "repeat", "release")))

    def power(self):
        self.rig.panel.set_power(self.random.random() < 0.7)

    def hold(self):
        if self._bus and self.random.random() < 0.5:
            with suppress(LimitExceededError):
                level = self.random.choice((1, 1000, self.random.randint(1, 1000)))
                self._bus.methods["HoldBrightness"](":1.1", level, "a soak")
        elif self._bus and (holds := self.rig.panel.holds):
            self._bus.methods["ReleaseBrightness"](":1.1", self.random.choice(holds).cookie)

    def fault(self):
        self.rig.chip.inject(self.random.choice(FAULT_KINDS), self.random.choice((0, 1, 20, 500)))

    def failed_write(self):
        board = self.rig.board
        self._mend_devices()
        roles = [*board.outputs, *board.pwms, *{"dac", "device"} & board.devices.keys()]
        for role in self.random.sample(roles, min(self.random.choice((0, 0, 1, 2)), len(roles))):
            board.devices[role].writable = False

    def host_fault(self):
        board = self.rig.board
        if self.random.random() > 0.3:
            return
        if board.inputs and self.random.random() < 0.3:
            self.rig.plug(self.random.choice(list(board.inputs)), self.random.random() < 0.5)
            return
        with suppress(NotSupportedError):
            board.inject(self.random.choice(HOST_FAULT_KINDS), self.random.choice((1, 20, 500)))

    def heat(self):
        board = self.rig.board
        board.temperature_c = self.random.choice((25, 25, 80, 98, 150, 150, -127))
        board.sensors["thermal"].present = self.random.random() < 0.8

    def headlights(self):
        self.rig.board.night_line.set_active(self.random.random() < 0.5)

    def check_cut_off(self):
        """A chip that is too hot and can be written to is off, whatever has happened before."""
        rig = self.rig
        if rig.board.temperature_c < 100 or not rig.board.sensors["thermal"].present:
            return
        rig.advance_until(lambda: "over-temperature" in rig.panel.faults.active, 10_000)
        if all(device.writable for device in rig.board.devices.values()):
            # After an injected I/O error, the next retry is 10 s away at most.
            rig.advance_until(lambda: not rig.current_ma or self._waits_to_correct(), 15_000)

    def _cool_down(self):
        rig = self.rig
        rig.board.temperature_c, rig.board.sensors["thermal"].present = 25, True
        rig.board.night_line.set_active(False)
        if self.table.keys() & {"thermal", "night"}:
            # A sensor that has just failed needs three good readings, 2 s apart.
            rig.advance(10_000)

    def _waits_to_correct(self):
        rig = self.rig
        return "overridden" in rig.panel.faults.active

    def _awaits_a_pulse(self):
        rig = self.rig
        return bool(rig.pwm) and rig.enabled and not rig.chip.high(rig.pwm.role)

    def _excuse_the_impossible(self):
        """No host can end a low PWM while it is held up, or with that and the reset pin dead."""
        rig = self.rig
        reset = rig.board.outputs.get(rig.reset_pin)
        if rig.pwm and reset and not rig.pwm.writable and not reset.writable:
            self._excused |= self._awaits_a_pulse()
        if self._excused or self._first_pulse_was_late:
            for rule in ("pwm-low", "pwmpow-low", "no-soft-start"):
                rig.chip.violations.pop(rule, None)
        self._first_pulse_was_late &= self._awaits_a_pulse()

    def restart(self):
        if self.random.random() > 0.1:
            return
        rig = self.rig
        rig.advance_until(lambda: rig.daemon.panels["main"]._output.settled)
        still = rig.panel.settled and rig.panel.state == "on" and not rig.chip.faults
        still &= not any(line.noise for line in rig.board.inputs.values()) and not rig.chip.lost
        still &= not any(rig.chip.outputs.values()) and not rig.input_device.held
        # A new daemon reads the temperature and the night line at once.
        still &= rig.panel.readings.get("temperature_c", 25) == rig.board.temperature_c
        still &= rig.panel.night == rig.board.night_line.active
        # A new daemon undoes another program's write at once.
        still &= not self._waits_to_correct()
        rig.log.clear()
        rig.restart(self.random.choice((1, 300)), crash=self.random.random() < 0.5)
        self._bus = ScriptedBus(rig) if rig.panel.holds else None
        assert not (still and rig.log), rig.log

    def bus_comes_or_goes(self):
        if self._bus:
            self._bus.lose()
            self._bus = None
        elif self.random.random() < 0.1:
            self._bus = ScriptedBus(self.rig)

    def host_gets_busy_or_calm(self):
        rig, share = self.rig, self.random.choice((0, 0, 0.02, 0.3))

        def stall_ms():
            if self.random.random() >= share:
                return 0
            self._first_pulse_was_late |= self._awaits_a_pulse()
            return 10 ** self.random.uniform(-1, 2)

        rig.host.stall_ms = stall_ms if share else None

    def noise(self):
        for line in self.rig.board.inputs.values():
            line.disturb(self.random.random() < 0.2)

    def suspend(self):
        asleep = self.rig.panel.ceiling(Ceiling.SUSPEND) == 0
        if not asleep and self.random.random() > 0.3:
            return
        if self._bus:
            self._bus.prepare_for_sleep(not asleep)
        elif not asleep:
            self._bus = ScriptedBus(self.rig)

    def kernel_suspend(self):
        if self.random.random() < 0.2:
            ms, aborted = 10 ** self.random.uniform(0, 4), self.random.random() < 0.3
            self._first_pulse_was_late |= self._awaits_a_pulse()
            self.rig.kernel_suspend(ms, aborted)

    def reset(self):
        with suppress(IoError):
            self.rig.panel.reset()

    def reload(self):
        self.rig.config = self.random.choice(self._configs)
        assert self.rig.daemon.reload(self.rig.config) == []

    def _mend_devices(self):
        for device in self.rig.board.devices.values():
            device.writable = True

    def _wait_for_recovery(self):
        """Waits until the backlight has been on, with no fault, for longer than a read-back."""
        rig, panel = self.rig, self.rig.panel
        # A fault from while a device was away is seen only some readings after its return.
        for _ in range(3):
            # Retries are an hour apart at most, and ruling out a shorted string takes 24 minutes.
            rig.advance_until(lambda: panel.settled and panel.state == "on", 5_200_000)
            if not rig.clock.advance(5500, lambda: panel.state != "on"):
                return

    def repair_and_check(self):
        rig, panel = self.rig, self.rig.panel
        self._mend_devices()
        rig.host.stall_ms = None
        rig.board.clear_faults()
        self._cool_down()
        for line in rig.board.inputs.values():
            line.present = True
            line.disturb(False)
        for key in ("up", "down", "toggle"):
            rig.input_device.send(key, "release")
        # Its loss must end a sleep, and all inhibitors and holds.
        if self._bus:
            self.bus_comes_or_goes()
        assert (panel.idle.inhibited, panel.held_level) == (False, 0)
        if rig.board.kernel_device:
            # A busy host may not have seen another program's 0 yet.
            rig.advance(0)
        if not (panel.config.recovery.retry_s or panel.config.recovery.give_up == "keep"):
            # This configuration asks for no retries.
            rig.config = self._configs[0]
            rig.daemon.reload(rig.config)
        # Switching on would retry at once, so it is done only if the user has switched off.
        if panel.is_switched_off():
            panel.set_power(True)
        # Another program's write may have failed, and is repeated only once it is 5 s old.
        rig.advance(5000 if rig.board.kernel_device else 1000)
        rig.advance_until(lambda: not self._waits_to_correct(), 3_600_000)
        self._wait_for_recovery()
        self._excuse_the_impossible()
        self._excused = False
        rig.assert_on_at(panel.setting.level)
        assert not any("internal" in record.detail for record in panel.faults.history)
        assert {change.cause for change in panel.changes} <= DOCUMENTED_CAUSES
        rig.log.clear()


def _soak(board):
    logging.disable()
    events = EVENTS_ON_A_CONTROLLER if board in ON_CONTROLLERS else EVENTS
    try:
        Soak(board, seed=0).run(events)
    except AssertionError:
        return False, f"{board}: FAILED\n{traceback.format_exc()}"
    return True, f"{board}: {events} events, no violation, and always on again unaided"


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        results = []
        for passed, line in pool.map(_soak, sys.argv[1:] or EVERY_BOARD):
            results.append(passed)
            print(line, flush=True)
    sys.exit(not all(results))
