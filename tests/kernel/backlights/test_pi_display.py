"""The installed service on the Raspberry Pi's 7-inch display, beside an application."""

import json
import re
import time
from pathlib import Path

import pytest

from tests.kernel.backlights.displays import light_in
from tests.kernel.hardware import run, set_temperature, settle
from tests.kernel.service import STATE
from tests.kernel.tracepoints import TRACING
from tests.support.waiting import wait_until


def night(more=""):
    """It lasts all day but for a minute that has passed."""
    dusk, dawn = (run("date", "-d", f"-{ago} minutes", "+%H:%M") for ago in (60, 61))
    return f'[panel.main.night]\nfrom = "{dusk}"\nuntil = "{dawn}"\n{more}\n'


def brightnessctl(*words):
    run("brightnessctl", "--class=backlight", *words)


def trace_writes():
    (TRACING / "set_event").write_text("i2c:i2c_write")
    (TRACING / "trace").write_text("")


def steps_written():
    return [int(step, 16) for step in re.findall(r"\[86-(\w\w)\]", (TRACING / "trace").read_text())]


def test_an_application_that_darkens_its_screen_gets_every_tap(display, service, touchscreen):
    bus = service.start_probed("[panel.main.idle]\noff_s = 3")
    touchscreen.device.wait_until_opened_by(service.pid)
    for darkened_first_by_ledbld in (True, False):
        if darkened_first_by_ledbld:
            bus.wait(State="off", LimitedBy="idle")
        else:
            bus.call("ReportActivity")
        display.write(0)
        bus.wait(State="off", Brightness=0, LimitedBy="external")
        # Nothing shows that off_s has passed, which is the point.
        time.sleep(4)
        assert touchscreen.tap()
        service.systemctl("restart")
        assert bus.wait(State="off")["Brightness"] == 0
        assert touchscreen.tap()
        assert display.light == 0
        display.write(200)
        bus.wait(Brightness=bus["TargetBrightness"] or 774)
    level = bus["Brightness"]
    display.write(0)
    bus.wait(Brightness=0)
    service.systemctl("stop")
    assert display.light == 0
    assert json.loads(STATE.read_text())["panels"]["main"]["level"] == level
    service.systemctl("start")
    bus.wait(Brightness=level)


def test_the_file_works_on_another_port_and_a_stale_level_is_not_restored(display, service):
    bus = service.start_probed()
    run("ledbld", "first-light")
    # systemd-backlight has once saved another level for the display on this port.
    for port, step in ((11, 30), (10, 153)):
        service.systemctl("stop")
        display.unplug()
        display.plug(port)
        display.write(step)
    service.systemctl("start")
    bus.call("SetBrightness", "uu", 1000, 0)
    display.unplug()
    bus.wait(Faults=["io-error"])
    display.plug(11)
    bus.wait(Faults=[], Brightness=1000, ActualBrightness=1000)
    display.shows(255)

    service.systemctl("stop")
    display.write(0)
    run("/usr/libexec/ledbld/first-light", "now")
    assert display.light == 153


def saved_by_systemd(display, step):
    """Returns the unit, which is stopped. The uevent of the next write starts it again."""
    unit = f"systemd-backlight@backlight:{display.device.name}.service"
    display.write(153)
    settle()
    run("systemctl", "start", unit)
    run("systemctl", "stop", unit)
    (saved,) = Path("/var/lib/systemd/backlight").glob(f"*:{display.device.name}")
    saved.write_text(f"{step}\n")
    return unit


def test_a_restore_by_systemd_after_the_daemon_has_the_device_is_undone(display, service):
    unit = saved_by_systemd(display, 30)
    trace_writes()
    bus = service.start_probed()
    run("systemctl", "start", unit)
    assert bus["Brightness"] == pytest.approx(582, abs=2)
    assert steps_written() == [153, 30, 153]


def test_the_same_step_from_a_user_stays_once_systemd_has_restored_it(display, service):
    run("systemctl", "start", saved_by_systemd(display, 30))
    display.write(153)
    bus = service.start_probed()
    display.write(30)
    assert bus["Brightness"] < 200
    assert display.light == 30


def test_a_write_that_the_kernel_refuses_does_not_keep_a_sleeping_panel_dark(display, service):
    display.write(153)
    bus = service.start_probed()
    bus.call("Sleep")
    bus.wait(State="off")
    # Python tries a refused write again as it closes the file. ledbld may hear one or both.
    for _ in range(2):
        with pytest.raises(OSError, match="Invalid argument"):
            display.write(256)
        assert bus["LimitedBy"] == "external"
    assert display.light == 0
    bus.call("ReportActivity")
    display.shows(153)


def test_it_lights_a_display_whose_driver_starts_dark_at_step_255(display, service):
    display.unplug()
    # Its restore would light the display first.
    run("systemctl", "mask", "--runtime", "systemd-backlight@.service")
    try:
        display.load_driver()
    finally:
        run("systemctl", "unmask", "--runtime", "systemd-backlight@.service")
    assert (display.read(), display.light) == (255, 0)
    service.start_probed()
    display.shows(255)


def test_a_program_that_holds_it_above_a_ceiling_is_a_fault(display, service):
    set_temperature(95)
    bus = service.start_probed('[panel.main.thermal]\nhwmon = "lm75"\ninterval_ms = 200')
    bus.wait(LimitedBy="thermal", ActualBrightness=300)

    def is_told():
        display.write(255)
        seen = bus.all()
        return seen["Faults"] and seen["ActualBrightness"] == 1000 and display.light == 255 and seen

    seen = wait_until(is_told, bus.all)
    assert (seen["Faults"], seen["State"]) == (["overridden"], "on")
    set_temperature(25)
    bus.wait(Faults=[], ActualBrightness=1000)


def test_at_night_a_relative_write_keeps_the_level_and_a_stop_leaves_it(display, service):
    display.write(204)
    bus = service.start_probed(night())
    level = bus.wait(LimitedBy="night", ActualBrightness=200)["Brightness"]
    dimmed = display.light
    for commands in ([("set", "5%+")], [("--save", "set", "0"), ("--restore",)]):
        for command in commands:
            brightnessctl(*command)
            bus.all()
        assert bus["Brightness"] == level
        display.shows(dimmed)
    brightnessctl("set", "50%")
    assert 475 <= bus["Brightness"] <= 485
    service.systemctl("stop")
    assert display.light == 128


def test_a_write_at_an_adjustable_night_is_not_written_again(display, service):
    bus = service.start_probed(night("adjustable = true"))
    bus.wait(ActualBrightness=200)
    trace_writes()
    for step in (40, 60, 30, 45, 20):
        display.write(step)
        bus.all()
    assert steps_written() == [40, 60, 30, 45, 20]


def test_installing_does_not_change_a_very_low_light(display, service):
    display.write(3)
    service.start_probed()
    assert "steady" not in run("ledblctl", "info")
    assert display.light == 3
    service.systemctl("stop")
    service.systemctl("start")
    service.bus.wait(State="on")
    assert display.light == 3


def test_an_idle_daemon_wakes_only_for_the_watchdog_under_any_darkness(display, service):
    bus = service.start_probed("[panel.main.idle]\noff_s = 1\ndevices = []")
    status = Path(f"/proc/{service.pid}/task/{service.pid}/status")

    def wake_ups():
        return int(re.search(r"\nvoluntary_ctxt_switches:\s+(\d+)", status.read_text())[1])

    display.write(1, "bl_power")
    bus.wait(LimitedBy="external")
    # The status line and the saved files follow within three seconds.
    time.sleep(4)
    before = wake_ups()
    time.sleep(10)
    assert wake_ups() - before <= 3
    # Nothing announces this, and nobody asks.
    display.write(0, "bl_power")
    display.shows(0)


def test_it_is_dark_after_a_power_off_and_the_next_boot_is_not():
    assert light_in(Path("registers-in-use"), "pi") == 255
    assert light_in(Path("registers-at-the-end"), "pi") == 0
    assert [path.read_text() for path in Path("saved-by-systemd").iterdir()] == ["255\n"]


def test_removing_the_package_leaves_light(display, service):
    for on_stop, left in (("off", 153), ("keep", 84)):
        display.write(153)
        bus = service.start_probed(in_panel=f'on_stop = "{on_stop}"')
        # The edit has started a run in the background, which needs the package's files.
        run("systemctl", "stop", "ledbld-first-light-update.path", "ledbld-first-light-update")
        run("ledbld", "first-light")
        bus.call("SetBrightness", "uu", 300, 0)
        try:
            run("dpkg", "--remove", "ledbld")
            assert display.light == left
        finally:
            run("dpkg", "--install", *Path().glob("ledbld_*.deb"))
            service.remove()
