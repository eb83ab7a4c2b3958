"""Runs in the guest, and takes it through each power state. It marks each phase on the console.

The first boot ends in a reboot, and the second in a power-off.
"""

import json
import re
from pathlib import Path

from tests.kernel.hardware import run
from tests.kernel.service import CONFIG, STATE, Service
from tests.kernel.tracepoints import TRACING
from tests.support.busctl import Busctl
from tests.support.waiting import wait_until

HAS_REBOOTED = Path("has-rebooted")
PANELS = re.findall(r"^\[panel\.(\w+)\]", CONFIG.read_text(), re.M) if CONFIG.exists() else []
DELAYED_SUPPLY = Path("/sys/bus/gpio/devices/gpiochip0/sim_gpio5/value")
SUSPENDS = Path("/sys/power/suspend_stats/success")


def log(text):
    Path("/dev/kmsg").write_text(f"{text}\n")


def wait_for_panels(on):
    # D-Bus does not show the end of this node's off delay. The old module keeps its supply on.
    if "setup=old-module" not in Path("/proc/cmdline").read_text():
        wait_until(lambda: DELAYED_SUPPLY.read_text() == f"{on:d}\n")
    for bus in map(Busctl(["busctl", "--system"]).panel, PANELS):
        level = bus.wait(State="on" if on else "off")["TargetBrightness"]
        bus.wait(ActualBrightness=level * on, FaultCount=0)


def blank(blanked, phase):
    for display in Path("/sys/class/graphics").glob("fb?"):
        (display / "blank").write_text("4" if blanked else "0")
    wait_for_panels(on=not blanked)
    log(f"phase: {phase}")


def suspend(how, *command):
    count = SUSPENDS.read_text()
    log(f"next: suspend {how}")
    run(*command)
    wait_until(lambda: SUSPENDS.read_text() != count)
    wait_for_panels(on=True)
    # Any needless restart comes with the daemon's next poll, and so before a second one.
    if PANELS:
        Service().wait_for_read_backs(2)
    log(f"phase: resumed {how}")


def probe_displays():
    """With no backlight to wait for, a display first probes before its firmware is mounted."""
    for device in Path("/sys/bus/spi/devices").iterdir():
        if not (device / "driver").exists():
            Path("/sys/bus/spi/drivers/panel-mipi-dbi-spi/bind").write_text(device.name)


def main():
    run("systemctl", "start", "multi-user.target")
    run("udevadm", "settle")
    # Each frame would flood the console.
    (TRACING / "events/gpio/gpio_value/filter").write_text("gpio < 520")
    probe_displays()
    if HAS_REBOOTED.exists():
        history = STATE.with_name("faults.json")
        log(f"saved: {json.loads(history.read_text())['panels'] if history.exists() else None}")
        blank(False, "second boot")
        log("next: power-off")
        run("systemctl", "poweroff")
        return
    if PANELS:
        Service().systemctl("start")
    log("phase: boot")
    blank(False, "display on")
    blank(True, "blank")
    blank(False, "unblank")
    Path("/sys/power/pm_test").write_text("devices")
    Path("/sys/module/suspend/parameters/pm_test_delay").write_text("1")
    if PANELS:
        wait_until(lambda: "ledbld" in run("systemd-inhibit", "--list", "--mode=delay"))
    suspend("with logind", "systemctl", "suspend")
    suspend("without logind", "sh", "-c", "echo freeze >/sys/power/state")
    HAS_REBOOTED.touch()
    log("next: reboot")
    run("systemctl", "reboot")


if __name__ == "__main__":
    main()
