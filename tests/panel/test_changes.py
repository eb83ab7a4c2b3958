"""The record of changes: each has its level, its cause and its source."""

import logging

import pytest

from tests.support.boards import bd81a76, bd658x, config_of, merged
from tests.support.kernel_panel import KernelRig
from tests.support.rig import Rig

TABLE = bd81a76(
    keys={},
    idle={"dim_s": 300, "off_s": 600},
    night={"line": "HEADLIGHTS"},
    ambient={"device": "als", "auto": False, "smoothing_s": 0},
    thermal={"zone": "soc"},
    display={"connector": "DSI-1"},
)
INPUT = "ledbld simulated input"


def changes(rig):
    return [tuple(change[1:]) for change in rig.panel.changes]


def press(rig, key):
    for phase in ("press", "release"):
        rig.board.send_input(key, phase)


def sunrise(rig):
    rig.panel.set_auto(True)
    rig.board.ambient_lux = 5000


def idle_and_wake(rig):
    rig.advance(700_000)
    press(rig, "touch")


@pytest.mark.parametrize(
    ("action", "expected"),
    [
        (lambda rig: rig.panel.set_level(100, 10_000), [(100, "request", "")]),
        (lambda rig: rig.panel.set_level(600), []),
        (lambda rig: press(rig, "up"), [(650, "key", INPUT)]),
        (lambda rig: press(rig, "toggle"), [(0, "key", INPUT)]),
        (idle_and_wake, [(100, "idle", ""), (0, "idle", ""), (600, "activity", INPUT)]),
        (lambda rig: rig.board.night_line.set_active(True), [(200, "night", "line 'HEADLIGHTS'")]),
        (sunrise, [(583, "request", ""), (1000, "ambient", "als")]),
        (lambda rig: setattr(rig.board, "temperature_c", 95), [(300, "thermal", "soc")]),
        (lambda rig: rig.board.display.set_blank(True), [(0, "display", "DSI-1")]),
        (lambda rig: rig.daemon.panels.suspend(lambda: None), [(0, "suspend", "")]),
        (lambda rig: rig.daemon.panels.stop(lambda: None), [(0, "stop", "")]),
        (lambda rig: (rig.hold(900), rig.hold()), [(900, "hold", ""), (600, "hold", "")]),
    ],
    ids=lambda value: "-".join(row[1] for row in value) if isinstance(value, list) else "",
)
def test_each_change_is_recorded_once_with_its_cause(action, expected):
    rig = Rig(TABLE)
    action(rig)
    rig.advance(20_000)
    assert changes(rig) == [(600, "start", ""), *expected]


def test_a_reload_that_changes_the_level_is_named():
    rig = Rig(TABLE)
    rig.board.night_line.set_active(True)
    rig.advance(2000)
    rig.daemon.reload(config_of(main=merged(TABLE, {"night": {"ceiling_percent": 40}})))
    assert changes(rig)[-1][:2] == (400, "night")


def test_a_day_of_retries_is_two_changes():
    rig = Rig(bd658x("BD6581GU", "pwmpow", "tied-high"))
    rig.chip.inject("over-current", 86_400_000)
    rig.advance(86_500_000)
    assert changes(rig)[1:] == [(0, "fault", ""), (600, "fault", "")]


def test_other_programs_and_a_blank_on_a_kernel_panel():
    rig = KernelRig(backlight={"name": "sim*"})
    for raw in (255, 0, 255):
        rig.write(raw)
    for blank in (True, False):
        rig.blank(blank)
        rig.advance(6000)
    assert changes(rig)[1:] == [
        *[(level, "external", "sim*") for level in (1000, 0, 1000)],
        *[(level, "display", "sim*") for level in (0, 1000)],
    ]


def test_only_the_last_hundred_are_kept():
    rig = Rig(bd81a76())
    for level in range(1, 251):
        rig.panel.set_level(level)
    assert [level for level, _, _ in changes(rig)] == list(range(151, 251))


def test_raising_a_saved_level_is_logged_at_a_boot_but_not_at_a_restart(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    rig = Rig(bd81a76(), state_dir=tmp_path, runtime_dir=tmp_path / "run")
    rig.panel.set_level(3)
    rig.restart()
    assert "raising" not in caplog.text
    rig.daemon.close()
    Rig(bd81a76(), state_dir=tmp_path)
    assert "main: raising the saved level from 3 to 50" in caplog.text
