"""Holds and the record of changes, through the real daemon and `ledblctl`."""

import json
import re
import signal
import time

import pytest
from gi.repository import GLib

from tests.support.boards import bd81a76, write_config
from tests.support.busctl import PANEL, RefusedError
from tests.support.process import BIN
from tests.support.waiting import PATIENCE_S

HOSTILE = "fire\x1b[2J\nLEDBLD_EVENT=forged\u202e%s" + "x" * 5000


def hold(client, level, reason="an alarm"):
    return client.call(PANEL, "HoldBrightness", "us", level, reason)[0]


def restart(bus, daemon, tmp_path, while_down=lambda: None, number=signal.SIGUSR1):
    daemon.send_signal(number)
    daemon.wait(PATIENCE_S)
    while_down()
    arguments = "run", "--simulate", "--bus", "session", "--runtime-dir", tmp_path / "run"
    return bus.spawn(BIN / "ledbld", *arguments)


def test_a_hold_ends_at_its_release_or_with_its_client(bus):
    daemon, client, other = bus.daemon(), bus.client(), bus.client()
    signals = other.record_signals()
    bus.busctl.set("Power", "b", "false")
    cookie = hold(client, 1000)
    hold(other, 700)
    bus.busctl.wait(ActualBrightness=1000, HeldBrightness=1000, Brightness=600, Power=False)
    assert any(each[2].get("HeldBrightness") == 1000 for each in signals())
    with pytest.raises(RefusedError, match="holds no hold 1; pass the cookie"):
        bus.busctl.call("ReleaseBrightness", "u", cookie)
    client.call(PANEL, "ReleaseBrightness", "u", cookie)
    bus.busctl.wait(ActualBrightness=700, HeldBrightness=700)
    other.close()
    bus.busctl.wait(State="off", HeldBrightness=0, LimitedBy="power")
    daemon.wait_for_log("because its owner has left the bus")


def test_a_bad_level_and_one_hold_too_many_are_refused(bus):
    bus.daemon()
    client = bus.client()
    for level in (0, 1001):
        with pytest.raises(GLib.Error, match=r"InvalidArgs.*use 1 to 1000"):
            hold(client, level)
    for _ in range(64):
        hold(client, 700)
    with pytest.raises(GLib.Error, match=re.escape("org.ledbld1.Error.LimitExceeded")):
        hold(client, 1000)
    assert bus.busctl["HeldBrightness"] == 700


@pytest.mark.parametrize("number", [signal.SIGUSR1, signal.SIGKILL])
def test_a_hold_survives_a_restart_only_while_its_owner_is_on_the_bus(bus, tmp_path, number):
    daemon = bus.daemon("--runtime-dir", tmp_path / "run")
    stays, leaves = bus.client(), bus.client()
    cookie = hold(stays, 800)
    hold(leaves, 1000)
    restart(bus, daemon, tmp_path, leaves.close, number)
    bus.busctl.wait(ActualBrightness=800, HeldBrightness=800)
    assert hold(stays, 700) != cookie
    stays.call(PANEL, "ReleaseBrightness", "u", cookie)
    bus.busctl.wait(ActualBrightness=700)


def test_a_client_with_the_same_name_on_a_new_bus_does_not_inherit_a_hold(bus, tmp_path):
    daemon, client = bus.daemon("--runtime-dir", tmp_path / "run"), bus.client()
    hold(client, 1000)

    def replace_the_bus():
        bus.process.stop()
        bus.start()
        while bus.client().connection.get_unique_name() != client.connection.get_unique_name():
            pass

    restart(bus, daemon, tmp_path, replace_the_bus)
    bus.busctl.wait(ActualBrightness=600, HeldBrightness=0)


def test_a_hold_does_not_outlast_a_restart_with_no_bus(bus, tmp_path):
    daemon = bus.daemon("--runtime-dir", tmp_path / "run")
    hold(bus.client(), 1000)
    restart(bus, daemon, tmp_path, bus.process.stop).wait_for_log("without D-Bus")
    record, _ = json.JSONDecoder().raw_decode((tmp_path / "run/main.2").read_text())
    assert record["holds"] == []


def test_ledblctl_holds_while_its_command_runs_and_gives_its_status(bus):
    bus.daemon()
    script = f"{BIN}/ledblctl --bus session info; exit 7"
    result = bus.ledblctl("hold", "90%", "--why", "a drill", "--", "sh", "-c", script)
    assert (result.returncode, "Held at:    900 or above" in result.stdout) == (7, True)
    bus.busctl.wait(HeldBrightness=0)
    rows = [line.split(maxsplit=4)[2:] for line in bus.ledblctl("changes").stdout.splitlines()[1:]]
    assert [row[:2] for row in rows] == [["600", "start"], ["900", "hold"], ["600", "hold"]]
    assert re.fullmatch(r":1\.\d+ \(a drill\)", rows[1][2])


@pytest.mark.parametrize("keeps_holds", [False, True])
def test_ledblctl_has_exactly_one_hold_after_the_daemon_has_come_back(bus, tmp_path, keeps_holds):
    daemon = bus.daemon(*["--runtime-dir", tmp_path / "run"] * keeps_holds)
    job = bus.spawn(BIN / "ledblctl", "--bus", "session", "hold", "900", "--", "sleep", "600")
    bus.busctl.wait(HeldBrightness=900)
    daemon = restart(bus, daemon, tmp_path)
    daemon.wait_for_log("has ended" if keeps_holds else "keeps the level at 900")
    bus.busctl.wait(HeldBrightness=900)
    job.terminate()
    daemon.wait_for_log("has left the bus")
    bus.busctl.wait(HeldBrightness=0)
    assert daemon.log.count("has left the bus") == 1


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["hold", "10%+", "--", "true"], 2, "write 500 or 50%"),
        (["hold", "bright", "--", "true"], 2, "write 500 or 50%"),
        (["hold", "500"], 2, "takes a COMMAND"),
        (["hold", "2000", "--", "true"], 1, "use 1 to 1000"),
        (["hold", "0", "--", "true"], 1, "use 1 to 1000"),
        (["hold", "150%", "--", "true"], 1, "use 1 to 1000"),
    ],
)
def test_ledblctl_explains_a_bad_hold(bus, words, status, message):
    bus.daemon()
    result = bus.ledblctl(*words)
    assert (result.returncode, message in result.stderr) == (status, True)


def test_a_change_names_its_client_and_has_the_time(bus):
    bus.daemon()
    client, began_us = bus.client(), time.time_ns() // 1000
    client.call(PANEL, "SetBrightness", "uu", 250, 500)
    *_, change = json.loads(bus.ledblctl("--json", "changes").stdout)["panels"]["main"]["changes"]
    assert began_us <= change.pop("time_us") <= time.time_ns() // 1000
    assert change == {
        "level": 250,
        "cause": "request",
        "source": client.connection.get_unique_name(),
    }


def test_a_clients_text_stays_text_in_the_log_and_on_a_terminal(bus):
    daemon, client = bus.daemon("--verbose"), bus.client()
    hold(client, 1000, HOSTILE)
    client.call(PANEL, "Inhibit", "s", HOSTILE)
    for text in (daemon.log, bus.ledblctl("changes").stdout):
        lines = text.split("\n")
        assert all(line.isprintable() and len(line) < 300 for line in lines)
        assert all("fire" in line for line in lines if "forged" in line)
        assert "forged" in text


@pytest.mark.parametrize("verbose", [False, True])
def test_only_a_verbose_daemon_logs_each_change(bus, tmp_path, verbose):
    config = write_config(tmp_path / "board.toml", main=bd81a76(idle={"dim_s": 1, "devices": []}))
    daemon = bus.daemon("--config", config, *["--verbose"] * verbose)
    bus.busctl.wait(ActualBrightness=100)
    bus.ledblctl("inhibit", "--", "true")
    daemon.wait_for_log("inhibitor 1 of :1.")
    daemon.wait_for_log("has ended")
    assert ("main: level 100, because of idle" in daemon.log) == verbose
