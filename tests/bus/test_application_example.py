"""The example in docs/applications.md, and that page's table of cookies, against a real daemon."""

import shutil
import signal
import subprocess
import sys

import pytest
from gi.repository import GLib

from tests.support.boards import bd81a76, write_config
from tests.support.busctl import PANEL, SIMULATOR
from tests.support.manual import blocks
from tests.support.process import BIN
from tests.support.waiting import PATIENCE_S, wait_until

DOWN = "slider: disabled, banner: ledbld is not running"
RESTART, CRASH, STOP = signal.SIGUSR1, signal.SIGKILL, signal.SIGTERM
EACH_EXIT = pytest.mark.parametrize("how", [RESTART, CRASH, STOP], ids=["restart", "crash", "stop"])


class Service:
    """Starts and ends the daemon as its systemd unit does."""

    def __init__(self, bus):
        self._bus = bus
        self._runtime_dir = bus.directory / "run"

    def start(self, **tables):
        config = write_config(self._bus.directory / "board.toml", main=bd81a76(**tables))
        options = "--bus", "session", "--config", config, "--runtime-dir", self._runtime_dir
        self.daemon = self._bus.spawn(BIN / "ledbld", "run", "--simulate", "--verbose", *options)
        self._bus.busctl.wait(State="on")

    def end(self, how):
        self.daemon.send_signal(how)
        self.daemon.wait(PATIENCE_S)
        if how == STOP:
            shutil.rmtree(self._runtime_dir)


class Application:
    def __init__(self, bus):
        example, _ = blocks("applications.md", "python")
        env = {"DBUS_SYSTEM_BUS_ADDRESS": bus.address}
        options = {"stdin": subprocess.PIPE, "text": True}
        self.process = bus.spawn(sys.executable, "-c", example, env=env, **options)

    def type(self, line):
        print(line, file=self.process.stdin, flush=True)

    def type_while_down(self, line):
        """Returns when the line has been handled, which a later call's failure shows."""
        failures = self.process.log.count("SetBrightness failed")
        self.type(f"{line}\nslider 1")
        wait_until(lambda: self.process.log.count("SetBrightness failed") > failures)

    def wait_for(self, widgets):
        wait_until(lambda: self.process.log.endswith(f"{widgets}\n"), lambda: self.process.log)


@pytest.fixture
def service(bus):
    return Service(bus)


def test_the_slider_works_both_ways_and_writes_nothing_back(bus, service):
    service.start()
    application = Application(bus)
    application.wait_for("slider: 600 of 1000, banner: hidden")
    bus.busctl.call("StepBrightness", "i", 2)
    application.wait_for("slider: 700 of 1000, banner: hidden")
    application.type("slider 300")
    bus.busctl.wait(ActualBrightness=300)
    application.wait_for("slider: 300 of 1000, banner: hidden")
    application.process.stdin.close()
    assert application.process.wait(PATIENCE_S) == 0
    assert service.daemon.log.count("calls SetBrightness") == 1


def test_the_slider_shows_and_moves_an_adjustable_night_level(bus, service):
    service.start(night={"line": "LIGHTS", "ceiling_percent": 15, "adjustable": True})
    application = Application(bus)
    bus.busctl.set("NightLine", "b", "true", SIMULATOR)
    application.wait_for("slider: 150 of 1000, banner: hidden")
    application.type("slider 80")
    application.wait_for("slider: 80 of 1000, banner: hidden")
    bus.busctl.wait(ActualBrightness=80, Brightness=600)


def test_the_banner_shows_a_fault_from_before_the_start_and_follows_changes(bus, service):
    service.start()
    bus.busctl.call("InjectFault", "su", "over-voltage", 0, interface=SIMULATOR)
    bus.busctl.wait(Faults=["fail1"])
    application = Application(bus)
    application.wait_for("banner: fail1")
    assert "hidden" not in application.process.log
    bus.busctl.call("ClearFaults", interface=SIMULATOR)
    bus.busctl.call("Reset")
    application.wait_for("banner: hidden")
    bus.busctl.call("InjectFault", "su", "output-short", 0, interface=SIMULATOR)
    application.wait_for("banner: fail2")


def test_an_alarm_raised_before_the_daemon_starts_takes_effect(bus, service):
    application = Application(bus)
    application.wait_for(DOWN)
    application.type_while_down("alarm on")
    service.start()
    bus.busctl.wait(ActualBrightness=1000)
    application.wait_for("slider: 600 of 1000, banner: hidden")
    application.type("alarm off")
    bus.busctl.wait(ActualBrightness=600, HeldBrightness=0)


@EACH_EXIT
def test_an_alarm_continues_when_the_daemon_is_back_and_can_then_be_ended(bus, service, how):
    service.start()
    application = Application(bus)
    application.type("alarm on")
    bus.busctl.wait(HeldBrightness=1000)
    service.end(how)
    application.wait_for(DOWN)
    service.start()
    service.daemon.wait_for_log("keeps the level at 1000" if how == STOP else "has left the bus")
    bus.busctl.wait(ActualBrightness=1000, HeldBrightness=1000)
    if how != STOP:
        assert {level for _, level, *_ in bus.busctl.call("GetChanges")} == {1000}
    application.type("alarm off")
    bus.busctl.wait(ActualBrightness=600, HeldBrightness=0)


def test_an_alarm_can_start_and_end_while_the_daemon_is_down(bus, service):
    service.start()
    application = Application(bus)
    for state, held, level in (("on", 1000, 1000), ("off", 0, 600)):
        application.wait_for("slider: 600 of 1000, banner: hidden")
        service.end(RESTART)
        application.wait_for(DOWN)
        application.type_while_down(f"alarm {state}")
        service.start()
        bus.busctl.wait(ActualBrightness=level, HeldBrightness=held)


def test_a_release_fails_while_the_daemon_is_down_and_the_hold_comes_back(bus, service):
    service.start()
    client = bus.client()
    (cookie,) = client.call(PANEL, "HoldBrightness", "us", 900, "alarm")
    service.end(RESTART)
    with pytest.raises(GLib.Error, match=r"ServiceUnknown|NoReply"):
        client.call(PANEL, "ReleaseBrightness", "u", cookie)
    service.start()
    assert bus.busctl["HeldBrightness"] == 900
    client.call(PANEL, "ReleaseBrightness", "u", cookie)
    assert bus.busctl["HeldBrightness"] == 0


def test_a_stop_ends_a_hold_and_its_cookie_is_used_again(bus, service):
    service.start()
    client = bus.client()
    (cookie,) = client.call(PANEL, "HoldBrightness", "us", 900, "alarm")
    service.end(STOP)
    service.start()
    assert bus.busctl["HeldBrightness"] == 0
    with pytest.raises(GLib.Error, match="InvalidArgs"):
        client.call(PANEL, "ReleaseBrightness", "u", cookie)
    assert client.call(PANEL, "HoldBrightness", "us", 900, "alarm") == (cookie,) == (1,)
