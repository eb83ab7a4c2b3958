"""The installed service."""

import json
import os
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path

from tests.kernel.hardware import PwmChip, run
from tests.support.busctl import Busctl
from tests.support.waiting import wait_until

CONFIG = Path("/etc/ledbld/ledbld.toml")
STATE = Path("/var/lib/ledbld/state.json")
FIRST_LIGHT = "/usr/libexec/ledbld/first-light"
ADDRESS = "unix:path=/run/dbus/system_bus_socket"
# The nearest to 1000 Hz that a PCA9685 makes.
PERIOD_NS = 983_040
LIT = ("BL_RESET", "PWM")


def board(chip="BD81A76EFV-M", pins=None, pwm="frequency_hz = 1000", more=""):
    pins = pins or 'en = "BL_RESET", fail1 = "BL_FAIL1", fail2 = "BL_FAIL2"'
    return f"""
        [panel.main]
        chip = "{chip}"
        pwm = {{ chip = "{PwmChip.NAME}", {pwm} }}
        pins = {{ {pins} }}
        {more}
    """


def board_with_every_line(pin, more):
    """A board for this dimming pin, with lines for the reset, the supply and one strap pin."""
    if dimming := pin.dimming:
        other = "pwmpow" if dimming == "pwmdrv" else "pwmdrv"
        pins, own = f'rstb = "BL_RESET", {other} = "BL_OTHER"', f'dimming = "{dimming}"'
    else:
        pins, own = 'en = "BL_RESET", leden1 = "BL_OTHER"', "board.strings = 5"
    return board(pin.chip, f'{pins}, supply = "BL_SUPPLY"', more=f"{own}\n{more}")


class Service:
    def __init__(self):
        self.bus = Busctl(["busctl", "--system"])
        self._cursor = json.loads(run("journalctl", "-n1", "-ojson"))["__CURSOR"]

    def systemctl(self, verb, check=True):
        return run("systemctl", verb, "ledbld", check=check)

    def start(self, config=None):
        CONFIG.write_text(config or board())
        self.systemctl("start")

    def light(self, config=None, level=600):
        self.start(config)
        self.bus.wait(State="on", ActualBrightness=level)

    def show(self, name):
        return run("systemctl", "show", "--value", "-p", name, "ledbld")

    @property
    def pid(self):
        return int(self.show("MainPID"))

    def wait_for_successor(self, pid):
        wait_until(lambda: self.pid not in (0, pid) and self.show("ActiveState") == "active")

    @contextmanager
    def paused(self):
        """So that the daemon sees several changes to the hardware as one."""
        pid = self.pid
        os.kill(pid, signal.SIGSTOP)
        try:
            yield
        finally:
            os.kill(pid, signal.SIGCONT)

    def wait_for_read_backs(self, count):
        """The daemon feeds systemd's watchdog after each read-back of its outputs."""
        feeds = set()

        def fed_often_enough():
            feeds.add(self.show("WatchdogTimestampMonotonic"))
            return len(feeds) > count

        wait_until(fed_often_enough, self.log)

    def journal(self):
        lines = run("journalctl", "-u", "ledbld", "-ojson", "--all", "--after-cursor", self._cursor)
        return [json.loads(line) for line in lines.splitlines()]

    def log(self):
        return "\n".join(str(entry["MESSAGE"]) for entry in self.journal())

    def wait_for_log(self, text):
        wait_until(lambda: text in self.log(), self.log)

    def remove(self):
        self.systemctl("stop")
        run("systemctl", "clean", "--what=fdstore", "ledbld", check=False)
        self.systemctl("reset-failed", check=False)
        CONFIG.unlink(missing_ok=True)
        shutil.rmtree(CONFIG.with_name("first-light"), ignore_errors=True)
        run("umount", STATE.parent, check=False)
        shutil.rmtree(STATE.parent, ignore_errors=True)
        run("systemd-tmpfiles", "--create", "ledbld.conf")
