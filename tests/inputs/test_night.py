"""The night ceiling, from a schedule or a GPIO line.

tests/kernel/test_night.py sets a real kernel's clock and time zone.
"""

import time
from datetime import UTC, datetime

import pytest

from ledbld.config.errors import ConfigError
from tests.support.boards import apart, bd81a76, config_of, merged
from tests.support.busctl import SIMULATOR
from tests.support.rig import Rig

HOUR_MS = 3_600_000
BERLIN, TOKYO = "CET-1CEST,M3.5.0,M10.5.0/3", "JST-9"
HEADLIGHTS = bd81a76(night={"line": "HEADLIGHTS"})


@pytest.fixture(autouse=True)
def zone(monkeypatch):
    monkeypatch.setenv("TZ", BERLIN)
    yield
    monkeypatch.undo()
    time.tzset()


def utc_s(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()


def at(utc, start="22:00", end="06:30", runtime_dir=None, **more):
    table = bd81a76(night={"from": start, "until": end}, **more)
    rig = Rig(table, start=False, runtime_dir=runtime_dir)
    rig.clock.set_wall(utc_s(utc))
    rig.start()
    return rig


def shown(rig, after_ms=2000):
    rig.advance(after_ms)
    return rig.panel.actual_level, rig.panel.limited_by


@pytest.mark.parametrize(
    ("began", "start", "end", "changes_utc"),
    [
        ("2027-01-10T12:00", "22:00", "06:30", ["21:00", "05:30"]),
        ("2027-01-10T06:00", "9:00", "24:00", ["08:00", "23:00"]),
        ("2027-03-27T12:00", "22:00", "06:30", ["21:00", "04:30"]),
        ("2027-10-30T12:00", "22:00", "06:30", ["20:00", "05:30"]),
        # 02:30 never comes in spring, and comes twice in autumn.
        ("2027-03-27T12:00", "22:00", "02:30", ["21:00", "01:00"]),
        ("2027-10-30T12:00", "22:00", "02:30", ["20:00", "00:30"]),
        ("2027-10-30T12:00", "02:30", "06:30", ["00:30", "05:30"]),
    ],
)
def test_a_day_has_two_changes_at_the_local_times(began, start, end, changes_utc):
    rig = at(began, start, end)
    alarms, call_at = [], rig.clock.call_at
    rig.clock.call_at = lambda *alarm: (alarms.append(rig.clock.wall_s()), call_at(*alarm))[1]
    limits = rig.record(lambda: rig.panel.limited_by)
    rig.advance(23 * HOUR_MS)
    assert [f"{datetime.fromtimestamp(each, UTC):%H:%M}" for each in alarms] == changes_utc
    assert limits == ["", "night", ""]


def test_the_schedule_is_updated_when_the_clock_is_set_or_the_time_zone_changes(monkeypatch):
    rig = at("1970-01-01T00:00")
    assert shown(rig) == (600, "")
    rig.clock.set_wall(utc_s("2027-01-10T23:00"))
    assert shown(rig) == (200, "night")
    monkeypatch.setenv("TZ", TOKYO)
    rig.clock.set_wall(rig.clock.wall_s())
    assert shown(rig) == (600, "")


def test_neither_a_boot_nor_a_restart_at_night_flashes(tmp_path):
    rig = Rig(HEADLIGHTS, start=False, runtime_dir=tmp_path)
    rig.board.night_line.active = True
    levels = rig.record(lambda: rig.panel.actual_level)
    rig.start()
    rig.restart()
    assert (shown(rig), max(levels), rig.log) == ((200, "night"), 200, [])


def test_the_morning_does_not_wake_an_idle_panel():
    rig = at("2027-01-10T23:00", idle={"off_s": 60})
    rig.advance(100_000)
    rig.log.clear()
    assert (shown(rig, 24 * HOUR_MS), rig.log) == ((0, "idle"), [])


@pytest.mark.parametrize("has_edges", [True, False])
@pytest.mark.parametrize("active_low", [True, False])
def test_the_headlights_dim_and_their_flash_does_not(has_edges, active_low):
    rig = Rig(bd81a76(night={"line": {"line": "LIGHTS", "active_low": active_low}}), start=False)
    line = rig.board.night_line
    line.has_edges = has_edges
    rig.start()
    for _ in range(9):
        for active in (True, False):
            line.set_active(active)
            rig.advance(300)
    assert rig.log == []
    line.set_active(True)
    assert shown(rig) == (200, "night")
    line.set_active(False)
    assert shown(rig) == (600, "")


def test_a_missing_night_line_counts_as_day(caplog):
    rig = Rig(HEADLIGHTS)
    rig.board.night_line.set_active(True)
    for present, expected in ((True, 200), (False, 600), (False, 600), (True, 200)):
        rig.board.night_line.present = present
        rig.daemon.devices_changed()
        assert shown(rig, 3000)[0] == expected
    assert caplog.text.count("continuing without night mode") == 1


def test_a_reload_changes_the_ceiling_and_removes_it():
    rig = at("2027-01-10T23:00")
    night = {"from": "22:00", "until": "06:30", "ceiling_percent": 5}
    rig.daemon.reload(config_of(main=bd81a76(night=night)))
    assert shown(rig) == (50, "night")
    rig.daemon.reload(config_of(main=bd81a76()))
    assert shown(rig, 60_000) == (600, "")
    assert rig.only_polls


@pytest.mark.parametrize(
    ("night", "message"),
    [
        ({}, "night: give either both from and until, or a line"),
        ({"from": "22:00", "until": "06:00", "line": "L"}, "night: give either"),
        ({"from": "10pm", "until": "06:00"}, "night.from: found '10pm'; write hours and minutes"),
        ({"from": "6:00", "until": "06:00"}, "night: from and until are both 06:00"),
        ({"form": "6:00"}, r"night.form: unknown key; did you mean from\?"),
        ({"line": "EN"}, "night.line: .* already used by panel.main.pins.en"),
    ],
)
def test_an_invalid_night_table_is_rejected(night, message):
    with pytest.raises(ConfigError, match=message):
        config_of(main=bd81a76(night=night))


def test_the_simulator_has_a_night_line_for_each_panel_that_shares_it(bus):
    bus.daemon(
        main=HEADLIGHTS, rear=merged(apart(HEADLIGHTS, "rear"), {"night": {"debounce_ms": 0}})
    )
    rear = bus.busctl.panel("rear")
    rear.set("NightLine", "b", "true", SIMULATOR)
    rear.wait(ActualBrightness=200, LimitedBy="night", TargetBrightness=600)


def test_two_flashes_do_not_start_the_night_on_a_line_that_is_polled():
    rig = Rig(HEADLIGHTS, start=False)
    rig.board.night_line.has_edges = False
    rig.start()
    for active, ms in ((True, 200), (False, 200), (True, 300), (False, 2000)):
        rig.board.night_line.set_active(active)
        rig.advance(ms)
    assert rig.log == []


def test_a_restart_with_no_night_table_ends_the_night(tmp_path):
    rig = Rig(HEADLIGHTS, runtime_dir=tmp_path)
    rig.board.night_line.set_active(True)
    assert shown(rig) == (200, "night")
    rig.config = config_of(main=bd81a76())
    rig.restart(crash=True)
    assert shown(rig) == (600, "")
