"""A line of gpio-sim falls to its pull when the last descriptor closes, as on many boards."""

import os
import signal
from pathlib import Path

import pytest

from tests.kernel.hardware import run, set_temperature
from tests.kernel.service import LIT, board
from tests.support.waiting import wait_until


def test_a_panel_that_the_bootloader_lit_fades_to_its_level(service, gpio, pwm, trace):
    gpio.pull("BL_RESET", True)
    pwm.leave(period=1_000_000, duty_cycle=900_000, enable=1)
    trace.clear()
    service.light(board(more="brightness.fade_ms = 5000"))
    assert trace.order(LIT) == []
    duties = [event.duty_ns for event in trace.events() if event.pin == "PWM"]
    assert len(duties) > 2
    assert duties == sorted(duties, reverse=True)
    assert duties[0] < 900_000


@pytest.mark.parametrize("cause", ["sigkill", "watchdog", "restart"])
def test_the_light_does_not_change(service, gpio, trace, cause):
    service.light()
    # Below the floor for a boot, and too recent to have been saved.
    service.bus.call("SetBrightness", "uu", 7, 0)
    pid = service.pid
    trace.clear()
    if cause == "restart":
        run("systemctl", "restart", "--no-block", "ledbld")
    else:
        os.kill(pid, signal.SIGKILL if cause == "sigkill" else signal.SIGSTOP)
    wait_until(lambda: not Path(f"/proc/{pid}").exists())
    assert gpio.high("BL_RESET")
    service.wait_for_successor(pid)
    service.bus.wait(State="on", Brightness=7, ActualBrightness=7)
    assert trace.events() == []
    assert ("Watchdog timeout" in service.log()) == (cause == "watchdog")

    service.systemctl("stop")
    assert trace.order(LIT) == ["BL_RESET-", "PWM-"]


def test_a_restart_does_not_light_a_panel_that_is_off(service, trace):
    service.light()
    service.bus.set("Power", "b", "false")
    service.bus.wait(State="off")
    trace.clear()
    service.systemctl("restart")
    service.bus.wait(State="off", Power=False, Brightness=600)
    assert trace.events() == []


def test_a_stop_can_keep_the_panel_lit(service, gpio, trace):
    service.light(board(more='on_stop = "keep"'))
    trace.clear()
    service.systemctl("stop")
    assert gpio.high("BL_RESET")
    service.systemctl("start")
    service.bus.wait(State="on")
    assert trace.events() == []


def test_a_line_that_is_no_longer_configured_is_set_free(service, gpio):
    service.light(board(pins='en = "BL_RESET", leden1 = "BL_LEDEN1"'))
    assert "BL_LEDEN1" in gpio.holders()
    service.start(board(pins='en = "BL_RESET"'))
    service.systemctl("restart")
    wait_until(lambda: gpio.holders() == {"BL_RESET": "ledbld"})
    assert gpio.high("BL_RESET")


def assert_unchanged_by(event, service, trace, **shown):
    service.bus.wait(**shown)
    history = service.bus.call("GetFaultHistory")
    trace.clear()
    event()
    service.bus.wait(**shown)
    # The status line comes last, once it has read its sensors and its fault lines.
    wait_until(lambda: service.show("StatusText").startswith(f"main: {shown['State']},"))
    assert (trace.events(), service.bus.call("GetFaultHistory")) == ([], history)


def test_a_restart_while_hot(service, trace):
    set_temperature(95)
    service.start(board(more='thermal = { hwmon = "lm75" }'))
    shown = {"State": "on", "ActualBrightness": 300, "LimitedBy": "thermal"}
    assert_unchanged_by(lambda: service.systemctl("restart"), service, trace, **shown)


@pytest.mark.parametrize(("give_up", "level"), [("keep", 600), ("off", 0)])
def test_a_restart_while_faulted(service, gpio, trace, give_up, level):
    gpio.pull("BL_FAIL1", False)
    # A slow retry would move the pins, whether the daemon is restarted or not.
    service.start(board(more=f'recovery = {{ give_up = "{give_up}", retry_s = 0 }}'))
    shown = {"State": "faulted", "Faults": ["fail1"], "ActualBrightness": level}
    assert_unchanged_by(lambda: service.systemctl("restart"), service, trace, **shown)
    assert (service.bus["ResetCount"], service.bus.call("GetLifetime")["resets"]) == (0, 3)

    # A stop drops what was in RAM, as a boot does.
    service.systemctl("stop")
    gpio.pull("BL_FAIL1", True)
    service.light()
    assert [record[3] for record in service.bus.call("GetFaultHistory")] == ["gave-up"]


LIT_OR_IDLE = [
    ("", {"State": "on", "ActualBrightness": 600}),
    ("idle = { off_s = 3, devices = [] }", {"State": "off", "LimitedBy": "idle"}),
]


@pytest.mark.parametrize(("more", "shown"), LIT_OR_IDLE, ids=["lit", "idle"])
def test_the_bus_is_restarted(service, trace, more, shown):
    service.start(board(more=more))
    pid = service.pid

    def restart_the_bus():
        run("systemctl", "restart", "dbus.socket", "dbus.service")
        # They do not come back by themselves, and later tests need them.
        run("systemctl", "restart", "systemd-logind", "polkit")

    assert_unchanged_by(restart_the_bus, service, trace, **shown)
    assert (service.pid, service.log().count("lost the connection to the system bus")) == (pid, 1)


@pytest.mark.parametrize(("more", "shown"), LIT_OR_IDLE, ids=["lit", "idle"])
def test_an_upgrade_from_the_first_release(service, trace, pwm, more, shown):
    try:
        run("dpkg", "--install", "first-release.deb")
        service.start(board(more=more))
        assert "TargetBrightness" not in service.bus.wait(**shown)
        waveform = pwm.waveform()
        trace.clear()
    finally:
        run("dpkg", "--install", *Path().glob("ledbld_*.deb"))
    wait_until(lambda: "TargetBrightness" in service.bus.wait(**shown))
    wait_until(lambda: service.show("StatusText").startswith(f"main: {shown['State']},"))
    assert trace.order(LIT if shown["State"] == "on" else ()) == []
    assert pwm.waveform() == pytest.approx(waveform, rel=0.002)
