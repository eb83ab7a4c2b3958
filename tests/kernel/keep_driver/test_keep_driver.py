"""ledbld on the kernel's own pwm-backlight and gpio-backlight, beside brightnessctl."""

import re
from pathlib import Path

import pytest

from tests.kernel import lcd
from tests.kernel.hardware import run
from tests.kernel.lcd import BACKLIGHT, blank, high, read
from tests.kernel.service import CONFIG, Service
from tests.kernel.tracepoints import TRACING
from tests.support.waiting import wait_until

SWITCH = BACKLIGHT.with_name("backlight-switch")
SWITCH_DRIVER = Path("/sys/bus/platform/drivers/gpio-backlight")


@pytest.fixture(scope="module")
def probed():
    wait_until(lambda: lcd.FRAME_BUFFER.exists() and SWITCH.exists())
    return run("ledbld", "probe", "--keep-driver") + "\n"


@pytest.fixture
def service(probed):
    service = Service()
    blank(False)
    yield service
    print(log := service.log())
    service.remove()
    assert "Traceback" not in log


def start(service, config):
    service.start(config)
    service.bus.wait(State="on")
    return service.bus


def brightnessctl(device, value):
    run("runuser", "-u", "viewer", "--", "brightnessctl", "-d", device.name, "set", value)


def test_the_file_from_probe_runs_as_it_is_and_changes_no_light(service, probed):
    before = lcd.waveform()
    bus = start(service, probed)
    bus.panel("backlight_switch").wait(State="on", Chip="kernel")
    assert run("stat", "-c", "%U", f"/proc/{service.pid}") == "ledbld"
    assert (lcd.waveform(), read("brightness"), read("brightness", SWITCH)) == (before, 6, 1)
    assert (bus["PeriodNs"], bus["DutyNs"], bus["FaultCount"]) == (250_000, 125_490, 0)


def test_each_step_can_be_reached_and_dark_drops_the_enable_line(service, probed):
    bus = start(service, probed)
    bus.call("SetBrightness", "uu", 1, 0)
    steps = [read("brightness")]
    while bus["Brightness"] < 1000:
        bus.wait(ActualBrightness=bus.call("StepBrightness", "i", 1))
        steps.append(read("brightness"))
    assert steps[:7] == [1, 2, 3, 4, 5, 6, 7]
    for panel, line in (("main", "LCD_BL_EN"), ("backlight_switch", "SWITCH")):
        for power in (False, True):
            bus.panel(panel).set("Power", "b", str(power).lower())
            bus.panel(panel).wait(State="on" if power else "off")
            assert high(line) == power


def test_a_write_by_brightnessctl_becomes_the_level_under_the_ceilings(service, probed):
    # Night lasts all day but for a minute that has passed.
    minute = run("date", "-d", "-1 hour", "+%H:%M"), run("date", "-d", "-61 minutes", "+%H:%M")
    night = 'from = "{}"\nuntil = "{}"\nceiling_percent = 50\n'.format(*minute)
    bus = start(service, f"{probed}[panel.main.night]\n{night}")
    brightnessctl(BACKLIGHT, 2)
    level = wait_until(lambda: (now := bus["Brightness"]) < 500 and now)
    assert (level, read("brightness")) == (pytest.approx(1000 / 6, abs=2), 2)
    brightnessctl(BACKLIGHT, "100%")
    bus.wait(Brightness=1000, LimitedBy="night", ActualBrightness=500)
    wait_until(lambda: read("brightness") == 4)

    switch = bus.panel("backlight_switch")
    brightnessctl(SWITCH, 0)
    switch.wait(Brightness=0, State="off")
    brightnessctl(SWITCH, 1)
    switch.wait(Brightness=1000, State="on")


def test_a_blanked_display_is_never_lit(service, probed):
    bus = start(service, probed)
    blank(True)
    bus.call("SetBrightness", "uu", 1000, 0)
    bus.call("Reset")
    bus.wait(State="off", LimitedBy="display", ResetCount=0)
    assert (read("brightness"), high("LCD_BL_EN")) == (7, False)
    blank(False)
    assert high("LCD_BL_EN")


def test_limits_keep_the_kernels_pwm_off_short_pulses(service, probed):
    bus = start(service, f"{probed}[panel.main.limits]\nmin_pulse_us = 10\n")
    service.wait_for_log("Raw values 1 to 2 of 'backlight' are not used")
    (TRACING / "set_event").write_text("pwm:pwm_apply")
    (TRACING / "trace").write_text("")
    for level in (1, 1000, 0, 1):
        bus.call("SetBrightness", "uu", level, 1000)
        bus.wait(ActualBrightness=level)
    duties = set(map(int, re.findall(r"duty_cycle=(\d+)", (TRACING / "trace").read_text())))
    assert min(duties - {0}) == bus["DutyNs"] == 15_686


def test_a_device_that_vanishes_is_an_io_error_until_it_is_back(service, probed):
    switch = start(service, probed).panel("backlight_switch")
    switch.set("Power", "b", "false")
    (SWITCH_DRIVER / "unbind").write_text(SWITCH.name)
    switch.wait(Faults=["io-error"])
    service.wait_for_log("has gone; bind its driver again")
    (SWITCH_DRIVER / "bind").write_text(SWITCH.name)
    switch.wait(Faults=[], State="off")
    assert not high("SWITCH")


@pytest.mark.parametrize("end", ["stop", "bad file"])
def test_a_dark_panel_is_left_lit(service, probed, end):
    bus = start(service, probed)
    run("ledbld", "first-light")
    bus.set("Power", "b", "false")
    bus.wait(State="off")
    if end == "stop":
        service.systemctl("stop")
    else:
        CONFIG.write_text("x =")
        service.systemctl("restart", check=False)
    assert (read("brightness"), high("LCD_BL_EN")) == (6, True)
