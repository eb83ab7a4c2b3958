"""Tests the VCD file that a simulated run writes with `--trace`."""

import re
import subprocess

import pytest

from tests.support.boards import bd658x, stretching
from tests.support.busctl import SIMULATOR

SAMPLE_NS = 10


def last_full_cycle(path, wire):
    """Returns the period in ns and the duty in percent of the last cycle that sigrok decodes."""
    args = ["-I", f"vcd:downsample={SAMPLE_NS}", "-i", path, "-P", f"pwm:data={wire}"]
    args += ["-A", "pwm=duty-cycle", "--protocol-decoder-samplenum"]
    lines = subprocess.check_output(["sigrok-cli", *args], text=True).splitlines()
    first, last, duty = re.fullmatch(r"(\d+)-(\d+) pwm-1: (.*)%", lines[-1]).groups()
    return SAMPLE_NS * (int(last) - int(first)), float(duty)


@pytest.mark.parametrize("percent", [3, 60])
def test_sigrok_agrees_with_the_published_waveform(bus, tmp_path, percent):
    brightness = {"default_percent": percent, "fade_ms": 0}
    table = bd658x("BD6583MUV-A", "pwmdrv", pwm=stretching(), brightness=brightness)
    daemon = bus.daemon("--trace", tmp_path / "pins.vcd", main=table)
    published = bus.busctl.all()
    assert daemon.stop() == 0

    period_ns, duty_percent = last_full_cycle(tmp_path / "pins.vcd", "PWMDRV")
    assert period_ns == pytest.approx(published["PeriodNs"], abs=SAMPLE_NS)
    assert period_ns * duty_percent / 100 == pytest.approx(published["DutyNs"], abs=SAMPLE_NS)


def test_a_trace_holds_a_recovery_and_the_stop(bus, tmp_path):
    daemon = bus.daemon("--trace", tmp_path / "pins.vcd")
    bus.busctl.call("InjectFault", "su", "over-current", 1, interface=SIMULATOR)
    bus.busctl.wait(State="on", ResetCount=1)
    daemon.stop()
    text = (tmp_path / "pins.vcd").read_text()
    assert text.startswith("$timescale 1 ns $end\n$scope module main $end\n")
    codes = {name: code for code, name in re.findall(r"\$var wire 1 (\S+) (\w+)", text)}
    assert codes.keys() >= {"EN", "PWM", "FAIL1", "FAIL2"}
    assert "".join(re.findall(rf"^([01]){codes['EN']}$", text, re.M)) == "01010"
    times = [int(time) for time in re.findall(r"^#(\d+)", text, re.M)]
    assert times == sorted(set(times))
