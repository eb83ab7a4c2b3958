"""What can be read from a returned unit: how hot it has been, and how each fault went."""

import json
import re

import pytest

from tests.support.boards import BOARDS, bd81a76
from tests.support.rig import Rig
from tests.support.scripted_bus import ScriptedBus

MINUTE_MS, HOUR_MS = 60_000, 3_600_000
TABLE = bd81a76(thermal={"zone": "soc"})


def call(rig, method):
    bus = ScriptedBus(rig, inhibit=False)
    reply = bus.methods[method](":1.1")
    bus.lose()
    return reply


def heat(rig):
    lifetime = call(rig, "GetLifetime")
    return round(lifetime["derated_seconds"] / 60), lifetime["peak_temperature_c"]


def stay_at(rig, celsius, ms):
    rig.board.temperature_c = celsius
    rig.advance(ms)


def test_the_derated_time_and_the_peak_add_up_over_restarts_and_boots(tmp_path):
    for boot, celsius in ((1, 95), (2, 80)):
        rig = Rig(TABLE, state_dir=tmp_path, runtime_dir=tmp_path / f"run{boot}")
        for crash in (False, True):
            stay_at(rig, celsius, 10 * MINUTE_MS)
            rig.restart(MINUTE_MS, crash=crash)
        stay_at(rig, 25, 5 * MINUTE_MS)
        assert heat(rig) == (22 * boot, 95)
        rig.daemon.close()


def test_a_power_cut_keeps_the_peak_and_all_but_an_hour_of_derating(tmp_path):
    rig = Rig(TABLE, state_dir=tmp_path)
    rig.panel.set_power(False)
    stay_at(rig, 95, 10_000)
    assert heat(Rig(TABLE, state_dir=tmp_path)) == (0, 95)
    rig.advance(2.5 * HOUR_MS)
    assert heat(Rig(TABLE, state_dir=tmp_path)) == (120, 95)


@pytest.mark.parametrize("celsius", [-25, -127, 255])
def test_a_temperature_below_0_or_from_a_broken_sensor_gives_a_peak_of_0(celsius):
    rig = Rig(TABLE, start=False)
    rig.board.temperature_c = celsius
    rig.start()
    assert heat(rig) == (0, 0)


def test_a_panel_with_no_thermal_table_has_no_keys_for_heat():
    assert call(Rig(bd81a76()), "GetLifetime").keys() == {"faults", "resets", "lit_seconds"}


def test_a_rising_peak_does_not_delay_saving_the_fault_that_follows(tmp_path):
    table = bd81a76(thermal={"zone": "soc", "off_c": 100})
    rig = Rig(table, state_dir=tmp_path)
    for celsius in range(60, 101):
        stay_at(rig, celsius, 10_000)
    rig = Rig(table, state_dir=tmp_path)
    assert (call(rig, "GetFaultHistory")[0][1], heat(rig)[1]) == ("over-temperature", 100)


def test_heat_does_not_exceed_the_limit_on_writes(tmp_path):
    rig = Rig(
        bd81a76(thermal={"zone": "soc", "off_c": 100, "interval_ms": 10_000}), state_dir=tmp_path
    )
    for turn in range(720):
        stay_at(rig, 75 + turn / 10, MINUTE_MS)
        stay_at(rig, 65, MINUTE_MS)
    assert 50 < rig.writer.jobs <= 100


@pytest.mark.parametrize("crash", [None, False, True])
def test_a_fault_that_was_given_up_and_then_reset_keeps_its_story(crash, tmp_path):
    table = bd81a76(recovery={"retry_s": 0})
    rig = Rig(table, state_dir=tmp_path, runtime_dir=tmp_path / "run")
    rig.chip.inject("over-current", MINUTE_MS)
    rig.advance(2 * HOUR_MS)
    if crash is not None:
        rig.restart(crash=crash)
    rig.advance(5 * MINUTE_MS)
    rig.panel.reset()
    rig.advance(MINUTE_MS)
    ((_, fault, detail, outcome),) = call(Rig(table, state_dir=tmp_path), "GetFaultHistory")
    assert (fault, outcome) == ("fail1", "recovered")
    assert detail.endswith(" (lasted 2 h 5 min; 4 resets; gave up)")


def test_a_fault_that_a_power_cut_has_ended_has_lasted_at_least_until_the_last_save(tmp_path):
    rig = Rig(bd81a76(), state_dir=tmp_path)
    rig.chip.inject("over-current", 0)
    rig.advance(3.5 * HOUR_MS)
    ((*_, detail, outcome),) = call(Rig(bd81a76(), state_dir=tmp_path), "GetFaultHistory")
    assert outcome == "gave-up"
    assert re.search(r" \(lasted at least 3 h 0 min; 1\d resets; gave up\)$", detail)


def test_an_older_file_opens_whole_and_keeps_its_layout(tmp_path):
    row = [1_700_000_000_000_000, "fail1", "over-current", "recovered"]
    entry = {"faults": 7, "resets": 9, "lit_ns": 10**12, "history": [row], "run": "0"}
    path = tmp_path / "faults.json"
    path.write_text(json.dumps({"version": 1, "panels": {"main": entry}}))
    rig = Rig(TABLE, state_dir=tmp_path)
    stay_at(rig, -127, 30_000)
    stay_at(rig, 25, 10_000)
    old, new = call(rig, "GetFaultHistory")
    assert (old, call(rig, "GetLifetime")["faults"], heat(rig)) == (tuple(row), 8, (0, 25))
    assert re.search(r" \(lasted 2\d\.\d s\)$", new[2])
    stored = json.loads(path.read_text())
    assert (stored["version"], list(map(len, stored["panels"]["main"]["history"]))) == (1, [4, 4])


@pytest.mark.parametrize(
    "keys", [{"derated_ns": -1}, {"peak_c": "hot"}, {"extents": [[1, 1, True]]}, {"extents": 5}]
)
def test_a_file_with_invalid_optional_keys_is_set_aside(keys, tmp_path):
    entry = {"faults": 0, "resets": 0, "lit_ns": 0, "history": []} | keys
    (tmp_path / "faults.json").write_text(json.dumps({"version": 1, "panels": {"main": entry}}))
    assert heat(Rig(TABLE, state_dir=tmp_path)) == (0, 25)
    assert (tmp_path / "faults.corrupt").exists()


def test_vout_is_a_reading_while_the_chip_runs_and_the_adc_works():
    rig = Rig(BOARDS["BD6583MUV-A-pwmpow"])
    assert call(rig, "GetReadings") == {"vout_v": pytest.approx(rig.chip.output_v)}
    rig.board.inject("vout-sensor", 2000)
    rig.advance(1000)
    assert call(rig, "GetReadings") == {}
    rig.advance_until(lambda: call(rig, "GetReadings"))
    rig.panel.set_power(False)
    rig.advance(1000)
    assert call(rig, "GetReadings") == {}


def test_ledblctl_shows_the_cut_off_and_the_heat(bus):
    bus.daemon(main=bd81a76(thermal={"zone": "soc", "off_c": 100, "interval_ms": 50}))
    assert 'fault="over-temperature"} 0' in bus.ledblctl("metrics").stdout
    bus.busctl.set("TemperatureC", "d", 105, "org.ledbld1.Simulator")
    bus.busctl.wait(State="off", LimitedBy="thermal", Faults=["over-temperature"])
    metrics = bus.ledblctl("metrics").stdout
    assert 'fault="over-temperature"} 1' in metrics
    assert 'ledbld_peak_temperature_celsius{panel="main"} 105' in metrics
    assert "ledbld_derated_seconds_total{" in metrics
    assert "peak 105 °C, 0.0 hours derated" in bus.ledblctl("faults").stdout
