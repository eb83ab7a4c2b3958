"""sleep, inhibit, metrics and -d '*'."""

import signal
import subprocess

import pytest

from tests.support.boards import apart, bd81a76
from tests.support.busctl import SIMULATOR
from tests.support.process import BIN
from tests.support.waiting import PATIENCE_S, wait_until

LEDBLCTL = (BIN / "ledblctl", "--bus", "session")
REAR = apart(bd81a76(brightness={"max": 100}), "rear")


def test_every_panel_at_once(bus):
    bus.daemon(main=bd81a76(), rear=REAR)
    monitor = bus.spawn(*LEDBLCTL, "-d", "*", "monitor")
    lines = bus.ledblctl("-d", "*", "-m", "set", "30%").stdout.splitlines()
    assert lines == ["main,backlight,300,30%,1000", "rear,backlight,30,30%,100"]
    monitor.wait_for_log("rear 30% on")
    refused = bus.ledblctl("-d", "*", "set", "500")
    assert (refused.returncode, "rear: level 500 is too high" in refused.stderr) == (1, True)
    assert bus.ledblctl("-d", "*", "get").stdout == "500\n30\n"

    bus.ledblctl("-d", "*", "sleep")
    for panel in (bus.busctl, bus.busctl.panel("rear")):
        panel.wait(State="off", LimitedBy="idle", Power=True)
    assert not bus.busctl.call("SendInput", "ss", "touch", "press", interface=SIMULATOR)
    bus.busctl.wait(State="on", ActualBrightness=500)


def test_inhibit_outlasts_a_restart_and_passes_a_signal_on(bus):
    table = bd81a76(idle={"dim_s": 1, "devices": []})
    daemon = bus.daemon(main=table)
    job = bus.spawn(*LEDBLCTL, "inhibit", "--why", "an update", "--", "sleep", "600")
    daemon.wait_for_log("keeps the panel awake: 'an update'")
    daemon.stop()
    bus.daemon(main=table).wait_for_log("keeps the panel awake")
    assert bus.busctl["LimitedBy"] == ""
    job.terminate()
    assert job.wait(PATIENCE_S) == 128 + signal.SIGTERM
    bus.busctl.wait(LimitedBy="idle")


@pytest.mark.parametrize(
    ("job", "status", "output"),
    [
        (["sh", "-c", 'echo "$@"; exit 7', "sh", "--json", "--"], 7, "--json --\n"),
        (["no-such"], 127, ""),
    ],
)
def test_inhibit_gives_the_commands_status_and_output(bus, job, status, output):
    bus.daemon()
    result = bus.ledblctl("inhibit", "--", *job)
    assert (result.returncode, result.stdout) == (status, output)


def test_promtool_accepts_the_metrics(bus):
    bus.daemon(main=bd81a76(ambient={"device": "als"}, thermal={"zone": "soc"}), rear=REAR)
    bus.ledblctl("inject", "over-current")
    wait_until(lambda: bus.busctl["State"] == "faulted")
    text = bus.ledblctl("metrics").stdout
    subprocess.run([BIN / "promtool", "check", "metrics"], input=text, text=True, check=True)
    assert set(text.splitlines()) >= {
        'ledbld_brightness_ratio{panel="main"} 0.583',
        'ledbld_brightness_ratio{panel="rear"} 0.6',
        'ledbld_state{panel="main",state="faulted"} 1',
        'ledbld_fault_active{panel="main",fault="fail1"} 1',
        'ledbld_fault_active{panel="rear",fault="fail1"} 0',
        'ledbld_faults_total{panel="main"} 1',
        'ledbld_resets_total{panel="main"} 3',
        'ledbld_ambient_light_lux{panel="main"} 300.0',
        'ledbld_temperature_celsius{panel="main"} 25.0',
        "# TYPE ledbld_lit_seconds_total counter",
    }
    assert 'celsius{panel="rear"}' not in text
