"""The `ledblctl` features for scripts: sleep, inhibit, metrics, -d '*' and error reporting."""

import signal
import subprocess

import pytest

from tests.support.boards import apart, bd81a76, write_config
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
    rejected = bus.ledblctl("-d", "*", "set", "500")
    assert (rejected.returncode, "rear: level 500 is too high" in rejected.stderr) == (1, True)
    assert bus.ledblctl("-d", "*", "get").stdout == "500\n30\n"

    bus.ledblctl("-d", "*", "sleep")
    for panel in (bus.busctl, bus.busctl.panel("rear")):
        panel.wait(State="off", LimitedBy="idle", Power=True)
    assert not bus.busctl.call("SendInput", "ss", "touch", "press", interface=SIMULATOR)
    bus.busctl.wait(State="on", ActualBrightness=500)


def test_inhibit_survives_a_daemon_restart_and_forwards_signals(bus):
    table = bd81a76(idle={"dim_s": 1, "devices": []})
    daemon = bus.daemon(main=table)
    job = bus.spawn(*LEDBLCTL, "inhibit", "--why", "an update", "--", "sleep", "600")
    daemon.wait_for_log("keeps the panel awake: 'an update'")
    daemon.stop()
    bus.daemon(main=table).wait_for_log("keeps the panel awake")
    bus.busctl.wait(LimitedBy="")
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
    sensors = {"ambient": {"device": "als"}, "thermal": {"zone": "soc"}}
    bus.daemon(main=bd81a76(**sensors, recovery={"retry_s": 0}), rear=REAR)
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


def test_inhibit_and_monitor_survive_a_bus_restart(bus):
    daemon = bus.daemon(main=bd81a76())
    monitor = bus.spawn(*LEDBLCTL, "monitor")
    bus.spawn(*LEDBLCTL, "inhibit", "--", "sleep", "600")
    daemon.wait_for_log("keeps the panel awake")
    monitor.wait_for_log("main 60% on")
    bus.process.stop()
    monitor.wait_for_log("not-running")
    bus.start()
    wait_until(lambda: daemon.log.count("keeps the panel awake") == 2)
    bus.busctl.set("Brightness", "u", 250)
    monitor.wait_for_log("main 25% on")


def test_fade_0_overrides_the_configured_fade(bus):
    daemon = bus.daemon(main=bd81a76())
    write_config(bus.directory / "ledbld.toml", main=bd81a76(brightness={"fade_ms": 3_600_000}))
    daemon.send_signal(signal.SIGHUP)
    bus.busctl.wait(FadeMs=3_600_000)
    bus.ledblctl("set", "100", "--fade", "0")
    assert bus.busctl["ActualBrightness"] == 100


def test_a_sweep_continues_with_the_next_panel_after_an_error(bus):
    tables = {name: apart(bd81a76(), name) for name in ("rear", "side")}
    bus.daemon(main=bd81a76(night={"line": "LIGHTS", "fade_ms": 0}), **tables)
    bus.busctl.set("NightLine", "b", "true", SIMULATOR)
    bus.busctl.wait(LimitedBy="night")
    bus.busctl.panel("rear").set("Power", "b", "false")
    bus.busctl.panel("side").call("InjectFault", "su", "led-open", 0, interface=SIMULATOR)
    bus.busctl.panel("side").wait(State="faulted")
    result = bus.ledblctl("-d", "*", "sweep")
    assert result.returncode == 1
    for cause in ("main is limited by night", "rear is switched off", "side has a fault"):
        assert cause in result.stderr


def test_a_leading_minus_sign_is_rejected_with_the_correct_syntax(bus):
    result = bus.ledblctl("set", "-10%")
    assert (result.returncode, "set 10%-" in result.stderr) == (2, True)


@pytest.mark.parametrize("words", [["set", "50%"], ["on"]])
def test_a_change_during_an_io_error_names_the_fix(bus, words):
    table = bd81a76(
        pwm={"chip": "no-such.pwm"}, pins={"en": "NO-SUCH-LINE", "fail1": None, "fail2": None}
    )
    config = write_config(
        bus.directory / "ledbld.toml", main=table | {"timing": {"device_wait_ms": 0}}
    )
    bus.spawn(
        BIN / "ledbld", "run", "--bus", "session", "--config", config, "--state-dir", bus.directory
    )
    bus.busctl.wait(Faults=["io-error"])
    result = bus.ledblctl(*words)
    assert (result.returncode, "ledbld probe" in result.stderr) == (0, True)
