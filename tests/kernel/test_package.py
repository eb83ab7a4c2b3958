import json
import re
import subprocess
from pathlib import Path

import pytest

from tests.kernel.hardware import run
from tests.kernel.service import ADDRESS, CONFIG, PERIOD_NS, board
from tests.support.busctl import Busctl, RefusedError
from tests.support.client import Client
from tests.support.memory import call_in_turn, resident_kib
from tests.support.waiting import wait_until


def test_a_fresh_install_drives_no_pin(service, gpio, trace):
    assert service.systemctl("is-enabled") == "enabled"
    service.systemctl("start")
    assert service.show("ConditionResult") == "no"
    assert (trace.events(), gpio.holders()) == ([], {})


def test_the_sandbox_scores_two_or_lower():
    report = run("systemd-analyze", "security", "ledbld")
    score = float(re.search(r"exposure level for ledbld.service: ([\d.]+)", report)[1])
    assert score <= 2.0, report


def test_the_installed_examples_pass_the_check():
    examples = list(Path("/usr/share/doc/ledbld/examples").glob("*.toml"))
    assert len(examples) >= 5
    assert "no warnings" in run("ledbld", "check", "--config", examples[0].with_stem("kiosk"))


@pytest.mark.parametrize(
    ("words", "offered"),
    [("ledblctl inject led-s", "led-short"), ("ledbld run --si", "--simulate")],
)
def test_completion(words, offered):
    command = words.split()[0]
    script = f"""
        . /usr/share/bash-completion/completions/{command}
        COMP_WORDS=({words}) COMP_CWORD=2; _{command}; echo "${{COMPREPLY[@]}}"
    """
    assert run("bash", "-c", script) == offered


def test_it_runs_unprivileged_with_a_status_line_and_flat_memory(service):
    service.light()
    assert run("stat", "-c", "%U", f"/proc/{service.pid}") == "ledbld"
    wait_until(lambda: service.show("StatusText") == "main: on, 600/1000")
    client = Client(ADDRESS)
    call_in_turn(client, 100)
    before_kib = resident_kib(service.pid)
    # Leaking each call would take 6 MiB, and releasing one twice would crash.
    call_in_turn(client, 600)
    assert resident_kib(service.pid) - before_kib < 1024
    assert service.show("NRestarts") == "0"
    assert "CRITICAL" not in service.log()


def test_anyone_reads_and_only_video_changes(service):
    service.light()
    guest = Busctl(["runuser", "-u", "guest", "--", "busctl", "--system"])
    assert guest["Brightness"] == 600
    assert guest.call("GetFaultHistory") == []
    with pytest.raises(RefusedError, match="Access denied"):
        guest.call("SetBrightness", "uu", 1, 0)
    with pytest.raises(RefusedError, match="Access denied"):
        guest.set("Power", "b", "false")
    ledblctl = ["runuser", "-u", "guest", "--", "ledblctl"]
    assert run(*ledblctl, "get") == "600"
    refused = subprocess.run([*ledblctl, "set", "5"], capture_output=True, text=True, check=False)
    assert refused.returncode == 1
    assert "not allowed" in refused.stderr
    service.bus.wait(Brightness=600, Power=True)

    run("runuser", "-u", "viewer", "--", "ledblctl", "set", "30%")
    assert guest["Brightness"] == 300


def test_a_bad_configuration_causes_no_restart_loop(service, trace):
    CONFIG.write_text(board(pwm="frequency_hz = 50"))
    service.systemctl("start", check=False)
    assert service.show("ActiveState") == "failed"
    assert (service.show("ExecMainStatus"), service.show("NRestarts")) == ("78", "0")
    service.wait_for_log("panel.main.pwm.frequency_hz: found 50")
    assert trace.events() == []


def test_a_second_daemon_touches_no_pin(service, trace):
    service.light()
    trace.clear()
    second = subprocess.run(["ledbld", "run"], capture_output=True, text=True, check=False)
    assert second.returncode == 1
    assert "already running" in second.stderr
    assert trace.events() == []


def test_reload(service, trace):
    service.light()
    trace.clear()
    CONFIG.write_text(board(more="brightness.fade_ms = -1"))
    assert subprocess.run(["systemctl", "reload", "ledbld"], check=False).returncode
    assert service.bus["FadeMs"] == 200

    CONFIG.write_text(board(pwm="frequency_hz = 500", more="brightness.fade_ms = 50"))
    service.systemctl("reload")
    service.bus.wait(FadeMs=50, PeriodNs=PERIOD_NS)
    service.wait_for_log("a restart is needed for panel.main.pwm")
    assert trace.events() == []


def test_probe_names_devices_and_holders_and_changes_no_pin(service, trace, tmp_path):
    service.light()
    trace.clear()
    # With no pwm-backlight node, it prints a starter file.
    script = "mount -t tmpfs none /sys/firmware/devicetree/base; ledbld probe"
    listing = run("unshare", "--mount", "sh", "-ec", script)
    assert trace.events() == []
    for expected in (
        'chip = "0-0040" (today pwmchip',
        "channel 0: exported through sysfs",
        "channel 1: free",
        'chip = "board-gpio" (today gpiochip',
        'line 0 "BL_RESET": held by ledbld',
        'line 3 "BL_SUPPLY": free',
        'device = "al3320a": light sensor',
        'device = "tcs3414": light sensor (not in lux',
        'device = "converter": ADC, DAC',
        'hwmon = "lm75": temperature, channel 1',
        'fail1 = "BL_FAIL1"',
    ):
        assert expected in listing
    starter = tmp_path / "starter.toml"
    starter.write_text(listing.replace("THE-LINE-ON-EN", "BL_RESET"))
    assert "main" in json.loads(run("ledbld", "check", "--json", "--config", starter))["panels"]


def test_a_pwm_and_a_line_can_be_named_by_their_nodes(service):
    service.light("""
        [panel.main]
        chip = "generic"
        pwm = { chip = "/pwm@3000f000", channel = 1, frequency_hz = 1000 }
        pins = { en = { chip = "/gpio-sim/resets", line = 15 } }
    """)
    assert service.bus["Faults"] == []
