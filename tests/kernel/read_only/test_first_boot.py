"""A machine of its own, booted with a read-only root as `prepare` has left it."""

import json
import os
from pathlib import Path

from tests.kernel.hardware import run
from tests.kernel.lcd import BACKLIGHT, FRAME_BUFFER, blank, high, read
from tests.support.busctl import Busctl
from tests.support.waiting import wait_until


def log():
    return run("journalctl", "-b", "-u", "ledbld", "-ocat")


def test_light_comes_before_the_bus_and_var_on_a_read_only_root():
    assert os.statvfs("/var/lib").f_flag & os.ST_RDONLY
    assert Path("/run/lit-before-basic-target").exists(), log()
    assert "main: lit at its default level" in run("journalctl", "-b", "-u", "ledbld-first-light")
    wait_until(lambda: "without D-Bus" in log(), log)
    assert "The level is not saved: /var/lib/ledbld/state.json: Read-only file system" in log()
    assert run("systemctl", "is-active", "dbus", check=False) == "activating"

    Path("/run/start-the-bus").touch()
    wait_until(lambda: run("systemctl", "is-active", "dbus", check=False) == "active")
    bus = Busctl(["busctl", "--system"])
    bus.wait(State="on", ActualBrightness=600, FaultCount=0)

    # A data partition, mounted at last.
    state = Path("/run/data/ledbld/state.json")
    state.parent.mkdir(parents=True)
    choice = {"level": 250, "max": 1000, "auto": None, "ambient_shift": 0}
    state.write_text(json.dumps({"version": 1, "panels": {"main": choice}}))
    run("chown", "-R", "ledbld", state.parent)
    run("mount", "--bind", "/run/data", "/var/lib")
    bus.wait(ActualBrightness=250)
    bus.call("SetBrightness", "uu", 300, 0)
    wait_until(lambda: '"level": 300' in state.read_text(), log)
    assert run("systemctl", "show", "--value", "-p", "NRestarts", "ledbld") == "0"
    assert (log().count("without D-Bus"), "Traceback" in log()) == (1, False)


def test_with_the_module_missing_the_kernels_driver_gives_a_picture():
    wait_until(FRAME_BUFFER.exists)
    blank(False)
    assert (BACKLIGHT / "device/driver").resolve().name == "pwm-backlight"
    assert (read("max_brightness"), high("LCD_POWER"), high("LCD_BL_EN")) == (7, True, True)
