"""The real daemon releases all that belongs to a connection, however the connection ends."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from gi.repository import GLib

from tests.support.busctl import PANEL
from tests.support.memory import resident_kib
from tests.support.waiting import PATIENCE_S, wait_until

# The daemon, with no pause between its attempts to connect. It prints each pause that it skips.
HURRIED_DAEMON = """
from ledbld.base.clock import MS, Backoff
from ledbld.bus import publisher
from ledbld.cli.ledbld import main

class Hurried(Backoff):
    def next_ns(self):
        print(f"retry in {super().next_ns() // MS} ms", flush=True)
        return MS

publisher.Backoff = Hurried
main()
"""
DENYING_POLICY = """<busconfig>
  <listen>{address}</listen>
  <policy context="default">
    <allow send_destination="*"/><allow receive_sender="*"/><deny own="*"/>
  </policy>
</busconfig>"""


@pytest.fixture
def daemon(bus):
    words = "run", "--simulate", "--bus", "session"
    process = bus.spawn(sys.executable, "-c", HURRIED_DAEMON, *words)
    bus.busctl.wait(State="on")
    yield process
    # Otherwise it gets the name while the bus is stopping, and Gio logs the calls that then fail.
    process.stop()


def descriptors(process):
    """Returns the sockets and pipes that the process has open. logind's lock is a pipe."""
    targets = []
    for link in Path(f"/proc/{process.pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            targets.append(str(link.readlink()))
    return [target for target in targets if target.startswith(("socket:", "pipe:"))]


def pauses_ms(daemon):
    return [int(pause) for pause in re.findall(r"retry in (\d+) ms", daemon.log)]


def wait_for_retries(daemon, count):
    total = len(pauses_ms(daemon)) + count
    wait_until(lambda: len(pauses_ms(daemon)) >= total)


def no_bus(bus, daemon):
    pass


def deny_the_name(bus, daemon):
    config = bus.directory / "bus.conf"
    config.write_text(DENYING_POLICY.format(address=bus.address))
    bus.spawn("dbus-daemon", "--nofork", f"--config-file={config}", stdout=subprocess.DEVNULL)
    daemon.wait_for_log("may not own")


def take_the_name(bus, daemon):
    daemon.send_signal(signal.SIGSTOP)
    os.waitpid(daemon.pid, os.WUNTRACED)
    try:
        bus.start()
        driver = "org.freedesktop.DBus", "/org/freedesktop/DBus", "org.freedesktop.DBus"
        request = GLib.Variant("(su)", ("org.ledbld1", 0))
        connection = bus.client().connection
        connection.call_sync(*driver, "RequestName", request, None, 0, PATIENCE_S * 1000, None)
    finally:
        daemon.send_signal(signal.SIGCONT)
    daemon.wait_for_log("already running")


@pytest.mark.parametrize("obstacle", [no_bus, deny_the_name, take_the_name])
def test_retries_leak_nothing_slow_down_and_warn_once(bus, daemon, obstacle):
    connected = len(descriptors(daemon))
    bus.process.stop()
    obstacle(bus, daemon)
    wait_for_retries(daemon, 50)
    before_kib = resident_kib(daemon.pid)
    wait_for_retries(daemon, 150)
    assert resident_kib(daemon.pid) - before_kib < 500
    wait_until(lambda: len(descriptors(daemon)) <= connected, patience_s=5)
    assert max(pauses_ms(daemon)) == pauses_ms(daemon)[-1] == 5000
    assert daemon.log.count("without D-Bus") <= 2


def test_a_restart_of_the_bus_ends_all_that_its_clients_and_logind_held(bus, daemon):
    connected = len(descriptors(daemon))
    level = bus.busctl["TargetBrightness"]
    for _ in range(3):
        logind = bus.spawn(sys.executable, "-W", "ignore", "-m", "tests.support.logind")
        wait_until(lambda: len(descriptors(daemon)) == connected + 1)
        client = bus.client()
        client.call(PANEL, "Inhibit", "s", "a test")
        client.call(PANEL, "PreviewBrightness", "uu", 7, 0)
        bus.process.kill()
        bus.process.wait()
        logind.stop()
        wait_until(lambda: len(descriptors(daemon)) < connected, lambda: descriptors(daemon), 5)
        bus.start()
        bus.busctl.wait(State="on", TargetBrightness=level)
