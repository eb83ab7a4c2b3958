"""A machine of its own, whose init is BusyBox's, as `prepare` has left it."""

import importlib.util
import os
import signal
from pathlib import Path

import gpiod

from tests.kernel.hardware import run
from tests.support.busctl import Busctl
from tests.support.waiting import wait_until

LOG = Path("/var/log/ledbld.log")
CHANNEL = "/sys/bus/platform/devices/30000000.pwm/pwm/pwmchip*/pwm0"


def daemon_pid():
    bus = ["org.freedesktop.DBus", "/org/freedesktop/DBus", "org.freedesktop.DBus"]
    return Busctl(["busctl"]).run("call", *bus, "GetConnectionUnixProcessID", "s", "org.ledbld1")[0]


def duty_and_enable():
    duty_ns = int(run("sh", "-c", f"cat {CHANNEL}/duty_cycle"))
    chips = Path("/dev").glob("gpiochip*")
    (chip,) = (path for path in chips if gpiod.Chip(str(path)).get_info().label == "resets")
    level = Path(f"/sys/bus/gpio/devices/{chip.name}/sim_gpio0/value").read_text()
    return duty_ns, level == "1\n"


def test_it_lights_the_panel_says_what_it_cannot_do_and_is_started_again():
    assert (Path("/proc/1/exe").resolve().name, importlib.util.find_spec("systemd")) == (
        "busybox",
        None,
    )
    bus = Busctl(["busctl", "--system"])
    bus.wait(State="on", ActualBrightness=600, FaultCount=0)
    run("ledblctl", "set", "100%")
    wait_until(lambda: duty_and_enable() == (1_000_000, True), duty_and_enable)
    assert "Not started by systemd" in LOG.read_text()

    os.kill(pid := daemon_pid(), signal.SIGKILL)
    wait_until(lambda: LOG.read_text().count("Not started by systemd") == 2)
    bus.wait(State="on", ActualBrightness=1000, FaultCount=0)
    assert (daemon_pid() != pid, duty_and_enable()) == (True, (1_000_000, True))
    assert "Traceback" not in LOG.read_text()
