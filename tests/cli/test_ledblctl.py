"""The basic subcommands of `ledblctl`, its exit statuses and its start-up imports."""

import json
import os
import pty
import subprocess
import sys

import pytest

from tests.support.boards import apart, bd81a76
from tests.support.process import BIN, command
from tests.support.waiting import PATIENCE_S, wait_until

MONITOR = (BIN / "ledblctl", "--bus", "session", "monitor")


def test_every_form_of_value(bus):
    bus.daemon()
    for value, level in (
        ("500", 500),
        ("40%", 400),
        ("+10", 410),
        ("10+", 420),
        ("10-", 410),
        ("+10%", 510),
        ("10%+", 610),
        ("10%-", 510),
        ("12.5%", 125),
        ("99%-", 1),
        ("+999999999%", 1000),
        ("0", 0),
    ):
        assert bus.ledblctl("set", value).returncode == 0
        assert bus.busctl["Brightness"] == level, value
    bus.ledblctl("set", "700", "--fade", "0")
    assert [bus.ledblctl(word).stdout for word in ("get", "max")] == ["700\n", "1000\n"]


def test_info_and_power_for_a_panel_with_a_hyphen(bus):
    bus.daemon(main=bd81a76(), **{"rear-left": apart(bd81a76(brightness={"max": 255}), "rear")})
    assert bus.ledblctl("-m", "info").stdout.splitlines() == [
        "main,backlight,600,60%,1000",
        "rear-left,backlight,153,60%,255",
    ]
    bus.ledblctl("-d", "rear-left", "off")
    bus.busctl.panel("rear_left").wait(State="off")
    assert "rear-left (BD81A76EFV-M): off, limited by power" in bus.ledblctl("info").stdout
    panels = json.loads(bus.ledblctl("on", "-d", "rear-left", "--json").stdout)["panels"]
    assert (list(panels), panels["rear-left"]["power"]) == (["rear-left"], True)
    assert "use one of main, rear-left" in bus.ledblctl("-d", "front", "get").stderr


def test_inject_faults_clear_and_reset(bus):
    bus.daemon()
    bus.ledblctl("inject", "led-short")
    bus.busctl.wait(State="faulted")
    assert "fail2      gave-up    FAIL2 is low" in bus.ledblctl("faults").stdout
    bus.ledblctl("clear")
    bus.ledblctl("reset")
    resets = bus.busctl.wait(State="on")["ResetCount"]
    bus.ledblctl("inject", "over-current", "--for", "1")
    bus.busctl.wait(State="on", ResetCount=resets + 1)
    faults = json.loads(bus.ledblctl("--json", "faults").stdout)["panels"]["main"]
    history, lifetime = faults["history"], faults["lifetime"]
    assert (lifetime["faults"], lifetime["resets"]) == (2, resets + 1)
    assert (history[-1]["fault"], history[-1]["outcome"]) == ("fail1", "recovered")


@pytest.mark.parametrize(
    "words",
    [
        "set",
        "set -10",
        "set 1.5",
        "set +5-",
        "set 5 --fade 1s",
        "get 5",
        "auto maybe",
        "dim",
        "on --for 1",
        "inhibit --",
        "inhibit ls -d /",
        "on --why x",
    ],
)
def test_bad_usage_exits_2(words):
    result = command("ledblctl", *words.split())
    assert result.returncode == 2
    assert "ledblctl: error: " in result.stderr


def test_failures_exit_1_with_the_cause(bus):
    def failure(*words):
        result = bus.ledblctl(*words)
        assert (result.returncode, result.stdout) == (1, "")
        return result.stderr

    assert "ledbld is not running on the session bus" in failure("get")
    bus.daemon()
    assert "level 1500 is too high; use 0 to 1000" in failure("set", "150%")
    assert "use led-open, led-short" in failure("inject", "gremlins")
    assert "no light sensor" in failure("auto", "on")


def test_monitor_in_a_pipe_survives_a_daemon_restart(bus):
    daemon = bus.daemon()
    lines, as_json = bus.spawn(*MONITOR), bus.spawn(*MONITOR, "--json")
    lines.wait_for_log("main 60% on\n")
    as_json.wait_for_log("\n")
    bus.busctl.set("Brightness", "u", 250)
    lines.wait_for_log("main 25% on\n")
    as_json.wait_for_log('"percentage": 25')
    assert json.loads(as_json.log.splitlines()[0])["brightness"] == 600
    daemon.stop()
    lines.wait_for_log("not-running\n")
    bus.daemon()
    wait_until(lambda: lines.log.endswith("main 60% on\n"))
    assert lines.stop() == 0


def test_monitor_exits_when_its_pipe_is_closed(bus):
    bus.daemon()
    monitor = bus.spawn(*MONITOR, stdout=subprocess.PIPE)
    monitor.stdout.readline()
    monitor.stdout.close()
    bus.busctl.set("Brightness", "u", 250)
    assert (monitor.wait(PATIENCE_S), monitor.log) == (0, "")


def test_monitor_draws_a_bar_on_a_terminal(bus):
    bus.daemon()
    ours, theirs = pty.openpty()
    monitor = bus.spawn(*MONITOR, stdout=theirs)
    assert f"main [{'#' * 18}{'-' * 12}]  60% on" in os.read(ours, 999).decode()
    assert monitor.stop() == 0
    os.close(ours)
    os.close(theirs)


def test_it_imports_nothing_heavy():
    code = "import sys, ledbld.cli.ledblctl, ledbld.cli.monitor; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "jeepney" in modules
    assert not {"pydantic", "gpiod", "gi"} & set(modules)


def test_commands_show_and_adjust_the_automatic_level(bus):
    bus.daemon(main=bd81a76(ambient={"device": "als", "curve": [[0, 20], [1000, 20]]}))
    monitor = bus.spawn(*MONITOR)
    assert (bus.busctl["Brightness"], bus.ledblctl("get").stdout) == (600, "200\n")
    assert "200 of 1000 (20%), automatic" in bus.ledblctl("info").stdout
    monitor.wait_for_log("main 20% on")
    assert bus.ledblctl("-m", "set", "5%-").stdout == "main,backlight,150,15%,1000\n"


@pytest.mark.parametrize(
    ("redirection", "cause"), [(">/dev/full", "No space"), (">&-", "Bad file")]
)
def test_an_output_that_cannot_be_written_is_a_plain_error(bus, redirection, cause):
    bus.daemon()
    ledblctl = MONITOR[:-1]
    check = (BIN / "ledbld", "check", "--config", "etc/kiosk.toml")
    commands = ((*ledblctl, "info"), MONITOR, (*ledblctl, "--help"), check, (*ledblctl, "on"))
    runs = [bus.spawn("sh", "-c", f'exec "$@" {redirection}', "sh", *words) for words in commands]
    assert [run.wait(PATIENCE_S) for run in runs] == [1, 1, 1, 1, 0]
    assert all(f"cannot write to standard output: {cause}" in run.log for run in runs[:-1])
