"""`ledbld verify`: each rule, the analysers' export formats, and captures of the simulator.

The sigrok files are written by sigrok-cli, so the readers are tested against the real formats.
"""

import os
import pty
import subprocess

import pytest

from ledbld.cli.common import CommandError
from tests.support.boards import BOARDS, EVERY_BOARD, apart, bd81a76, bd658x, generic, write_config
from tests.support.captures import changes, pulses, vcd
from tests.support.process import BIN, command
from tests.support.rig import Rig

GU, BD81 = bd658x("BD6581GU", "pwmdrv"), bd81a76()
LATCHING, SYNCED = BOARDS["BD6581GU-pwmpow"], BOARDS["BD81A76EFV-M"]


DRV = [("rstb", 0), ("pwmdrv", 0), 5, ("rstb", 1), 5]
POW = [("supply", 1), ("rstb", 0), ("pwmpow", 0), 5, ("rstb", 1), 5]
EN = [("en", 1), ("pwm", 0), 5]
CLOCKED = [*EN, ("pwm", 1), ("sync", 0), 1]


@pytest.mark.parametrize(
    ("table", "steps", "broken"),
    [
        (GU, [*DRV, *pulses("pwmdrv", 50, 50)], {}),
        (GU, [*DRV, *pulses("pwmdrv", 49.999, 950)], {"short-on-time": 4}),
        (GU, [*DRV, *pulses("pwmdrv", 950, 49)], {"short-off-time": 3}),
        (GU, [*DRV, *pulses("pwmdrv", 9000, 1001)], {"frequency": 3}),
        (GU, [*DRV, *pulses("pwmdrv", 90_000, 500, 1), *pulses("pwmdrv", 500, 500)], {}),
        (GU, [("pwmdrv", 1), 1, ("pwmdrv", 0), 20_000, ("pwmdrv", 1), 1], {}),
        (GU, [*DRV, ("pwmdrv", 1), 20, ("rstb", 0), 1, ("pwmdrv", 0), 5], {}),
        (GU, [*DRV, *pulses("pwmdrv", 500, 10_001, 2)], {"no-soft-start": 1}),
        (GU, [*DRV, 50_000, *pulses("pwmdrv", 500, 500)], {}),
        (GU, [*DRV, ("rstb", 0), 999, ("rstb", 1)], {"pwm-on-rstb": 1}),
        (GU, [*DRV[:3], ("pwmdrv", 1), 5, ("rstb", 1)], {"start-order": 1}),
        (GU, [*DRV[:3], *pulses("pwmdrv", 99, 900), -400, ("rstb", 1)], {"start-order": 1}),
        (GU, [("pwmpow", 0), *DRV, *pulses("pwmdrv", 99, 99, 1)], {"start-order": 1}),
        (GU, [("failsel", 1), *DRV, *pulses("pwmdrv", 99, 99)], {"failsel-with-pwmdrv": 3}),
        (LATCHING, [*POW, *pulses("pwmpow", 400, 400)], {"frequency": 3}),
        (LATCHING, [*POW, *pulses("pwmpow", 99, 10_001, 1), ("rstb", 0)], {"pwmpow-low": 1}),
        (LATCHING, [*POW, ("supply", 0), 5], {"pin-without-supply": 1}),
        (
            LATCHING,
            [("supply", 0), *POW[1:3], 5, ("supply", 1), 99, ("rstb", 1)],
            {"pin-without-supply": 1},
        ),
        (BD81, [*EN, *pulses("pwm", 0.999, 99)], {"short-on-time": 4}),
        (BD81, [*EN, *pulses("pwm", 24, 24)], {"frequency": 3}),
        (BD81, [*EN, ("en", 0), 7000, ("en", 1)], {"discharge-time": 1}),
        (BD81, [*EN, ("en", 0), 1999, ("en", 1)], {"en-low-time": 1, "discharge-time": 1}),
        (BD81, [*EN, 71_000], {"pwm-low": 1}),
        (BD81, [("leden1", 0), *EN, ("leden1", 1)], {"leden-changed": 1}),
        (BD81, [*EN, ("pwm", 1), 0.5, ("pwm", "x"), 9, ("pwm", 1), 0.5, ("pwm", 0), 9], {}),
        (SYNCED, [*CLOCKED, *pulses("sync", 1.5, 1.5)], {}),
        (SYNCED, [*CLOCKED, *pulses("sync", 1.3, 1.3)], {"sync-frequency": 3}),
        (SYNCED, [*CLOCKED, *pulses("sync", 1, 2)], {"sync-duty": 3}),
        (SYNCED, [*CLOCKED, *pulses("sync", 1.5, 1.5), 99], {"sync-stopped": 1}),
        (GU, [("en", 0), ("pwm", 1), 5, ("en", 1)], {"start-order": 1}),
        (generic(), [*EN, *pulses("pwm", 4, 99)], {"short-on-time": 4}),
    ],
    ids=lambda value: "+".join(value) if isinstance(value, dict) and "chip" not in value else "",
)
def test_each_rule(verify, table, steps, broken):
    assert verify(table, vcd(steps))["broken"] == broken


@pytest.mark.parametrize(("on_us", "count", "marginal_pulses"), [(49, 0, 4), (48, 4, 0)])
def test_pulse_widths_have_a_tolerance_of_one_sample(verify, on_us, count, marginal_pulses):
    found = verify(GU, vcd([*DRV, *pulses("pwmdrv", on_us, 500)], "500 kHz"))
    assert (sum(found["broken"].values()), found["doubtful_pulses"]) == (count, marginal_pulses)


SHORT = [("d0", 1), ("d1", 0), 10, *pulses("d1", 60.25, 939.75), *pulses("d1", 45, 955, 2)]
EXPECTED = {
    "shortest_on_ns": pytest.approx(45_000, abs=50),
    "shortest_off_ns": pytest.approx(939_750, abs=50),
    "violations": [
        {"rule": "short-on-time", "count": 2, "first_ns": pytest.approx(4_010_000, abs=300)}
    ],
}
WIRES = {"rstb": "D0", "pwmdrv": "d1"}


def summary(found):
    return {key: found[key] for key in EXPECTED}


def sigrok(tmp_path, form, rate_mhz=4):
    """Converts raw samples of the SHORT waveform to the format `form` with sigrok-cli."""
    samples, levels, began_ns = bytearray(), 1, 0
    for time_ns, wire, level in changes(SHORT):
        samples += bytes([levels]) * (time_ns * rate_mhz // 1000 - began_ns * rate_mhz // 1000)
        levels, began_ns = levels if wire != "d1" else 1 | level << 1, time_ns
    (tmp_path / "raw").write_bytes(samples)
    words = ["-I", f"binary:numchannels=2:samplerate={rate_mhz}000000", "-i", tmp_path / "raw"]
    words += ["-C", "0=D0,1=D1", "-O", "srzip", "-o", tmp_path / "session.sr"]
    subprocess.run(["sigrok-cli", *words], check=True)
    if form == "sr":
        return tmp_path / "session.sr"
    return subprocess.check_output(["sigrok-cli", "-i", tmp_path / "session.sr", "-O", form])


@pytest.mark.parametrize("rate_mhz", [4, 24])
@pytest.mark.parametrize(
    "form",
    [
        "sr",
        "vcd",
        "csv",
        "csv:time=true",
        "csv:time=true:dedup=true:label=channel",
        "csv:label=off",
    ],
)
def test_sigrok_formats(verify, tmp_path, form, rate_mhz):
    found = verify(GU, sigrok(tmp_path, form, rate_mhz), WIRES)
    assert (summary(found), found["sample_period_ns"]) == (EXPECTED, {4: 250, 24: 43}[rate_mhz])


def saleae(heading="Time [s],D0,D1", row="{s:.9f},1,{level}", offset_ns=0):
    """Returns the SHORT waveform as a CSV export of Saleae Logic."""
    rows = (
        row.format(ns=time_ns, s=(time_ns + offset_ns) / 1e9, level=level)
        for time_ns, wire, level in changes(SHORT)
        if wire == "d1"
    )
    return "\n".join([heading, *rows, ""])


EXPORTS = {
    "logic-2": saleae(),
    "logic-1": saleae("Time[s], D0, D1", "{s:.15f}, 1, {level}").replace("\n", "\r\n"),
    "calendar": saleae(row="2026-12-31T23:59:59.{ns:09}+01:00,1,{level}"),
    "vcd": vcd(SHORT, rate=""),
    "mark": saleae().encode("utf-8-sig"),
    "utf-16": saleae().replace(",", "\t").encode("utf-16"),
    "spreadsheet": saleae().replace(",", ";").replace(".", ",") + "\n;;\n",
    "quoted": saleae('"Time [s]","D0","D1"', '"{s:.9f}","1","{level}"'),
}


@pytest.mark.parametrize("form", EXPORTS)
def test_saleae_formats_with_an_inferred_sample_period(verify, form):
    found = verify(GU, EXPORTS[form], WIRES)
    assert (summary(found), found["sample_period_ns"]) == (EXPECTED, 250)


def test_a_capture_may_begin_before_its_trigger(verify):
    (violation,) = verify(GU, saleae(offset_ns=-5_000_000), WIRES)["violations"]
    assert violation["first_ns"] == -990_000


@pytest.mark.parametrize(
    ("capture", "message"),
    [
        ("", "it is empty"),
        ("Dear colleague,\n", "line 1: .* is not the start of a VCD"),
        (b"\xff" * 600_000, "line 1: this is not a line of text"),
        (b"PK\3\4 and no more", "a damaged sigrok file"),
        (vcd(SHORT)[:90], "line 4: the header has no .enddefinitions"),
        (vcd(SHORT).replace("$timescale 1 ns $end", ""), "no .timescale"),
        (vcd(SHORT).replace("#70250", "#7O250"), "line 12: '#7O250' is not a valid time"),
        (vcd(SHORT).replace("#70250", "#7025"), "line 12: the time runs backward"),
        (vcd(SHORT) + "1d", "'1d' is not a value of any wire"),
        (vcd(SHORT).replace("D1", "D2"), "no wire 'd1'; use one of D0, D2"),
        (saleae() + "0.5,1", "line 15: the row has 1 of its 2 levels"),
        (saleae() + "0.5,1,3.3", "line 15: D1 is '3.3', not 0 or 1"),
        (saleae() + "soon,1,1", "line 15: 'soon' is not a valid time"),
        (saleae() + "0.001,1,1", "line 15: the time runs backward"),
        (saleae("Sample,D0,D1", "{ns},1,{level}"), "give --sample-rate"),
        (saleae("Time,D0,D1"), "the time column 'Time' has no known unit"),
        ("Time [s],D0,D1\n", "no rows"),
        ("Time [s]\n0.1\n0.2\n", "no wire; capture again"),
    ],
    ids=range(18),
)
def test_the_error_for_a_corrupt_file_gives_the_line_and_the_cause(verify, capture, message):
    with pytest.raises(CommandError, match=message) as caught:
        verify(GU, capture, WIRES)
    assert caught.value.status == 2


@pytest.mark.parametrize("board", [*BOARDS, *(name for name in EVERY_BOARD if "on-imx" in name)])
def test_the_simulators_own_trace_is_legal(verify, tmp_path, board):
    table, trace = EVERY_BOARD[board], tmp_path / "pins.vcd"
    rig = Rig(table, trace=trace, start=False)
    rig.daemon.start()
    for level in (600, 1, 1000, 999, 0, 1, 500, 0):
        rig.panel.set_level(level, 30 * (level == 500))
        rig.advance(45 if level else 1)
    rig.daemon.close()
    found = verify(table, trace)
    assert (found["broken"], found["pulses"] > 20) == ({}, "pwm" in table)
    assert found["status"] == (3 if board in ("BD6581GU-analog", "generic-bare") else 0)


def test_a_sweep_is_captured_and_leaves_the_users_settings(bus, tmp_path):
    front = bd658x("BD6581GU", "pwmdrv", pwm={"min_frequency_hz": 100}, ambient={"device": "als"})
    trace, state = tmp_path / "pins.vcd", tmp_path / "state.json"
    panels = {"rear": apart(bd658x("BD6583MUV-A", "pwmdrv"), "rear"), "main": front}
    daemon = bus.daemon("--trace", trace, "--state-dir", tmp_path, **panels)
    assert bus.ledblctl("-d", "main", "sweep").returncode == 0
    bus.busctl.wait(Brightness=600, ActualBrightness=583, AutoBrightness=True, ResetCount=0)
    daemon.stop()
    assert not state.exists()

    words = ["verify", trace, "--config", tmp_path / "ledbld.toml", "-d", "main"]
    legal = command("ledbld", *words)
    assert legal.returncode == 0
    assert "shortest on: 50.000 µs\n  shortest off: 50.000 µs\nNo rule is broken" in legal.stdout
    write_config(tmp_path / "ledbld.toml", main=generic(limits={"min_pulse_us": 51}))
    broken = command("ledbld", *words, "--pin", "PWM=pwmdrv")
    assert (broken.returncode, "\nshort-on-time: " in broken.stdout) == (1, True)


def test_a_preview_ends_when_its_client_disconnects(bus):
    bus.daemon()
    client = bus.client()
    client.call("org.ledbld1.Panel", "PreviewBrightness", "uu", 0, 0)
    bus.busctl.wait(State="off", Brightness=600)
    client.close()
    bus.busctl.wait(State="on", ActualBrightness=600)


def test_progress_shows_on_a_terminal(tmp_path):
    (capture := tmp_path / "long.vcd").write_text(vcd([*EN, *pulses("pwm", 50, 50, 40_000)]))
    words = ["verify", capture, "--config", write_config(tmp_path / "board.toml", main=BD81)]
    ours, theirs = pty.openpty()
    subprocess.run([BIN / "ledbld", *words], stdout=subprocess.DEVNULL, stderr=theirs, check=True)
    assert "Reading: 100%" in os.read(ours, 9999).decode()
    os.close(ours)
    os.close(theirs)


@pytest.mark.parametrize("pwm", [{"min_frequency_hz": 100}, {"frequency_hz": 100}])
@pytest.mark.parametrize("sync_hz", [2_000_000, 2_150_000, 2_197_000])
def test_what_check_accepts_with_a_fast_sync_clock_passes_verify(tmp_path, sync_hz, pwm):
    sync = {"chip": "clock", "frequency_hz": sync_hz}
    table = bd81a76(pwm=pwm, sync=sync, board={"rrt_kohm": 3.9}, brightness={"fade_ms": 0})
    rig = Rig(table, start=False, trace=tmp_path / "pins.vcd")
    rig.panel.set_level(1)
    rig.daemon.start()
    rig.advance(70)
    rig.daemon.close()
    config = write_config(tmp_path / "board.toml", main=table)
    result = command("ledbld", "verify", tmp_path / "pins.vcd", "--config", config)
    assert result.returncode == 0, result.stdout
