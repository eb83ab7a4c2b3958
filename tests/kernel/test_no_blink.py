"""A line of gpio-sim falls to its pull when the last descriptor closes, as on many boards."""

import os
import signal
from pathlib import Path

import pytest

from tests.kernel.hardware import run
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
