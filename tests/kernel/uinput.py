"""Input devices for a test to operate."""

import errno
from contextlib import suppress

from evdev import AbsInfo, InputDevice, UInput, ecodes

from tests.kernel.hardware import run, settle
from tests.support.waiting import wait_until

UP, DOWN, TOGGLE = ecodes.KEY_BRIGHTNESSUP, ecodes.KEY_BRIGHTNESSDOWN, ecodes.KEY_DISPLAYTOGGLE


class Device(UInput):
    def key(self, code, *values):
        for value in values or (1, 0):
            self.report(ecodes.EV_KEY, code, value)

    def report(self, kind, code, value):
        self.write(kind, code, value)
        self.syn()

    def wait_until_opened_by(self, pid):
        settle()
        wait_until(lambda: self.device.path in run("ls", "-l", f"/proc/{pid}/fd", check=False))


def keyboard():
    return Device({ecodes.EV_KEY: [UP, DOWN, TOGGLE]}, name="panel keys")


def stick():
    """It has no buttons, and rests at 500, give or take 8."""
    return Device({ecodes.EV_ABS: [(ecodes.ABS_X, AbsInfo(500, 0, 1000, 0, 8, 0))]}, name="stick")


def touchscreen(keys=(), switches=()):
    axes = [(axis, AbsInfo(0, 0, 1000, 0, 0, 0)) for axis in (ecodes.ABS_X, ecodes.ABS_Y)]
    events = {ecodes.EV_KEY: [ecodes.BTN_TOUCH, *keys], ecodes.EV_ABS: axes}
    return Device(events | ({ecodes.EV_SW: switches} if switches else {}), name="touchscreen")


class Application(InputDevice):
    """Another reader of the same device."""

    def touches(self):
        values = []
        with suppress(BlockingIOError):
            values = [event.value for event in self.read() if event.code == ecodes.BTN_TOUCH]
        return values

    def shut_out(self):
        try:
            with self.grab_context():
                return False
        except OSError as error:
            return error.errno == errno.EBUSY
