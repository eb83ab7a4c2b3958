"""The module on a real DRM panel, in a machine that has booted with it. The first two go first."""

import os
import re
import signal
import subprocess
import time
from pathlib import Path
from statistics import median

import pytest

from tests.kernel import lcd
from tests.kernel.hardware import in_a_session, run
from tests.kernel.lcd import BACKLIGHT, blank, high, read
from tests.kernel.service import CONFIG, Service
from tests.kernel.test_key_latency import RUNS, brightnessctl_ms
from tests.kernel.tracepoints import TRACING
from tests.support.waiting import wait_until

EDGE = re.compile(r"([\d.]+): (?:gpio_value: (\d+) set (\d)|\w+: (blanking))")
# How long the module lets a blank wait for the daemon.
WAIT_MS = 200


class Edges:
    """Of the panel's supply and of the chip's EN, by the kernel's tracepoints."""

    def __init__(self):
        self._names = {lcd.number(line): line for line in ("LCD_BL_EN", "LCD_POWER")}
        own = " || ".join(f"gpio == {number}" for number in self._names)
        (TRACING / "events/gpio/gpio_value/filter").write_text(own)
        (TRACING / "set_event").write_text("gpio:gpio_value power:suspend_resume")
        (TRACING / "trace").write_text("")

    def mark_blanking(self):
        (TRACING / "trace_marker").write_text("blanking")

    def timed(self):
        return [
            (1000 * float(time_s), word or f"{self._names[int(gpio)]}{'-+'[int(level)]}")
            for time_s, gpio, level, word in EDGE.findall((TRACING / "trace").read_text())
        ]

    def order(self):
        return [name for _, name in self.timed()]


@pytest.fixture
def service():
    service, config = Service(), CONFIG.read_text()
    yield service
    print(log := service.log())
    assert "Traceback" not in log
    assert not re.search("WARNING|BUG|Oops", run("dmesg"))
    if CONFIG.read_text() != config:
        CONFIG.write_text(config)
        service.systemctl("restart")


@pytest.fixture
def lit(service):
    service.systemctl("start")
    blank(False)
    service.bus.wait(Name="main")
    service.bus.call("SetBrightness", "uu", 600, 0)
    service.bus.wait(ActualBrightness=600)
    return service


def test_the_panel_probes_and_the_light_waits_for_it(service):
    wait_until(lcd.FRAME_BUFFER.exists)
    assert (BACKLIGHT / "device/driver").resolve().name == "ledbld-backlight"
    assert (BACKLIGHT / "device/driver_override").read_text() == "ledbld-backlight\n"
    assert lcd.owner_of_pins() == "backlight"
    assert (read("max_brightness"), (BACKLIGHT / "type").read_text()) == (7, "raw\n")
    service.bus.wait(State="off", LimitedBy="display", Brightness=600, FaultCount=0)
    assert not high("LCD_BL_EN")
    assert run("stat", "-c", "%U %a", "/dev/ledbld_bl") == "ledbld 600"
    assert "systemd-backlight@" not in run("systemctl", "list-units", "--all")
    assert 'name = "backlight": for [backlight]' in run("ledbld", "probe")


def test_a_bootloaders_light_comes_back_though_the_display_never_enables_it(service):
    # The display's driver has still not spoken. This light stands for the bootloader's.
    service.systemctl("stop")
    run("/usr/libexec/ledbld/first-light", "now")
    service.systemctl("start")
    service.bus.wait(State="on", LimitedBy="")
    service.bus.set("Power", "b", "false")
    service.bus.wait(State="off")
    (BACKLIGHT / "brightness").write_text("3")
    service.bus.wait(Brightness=429)
    service.systemctl("restart")
    service.bus.set("Power", "b", "true")
    service.bus.wait(State="on", ActualBrightness=429)
    assert read("bl_power") == 0


@pytest.mark.parametrize(("name", "levels"), [("cie", (3124, 1562)), ("steps", (100, 70))])
def test_a_node_keeps_the_range_and_the_default_that_pwm_backlight_gives_it(name, levels):
    device = BACKLIGHT.with_name(f"backlight-{name}")
    assert (read("max_brightness", device), read("brightness", device)) == levels
    assert read("bl_power", device) == 0


def test_the_supply_outlasts_the_switching_off_of_unused_regulators():
    wait_until(lambda: not high("UNUSED_POWER"))
    assert high("LCD_BL_POWER")
    assert "backlight: disabling" not in run("dmesg")


def test_the_chip_is_in_reset_before_the_panel_loses_power_and_lit_after_it(lit):
    edges = Edges()
    blank(True)
    lit.bus.wait(State="off", LimitedBy="display", Brightness=600)
    blank(False)
    lit.bus.wait(State="on", ActualBrightness=600)
    assert edges.order() == ["LCD_BL_EN-", "LCD_POWER-", "LCD_POWER+", "LCD_BL_EN+"]


@pytest.mark.parametrize("absence", ["stopped", "killed", "frozen"])
def test_no_absence_of_the_daemon_hangs_a_modeset_or_a_write(lit, absence):
    pid = lit.pid
    if absence == "stopped":
        lit.systemctl("stop")
    else:
        os.kill(pid, signal.SIGKILL if absence == "killed" else signal.SIGSTOP)
    edges = Edges()
    edges.mark_blanking()
    blank(True)
    (BACKLIGHT / "brightness").write_text("2")
    (began_ms, _), (ended_ms, name) = edges.timed()[:2]
    assert name == "LCD_POWER-"
    # Only a daemon that is there, and does not answer, is waited for.
    assert absence != "frozen" or ended_ms - began_ms >= WAIT_MS

    if absence == "frozen":
        os.kill(pid, signal.SIGCONT)
    lit.systemctl("start")
    lit.bus.wait(State="off", LimitedBy="display", Brightness=286)
    assert "LCD_BL_EN+" not in edges.order()
    blank(False)
    lit.bus.wait(State="on", ActualBrightness=286)
    assert edges.order()[-2:] == ["LCD_POWER+", "LCD_BL_EN+"]


@pytest.mark.parametrize("blanked", [False, True])
def test_a_restart_changes_nothing(lit, blanked):
    lit.bus.call("SetBrightness", "uu", 555, 0)
    blank(blanked)
    edges = Edges()
    lit.systemctl("restart")
    lit.bus.wait(State="off" if blanked else "on", Brightness=555)
    assert (edges.order(), read("brightness")) == ([], 4)


@pytest.mark.parametrize("frozen", [False, True])
def test_suspend(lit, frozen):
    Path("/sys/power/pm_test").write_text("devices")
    pid, edges = lit.pid, Edges()
    if frozen:
        os.kill(pid, signal.SIGSTOP)
        Path("/sys/power/state").write_text("freeze")
        os.kill(pid, signal.SIGCONT)
    else:
        wait_until(lambda: "ledbld" in run("systemd-inhibit", "--list", "--mode=delay"))
        run("systemctl", "suspend")
    wait_until(lambda: "thaw_processes[0] end" in (TRACING / "trace").read_text())
    lit.bus.wait(State="on", ActualBrightness=600)
    assert (high("LCD_POWER"), high("LCD_BL_EN")) == (True, True)
    if not frozen:
        assert edges.order() == ["LCD_BL_EN-", "LCD_POWER-", "LCD_POWER+", "LCD_BL_EN+"]


def test_brightnessctl_logind_and_bl_power_act(lit):
    # A board has one backlight, and this machine's three others are hidden.
    script = f"""
        mount -t tmpfs none {BACKLIGHT.parent}; ln -s {BACKLIGHT.resolve()} {BACKLIGHT}
        runuser -u viewer -- brightnessctl set 100%
    """
    run("unshare", "--mount", "sh", "-ec", script)
    lit.bus.wait(Brightness=1000)
    session = ["/org/freedesktop/login1/session/auto", "org.freedesktop.login1.Session"]
    call = ["busctl", "call", "org.freedesktop.login1", *session, "SetBrightness", "ssu"]
    in_a_session("viewer", *call, "backlight", "backlight", 3)
    lit.bus.wait(ActualBrightness=429)
    (BACKLIGHT / "bl_power").write_text("4")
    assert not high("LCD_BL_EN")
    (BACKLIGHT / "bl_power").write_text("0")
    lit.bus.wait(State="on", ActualBrightness=429)


def test_a_change_on_the_bus_shows_in_sysfs_with_a_uevent_and_no_echo(lit):
    words = ["udevadm", "monitor", "--kernel", "--subsystem-match=backlight"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as monitor:
        next(line for line in monitor.stdout if line.startswith("KERNEL - "))
        # An echo that was taken for a request would cut this fade short, and round its level.
        lit.bus.call("SetBrightness", "uu", 950, 3_600_000)
        event = next(line for line in monitor.stdout if line.startswith("KERNEL["))
        monitor.terminate()
    assert "change" in event
    assert (read("brightness"), read("actual_brightness")) == (7, 7)
    (BACKLIGHT / "brightness").write_text("7")
    shown = lit.bus.all()
    assert (shown["Brightness"], shown["ActualBrightness"] < 700) == (950, True)


def test_a_device_with_no_node_drives_a_simulated_panel(tmp_path):
    config = tmp_path / "board.toml"
    config.write_text(CONFIG.read_text().replace('"backlight"', '"extra"'))
    script = f"""
        ledbld run --simulate --real-backlight --bus session --config {config} &
        until [ "$(brightnessctl -d extra get)" = 600 ]; do sleep 1; done
        brightnessctl -q -d extra set 25%
        until [ "$(ledblctl --bus session get)" = 250 ]; do sleep 1; done
        kill $!; wait
    """
    run("timeout", 120, "dbus-run-session", "sh", "-ec", script)
    assert read("brightness", BACKLIGHT.with_name("extra")) == 250


def test_the_imported_board_gives_the_kernels_duty_at_each_level(lit):
    CONFIG.write_text(imported := Path("imported.toml").read_text())
    assert 'controller = "bcm2835"' in imported
    assert 'en = { chip = "lcd-bank", line = 0 }' in imported
    run("ledbld", "check")
    lit.systemctl("restart")
    lit.bus.wait(State="on", Chip="generic", MaxBrightness=7)
    lcd.compare_with_the_kernel(
        lit.bus, lambda level: (BACKLIGHT / "brightness").write_text(str(level))
    )


@pytest.mark.benchmark
def test_write_to_the_device_to_first_pwm_write(lit):
    (TRACING / "trace_clock").write_text("mono")
    (TRACING / "set_event").write_text("pwm:pwm_apply")
    write_ms = []
    for turn in range(RUNS):
        (TRACING / "trace").write_text("")
        began_s = time.monotonic()
        (BACKLIGHT / "brightness").write_text("26"[turn % 2])
        # On one emulated core, any work here would be counted against the daemon.
        time.sleep(0.5)
        first = re.search(r"([\d.]+): pwm_apply", (TRACING / "trace").read_text())
        write_ms.append(1000 * (float(first[1]) - began_s))
    print(
        f"\nWrite to the backlight device to first PWM write: {median(write_ms):.1f} ms; "
        f"brightnessctl set: {brightnessctl_ms(BACKLIGHT.name, 6):.1f} ms"
    )
    assert min(write_ms) > 0, "a write from before this one was counted"
