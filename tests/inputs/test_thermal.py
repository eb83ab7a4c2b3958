"""The thermal cut-off, the ceiling for a failed sensor, and the log of derating."""

import logging

import pytest

from ledbld.config.errors import ConfigError
from tests.support.boards import bd81a76, config_of, kernel, merged
from tests.support.rig import Rig, outcomes

MINUTE_MS = 60_000
CUT_OFF = (0, "thermal", ["over-temperature"])
on_both_outputs = pytest.mark.parametrize("board", [bd81a76, kernel])


def table(board=bd81a76, **thermal):
    return board(
        thermal=merged({"zone": "soc", "off_c": 100}, thermal), brightness={"default_percent": 100}
    )


def shown(rig, celsius=None, ms=15_000):
    if celsius is not None:
        rig.board.temperature_c = celsius
    rig.advance(ms)
    panel = rig.panel
    assert bool(rig.current_ma) == bool(panel.actual_level)
    assert rig.chip.violations == {}
    return panel.actual_level, panel.limited_by, sorted(panel.faults.active)


def cut_off(config=None, **options):
    rig = Rig(config or table(), **options)
    assert shown(rig, 150) == CUT_OFF
    rig.log.clear()
    return rig


@on_both_outputs
def test_the_backlight_is_off_from_off_c_until_it_has_cooled_by_the_hysteresis(board):
    rig = Rig(table(board))
    derated = (300, "thermal", [])
    expected = [derated, CUT_OFF, CUT_OFF, derated, derated, (1000, "", [])]
    assert [shown(rig, celsius) for celsius in (99.9, 100, 97.1, 97, 99.9, 25)] == expected
    assert (outcomes(rig), rig.panel.faults.reset_count) == ([("over-temperature", "cleared")], 0)


def test_with_no_hysteresis_the_backlight_stays_off_at_off_c():
    rig = cut_off(table(hysteresis_c=0))
    assert (shown(rig, 100), rig.log) == (CUT_OFF, [])
    assert shown(rig, 99.9) == (300, "thermal", [])


@on_both_outputs
def test_no_request_ends_the_cut_off(board):
    rig = cut_off(table(board))
    panel = rig.panel
    for request in (
        lambda: panel.set_level(500),
        lambda: panel.preview(1000),
        lambda: panel.adjust(50),
        lambda: panel.set_power(False),
        lambda: panel.set_power(True),
        panel.reset,
        lambda: rig.kernel_suspend(5000),
    ):
        request()
        rig.advance(1000)
    assert (shown(rig), panel.state, rig.edges(rig.reset_pin, high=True)) == (CUT_OFF, "off", [])


def test_one_cool_reading_does_not_end_the_cut_off(monkeypatch):
    rig, readings = cut_off(), iter([0])
    monkeypatch.setattr(rig.board.sensors["thermal"], "_measure", lambda: next(readings, 150))
    assert (shown(rig), rig.log) == (CUT_OFF, [])


@on_both_outputs
@pytest.mark.parametrize("crash", [False, True])
def test_the_cut_off_and_its_hysteresis_survive_a_restart_and_a_reload(board, crash, tmp_path):
    rig = cut_off(table(board), runtime_dir=tmp_path)
    shown(rig, 98)
    rig.restart(crash=crash)
    assert shown(rig) == CUT_OFF
    rig.daemon.reload(config_of(main=table(board, interval_ms=500)))
    assert (shown(rig), rig.log, len(outcomes(rig))) == (CUT_OFF, [], 1)


@on_both_outputs
def test_a_stop_that_keeps_the_backlight_keeps_it_off(board):
    rig, stopped = cut_off(table(board) | {"on_stop": "keep"}), []
    rig.daemon.panels.stop(lambda: stopped.append(True))
    rig.advance_until(lambda: stopped)
    rig.daemon.close()
    rig.advance(5000)
    assert (rig.current_ma, rig.log) == (0, [])


def test_a_boot_while_hot_does_not_flash():
    rig = Rig(table(), start=False)
    rig.board.temperature_c = 150
    rig.daemon.start()
    assert (shown(rig), rig.edges("en", high=True)) == (CUT_OFF, [])


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(
    ("changed", "expected"),
    [(table(off_c=None), (300, "thermal", ["thermal-sensor"])), (bd81a76(), (1000, "", []))],
)
def test_removing_the_key_ends_the_cut_off_even_with_no_reading(
    changed, expected, restart, tmp_path
):
    rig = cut_off(runtime_dir=tmp_path)
    shown(rig, -127)
    rig.config = config_of(main=changed)
    rig.restart() if restart else rig.daemon.reload(rig.config)
    assert shown(rig) == expected


@pytest.mark.parametrize("failed_percent", [None, 50])
def test_a_sensor_that_fails_during_a_cut_off_leaves_the_backlight_off_and_says_so(failed_percent):
    rig = cut_off(table(failed_percent=failed_percent))
    faults = ["over-temperature", "thermal-sensor"]
    assert (shown(rig, 255, 60 * MINUTE_MS), rig.log) == ((0, "thermal", faults), [])
    assert "The backlight stays off" in rig.panel.faults.active["thermal-sensor"].detail
    assert shown(rig, 25) == (1000, "", [])


@pytest.mark.parametrize(
    ("failed_percent", "celsius", "level"), [(50, 25, 500), (50, 95, 300), (None, 25, 1000)]
)
def test_a_failed_sensor_gives_the_lower_of_failed_percent_and_the_last_ceiling(
    failed_percent, celsius, level, tmp_path
):
    rig = Rig(table(failed_percent=failed_percent), runtime_dir=tmp_path)
    shown(rig, celsius)
    assert shown(rig, -127)[::2] == (level, ["thermal-sensor"])
    rig.log.clear()
    rig.restart(crash=True)
    assert (shown(rig)[0], rig.log) == (level, [])
    assert shown(rig, 25) == (1000, "", [])


def test_failed_percent_applies_to_a_sensor_that_is_missing_at_boot_and_follows_a_reload():
    rig = Rig(table(failed_percent=40), start=False)
    rig.board.sensors["thermal"].present = False
    rig.start()
    assert shown(rig) == (400, "thermal", ["thermal-sensor"])
    for percent, level in ((20, 200), (60, 600), (None, 1000)):
        rig.daemon.reload(config_of(main=table(failed_percent=percent)))
        assert shown(rig)[0] == level


def test_a_failed_sensor_that_sometimes_answers_does_not_lift_failed_percent():
    rig = Rig(table(failed_percent=40))
    shown(rig, -127)
    rig.log.clear()
    for _ in range(20):
        shown(rig, 25, 4000)
        shown(rig, -127, 4000)
    assert rig.log == []


@pytest.mark.parametrize("idle", [None, {"off_s": 3600}])
def test_touches_do_not_reach_applications_during_a_cut_off(idle):
    def delivered():
        return [rig.input_device.send("touch", phase) for phase in ("press", "release")]

    rig = cut_off(merged(table(), {"idle": idle}))
    assert delivered() == [False, False]
    shown(rig, 25)
    assert delivered() == [True, True]


def events(caplog):
    names = (getattr(record, "LEDBLD_EVENT", "") for record in caplog.records)
    return [name for name in names if name.startswith("derating")]


def test_the_start_and_the_end_of_derating_are_logged(caplog):
    caplog.set_level(logging.INFO)
    rig = Rig(table(off_c=None))
    for _ in range(2):
        for celsius in (80, 95, 25):
            shown(rig, celsius)
        rig.advance(60 * MINUTE_MS)
    assert events(caplog) == ["derating-began", "derating-ended"] * 2
    assert "80 °C" in caplog.text
    assert "peak was 95 °C" in caplog.text


def test_a_temperature_at_the_threshold_does_not_flood_the_log(caplog):
    caplog.set_level(logging.INFO)
    rig = Rig(table(off_c=None, hysteresis_c=0))
    for turn in range(500):
        shown(rig, 69 + 2 * (turn % 2), 4000)
    shown(rig, 25, 11 * MINUTE_MS)
    assert events(caplog) == ["derating-began", "derating-ended"] * 2


def test_an_exit_does_not_log_that_derating_has_ended(caplog):
    caplog.set_level(logging.INFO)
    rig = Rig(table(off_c=None))
    shown(rig, 95)
    rig.daemon.close()
    rig.advance(60 * MINUTE_MS)
    assert events(caplog) == ["derating-began"]


@pytest.mark.parametrize(
    ("thermal", "message"),
    [
        ({"off_c": 89}, "thermal: off_c is 89; set it at or above end_c, 90"),
        ({"failed_percent": 0}, "thermal.failed_percent: found 0"),
    ],
)
def test_an_invalid_thermal_table_is_rejected(thermal, message):
    with pytest.raises(ConfigError, match=message):
        config_of(main=table(**thermal))
